"""The three stages. Each holds one stream's state and knows nothing of sockets or files."""
