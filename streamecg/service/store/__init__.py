"""The SQLite store of streams, samples, snapshots and events."""
