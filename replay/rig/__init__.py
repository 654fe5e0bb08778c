"""The parts of `faults.py`: the servers under test, their clients, and the wire between them."""
