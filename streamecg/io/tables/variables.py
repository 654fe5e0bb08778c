"""Finds the signals and their rate among named variables, as MATLAB, NumPy and JSON files have."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.channel_names import Role, role_of_name
from streamecg.io.contents import BLOCK, Contents
from streamecg.io.file import Warner
from streamecg.io.tables.columns import MAX_COLUMNS, tabulate
from streamecg.io.tables.dialect import DATE, SECONDS, Column, stated_unit, unit_in
from streamecg.io.tables.time_columns import is_named_rate
from streamecg.utils.types import Array

#: The names that lead to a variable, from the outermost structure inwards.
Key: TypeAlias = tuple[str, ...]
#: The values are arrays, or anything that has a shape and a dtype and can be sliced.
Variables: TypeAlias = Mapping[Key, Any]

_MIN_SAMPLES = 20
_PERIOD = re.compile(r"isi|dt|(sampl(e|ing))(interval|period)")
_LABELS = re.compile(r"(ch|chan|channel|lead|sig|signal)(labels?|names?)|labels|leads|channels")


def _letters(key: Key) -> str:
    return re.sub(r"[\W_]", "", key[-1].lower())


def _name(key: Key) -> str:
    """Pick the innermost name that tells a kind of signal, such as `ecg` in `ecg.data`."""
    return next(
        (name for name in key[::-1] if role_of_name(name) in (Role.ECG, Role.OTHER)), key[-1]
    )


def _texts(variables: Variables, pattern: re.Pattern[str] | str, count: int) -> list[str]:
    for key, value in variables.items():
        if value.dtype.kind == "U" and value.size == count and re.fullmatch(pattern, _letters(key)):
            return [text.strip() for text in value.ravel().tolist()]
    return []


def _rate(variables: Variables, signal: Key) -> float | None:
    """Of several rates, take the one that stands nearest the signal or is named for the ECG."""
    period_unit = unit_in("".join(_texts(variables, "isiunits", 1)))
    rates: dict[tuple[bool, bool], set[float]] = {}
    for key, value in variables.items():
        is_rate, is_period = is_named_rate(key[-1]), _PERIOD.fullmatch(_letters(key))
        if (is_rate or is_period) and value.dtype.kind in "fiu" and 0 < value.size < _MIN_SAMPLES:
            stated = np.asarray(value, float).ravel()
            stated = stated[(stated > 0) & np.isfinite(stated)]
            in_hz = stated if is_rate else 1 / (stated * SECONDS.get(period_unit, 1.0))
            nearness = (key[:-1] == signal[:-1], role_of_name(key[-1]) is Role.ECG)
            rates.setdefault(nearness, set()).update(in_hz.round(6).tolist())
    nearest = rates[max(rates)] if rates else set()
    return nearest.pop() if len(nearest) == 1 else None


def _length(value: Any) -> int:
    return int(max(value.shape))


def _width(value: Any) -> int:
    return int(math.prod(value.shape)) // _length(value)


def _rows(value: Any, start: int) -> Array:
    """Time runs along the longest axis."""
    axis = int(np.argmax(value.shape))
    part = np.asarray(value[(slice(None),) * axis + (slice(start, start + BLOCK),)])
    if part.dtype.kind == "M":
        part = (part - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return np.moveaxis(part.astype(float), axis, 0).reshape(part.shape[axis], -1)


def _signals(variables: Variables, warn: Warner) -> dict[Key, Any]:
    """The longest variable named as ECG, or else the longest, with all others of that length."""
    arrays = {
        key: value
        for key, value in variables.items()
        if value.dtype.kind in "fiuM" and value.shape and min(value.shape) > 0
        if _length(value) >= _MIN_SAMPLES and sum(size > 1 for size in value.shape) <= 2
    }
    if not arrays:
        raise StreamEcgError("it holds no array of samples")
    longest = max(map(_length, arrays.values()))
    roles = {key: role_of_name(_name(key)) for key in arrays}
    # A list of R peaks may be named for the ECG too, but is far shorter.
    named = [k for k in arrays if roles[k] is Role.ECG and _length(arrays[k]) > longest / 30]
    possible = named or [key for key in arrays if roles[key] is not Role.OTHER] or list(arrays)
    main = max(possible, key=lambda key: _length(arrays[key]))
    length = _length(arrays[main])
    if any(length / 4 < _length(arrays[key]) < length for key in possible):
        warn("it holds signals of several lengths; only the longest is read")
    signals = {key: value for key, value in arrays.items() if _length(value) == length}
    if sum(map(_width, signals.values())) > MAX_COLUMNS:
        raise StreamEcgError(f"its shape {arrays[main].shape} is not that of one recording")
    return signals


def _columns(variables: Variables, key: Key, width: int, is_alone: bool) -> list[Column]:
    name = _name(key)
    if variables[key].dtype.kind == "M":
        return [Column(key[-1], DATE)] * width
    labels = _texts(variables, _LABELS, width) if is_alone or width > 1 else []
    units = _texts(variables, "units?", width) if is_alone or width > 1 else []
    # A matrix called `ecg` may well have other signals too, so its columns do not get that name.
    names = labels or ([name] if width == 1 else [f"column {k + 1}" for k in range(width)])
    return [
        Column(own, stated_unit(units[k]) if units else unit_in(own)) for k, own in enumerate(names)
    ]


def of_variables(format_name: str, variables: Variables, warn: Warner) -> Contents:
    signals = _signals(variables, warn)
    columns = [
        column
        for key, value in signals.items()
        for column in _columns(variables, key, _width(value), len(signals) == 1)
    ]
    main = max(signals, key=lambda key: role_of_name(_name(key)) is Role.ECG)

    def chunks() -> Iterator[Array]:
        for start in range(0, _length(signals[main]), BLOCK):
            with np.errstate(invalid="ignore"):
                rows = np.hstack([_rows(value, start) for value in signals.values()])
            yield rows

    return tabulate(format_name, columns, next(chunks()), chunks, warn, _rate(variables, main))
