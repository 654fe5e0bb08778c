"""The streams that the stages accept."""

from numbers import Integral, Real

from streamecg.errors import StreamEcgError

#: A little wider than 100 to 2,048 Hz, because real clocks run off their nominal rate.
LOWEST_FS, HIGHEST_FS = 95, 2100
MOST_LEADS = 15
#: Larger values count as missing, so that no sum can overflow.
LARGEST_SAMPLE = 1e15


def check_stream(fs: object, leads: object) -> None:
    if not isinstance(fs, Real) or not LOWEST_FS <= float(fs) <= HIGHEST_FS:
        raise StreamEcgError(
            f"the sampling rate must be from {LOWEST_FS} to {HIGHEST_FS} Hz, not {fs!r:.40}"
        )
    if not isinstance(leads, Integral) or not 1 <= int(leads) <= MOST_LEADS:
        raise StreamEcgError(
            f"the number of leads must be a whole number from 1 to {MOST_LEADS}, not {leads!r:.40}"
        )
