"""The self-test of a cluster, which runs on loopback."""
