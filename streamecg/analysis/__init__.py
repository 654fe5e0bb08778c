"""What can be said of a whole recording, from its events."""
