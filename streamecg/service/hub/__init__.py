"""The hub speaks the protocol, owns the store, and has a backend label the streams."""
