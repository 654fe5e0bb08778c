"""Labels streams on many machines, with NATS JetStream for replication and ordering.

One replicated log holds the packets and the events. Takeover rests on these invariants:
- A stream's events follow from its packets in the log alone, so all workers compute the same.
- An event is appended only if the stream's last event is the one expected, so no event repeats.
- A stream's snapshot is saved only after its events, and a partition's checkpoint (its place in
  the log) only after its streams' snapshots.
- A snapshot or checkpoint is never replaced by an older one.

So two workers may hold one partition for a while, and the roster of workers need not be exact.
"""
