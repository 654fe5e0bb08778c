"""Lines of `label:value`, as boards print them for the Arduino serial plotter or for Teleplot."""

import re
from collections import Counter
from collections.abc import Sequence

from streamecg.io.channel_names import Role, role_of_name
from streamecg.io.tables.dialect import DATE, Column, Dialect, stated_rate, unit_in

_EXAMINED_LINES, _MAX_LINE = 600, 1000
_PAIR = re.compile(r"\b([^\W\d]\w{0,30}(?: [^\W\d]\w{0,30})?) ?[:=] *([-+]?\d+(?:\.\d+)?)(?![\d:])")
#: The Arduino IDE can put the time of arrival before each line.
_ARRIVAL = re.compile(r"(\d\d:\d\d:\d\d\.\d+) -> ")


def _pairs(line: str) -> dict[str, str]:
    return dict(_PAIR.findall(line[:_MAX_LINE]))


def detect(head: Sequence[str]) -> Dialect | None:
    lines = head[:_EXAMINED_LINES]
    found = [_pairs(line) for line in lines]
    uses = Counter(label for pairs in found for label in pairs)
    usual = [label for label, count in uses.most_common() if count >= max(10, len(lines) / 20)]
    if not usual or sum(map(bool, found)) < sum(any(map(str.isdigit, line)) for line in lines) / 2:
        return None
    main = max(usual, key=lambda label: role_of_name(label) is Role.ECG)
    rows = [pairs for pairs in found if main in pairs]
    beside = Counter(label for pairs in rows for label in pairs)
    labels = [label for label, count in beside.items() if count > len(rows) / 2]
    start = next(at for at, pairs in enumerate(found) if main in pairs)
    has_arrivals = bool(_ARRIVAL.match(lines[start]))

    def as_row(line: str) -> str:
        pairs, arrival = _pairs(line), _ARRIVAL.match(line)
        if main not in pairs and (pairs or not line.strip()):
            return ""  # another signal, on a line of its own
        values = [pairs.get(label, "nan") for label in labels]
        return "\t".join([*values, arrival[1] if arrival else ""])

    columns = [Column(label, unit_in(label)) for label in labels]
    columns += [Column("time", DATE)] * has_arrivals
    fs = stated_rate(lines[:start])
    return Dialect("label:value", start, "\t", ".", dict(enumerate(columns)), fs, rewrite=as_row)
