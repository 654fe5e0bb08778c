"""The public protocol, and the client side of it. Importing this loads no stage."""

DEFAULT_ADDRESS = "tcp://127.0.0.1:5590"
