"""Tells when the server has no room for more patients, so that it can refuse new ones."""

#: The server is full once it has been behind for this long.
_LASTING_SECONDS = 2.0
#: Fewer streams than this cannot fill a server by sending in real time.
_MIN_STREAMS = 100
#: The server is full only while samples come at between these multiples of real time. Faster ones
#: are a backlog, which yields to live signal. Slower ones mean that the streams are just opening.
_LEAST_PACE, _MOST_PACE = 0.3, 2.0


class Capacity:
    def __init__(self) -> None:
        #: When the server fell behind, and how many samples it had stored by then.
        self._since: tuple[float, int] | None = None

    def is_full(self, now: float, samples: int, rates: list[float]) -> bool:
        """Call this regularly, with the number of samples stored so far.

        `rates` has each live stream's sampling rate, and is empty unless the server is behind.
        """
        if len(rates) < _MIN_STREAMS:
            self._since = None
            return False
        began, samples_before = self._since = self._since or (now, samples)
        if now - began < _LASTING_SECONDS:
            return False
        pace = (samples - samples_before) / (now - began) / sum(rates)
        return _LEAST_PACE < pace < _MOST_PACE
