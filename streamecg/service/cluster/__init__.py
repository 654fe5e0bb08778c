"""Many machines, with NATS JetStream doing the replication and the ordering.

One replicated log holds the packets and the events. A stream's events follow from its packets
alone, and are only ever appended after the one that the writer believes to be last. So two
workers on one stream agree and cannot repeat each other, and who owns what need not be exact.
"""
