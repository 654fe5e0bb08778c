"""The three stages as processes. They keep nothing that matters, so they can be killed at will."""
