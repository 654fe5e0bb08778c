"""Which events go to the webhook."""

from streamecg.alarm_limits import ALARMS
from streamecg.errors import StreamEcgError

DEFAULT_KINDS = "alarm,late,rhythm"
_KNOWN = ("alarm", *ALARMS, "late", "rhythm", "quality", "stalled")


def parse_kinds(text: str) -> frozenset[str]:
    """Return the kinds in a list, with each alarm's name in place of `alarm`.

    >>> sorted(parse_kinds("pause, Late"))
    ['late', 'pause']
    """
    kinds = {part.strip().lower().replace("-", "_") for part in text.split(",")}
    if unknown := kinds.difference(_KNOWN):
        raise StreamEcgError(f"--webhook-kinds: {min(unknown)!r} is not one of {', '.join(_KNOWN)}")
    if "alarm" in kinds:
        kinds = (kinds - {"alarm"}) | set(ALARMS)
    if "late" in kinds and kinds.isdisjoint(ALARMS):
        raise StreamEcgError("--webhook-kinds: `late` also needs `alarm`, or an alarm's name")
    return frozenset(kinds)
