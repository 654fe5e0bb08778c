"""Splits lines into cells, and parses cells as numbers."""

import csv
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

WHITESPACE = " "
#: The delimiter of a file whose lines are one number each, perhaps with a decimal comma.
WHOLE_LINE = ""
_PADDING = " \t\xa0\u202f\"'\ufeff"
#: Sketches for the AD8232 board print `!` while an electrode is off.
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", ".", "!"}
_IN_NUMBERS = str.maketrans(
    {
        "\uff0e": ".",
        "\uff0d": "-",
        "\u2212": "-",
        "\u2013": "-",
        **dict.fromkeys("\xa0\u202f\u2019'"),
    }
)
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
_ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.I)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHOLE_LINE:
        cells = [line.rstrip(",;\t")]
    elif '"' in line:
        try:
            quoted = line.strip() if delimiter == WHITESPACE else line
            cells = next(csv.reader([quoted], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == WHITESPACE else delimiter)
    return [cell.strip(_PADDING) for cell in cells]


def number(cell: str, decimal: str) -> float | None:
    """Parse a cell. Return NaN if it is empty or marked as missing, and None if it is text."""
    if cell.lower() in _MISSING:
        return math.nan
    cell = cell.translate(_IN_NUMBERS)
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if _SPACED_THOUSANDS.fullmatch(cell):
        cell = cell.replace(" ", "")
    grouping = "," if decimal == "." else "."
    if grouping in cell:
        if not re.fullmatch(rf"[-+]?\d{{1,3}}([{grouping}]\d{{3}})+([{decimal}]\d*)?", cell):
            return None
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def wording(line: str) -> str:
    """What a line of text says, apart from its numbers."""
    return re.sub(r"[\d\s]+", "", line[:100])


def timestamp(cell: str) -> float | None:
    """Parse an ISO date, or the time of day in any other text, as seconds."""
    if _ISO_DATE.match(cell):
        try:
            parsed = datetime.fromisoformat(cell)
            return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
        except ValueError:
            pass
    if not (found := _TIME_OF_DAY.search(cell)):
        return None
    hours, half = int(found[1] or 0), (found[4] or "").lower()
    if half:
        hours = hours % 12 + 12 * (half == "pm")
    return 3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))


def decimal_mark(cells: Sequence[str]) -> str:
    """Tell the decimal mark. A mark that always has three digits after it may group thousands."""
    numbers = [
        cell for cell in cells if re.fullmatch(r"[-+\u2212]?[\d.,' \xa0\u202f]+([eE].*)?", cell)
    ]
    votes = {}
    for mark in ".,":
        grouped = re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\d]\d*)?")
        marked = [cell for cell in numbers if mark in cell]
        votes[mark] = (sum(not grouped.fullmatch(cell) for cell in marked), len(marked))
    mark = max(votes, key=lambda mark: votes[mark])
    decisive, uses = votes[mark]
    # Where "998" stands beside "1,002", the mark groups thousands.
    has_plain_hundreds = any(cell.lstrip("-").isdigit() and len(cell) > 2 for cell in numbers)
    if uses and not decisive and has_plain_hundreds:
        return "," if mark == "." else "."
    return mark
