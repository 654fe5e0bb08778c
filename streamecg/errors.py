"""The one exception that users are meant to see."""


class StreamEcgError(ValueError):
    """Input that streamecg cannot use. The message is one line and names the cause."""
