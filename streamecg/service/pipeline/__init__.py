"""The three stages as processes. The hub can restore their state, so they may be killed at will."""
