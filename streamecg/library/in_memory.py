"""Arrays, lists, Series and DataFrames, read as a file's contents are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas

from streamecg.errors import StreamEcgError
from streamecg.inputs import MAX_LEADS, as_frames, default_lead_name
from streamecg.io.contents import BLOCK, Channel, Contents
from streamecg.io.file import Warner
from streamecg.io.tables.columns import tabulate
from streamecg.io.tables.dialect import DATE, ZONED_DATE, Column, unit_in
from streamecg.utils.types import Array

_HEAD_ROWS = 20_000
_NO_RATE = "samples do not state their rate"


def _of_array(samples: Any) -> Contents:
    try:
        array = samples if isinstance(samples, np.ndarray) else np.asarray(samples)
    except ValueError as error:
        raise StreamEcgError(f"samples must be (n,) or (n, leads): {error}") from error
    if array.ndim not in (1, 2):
        raise StreamEcgError(f"samples must be (n,) or (n, leads), not {array.shape}")
    array = array[:, None] if array.ndim == 1 else array
    if len(array) <= MAX_LEADS < array.shape[1]:
        array = array.T  # MNE has the leads in rows

    def blocks(chosen: list[int]) -> Iterator[Array]:
        for start in range(0, len(array), BLOCK):
            block = array[start : start + BLOCK, chosen]
            block = np.where(pandas.isna(block), np.nan, block) if block.dtype == object else block
            yield as_frames(block, len(chosen))

    channels = [Channel(default_lead_name(number), "", None) for number in range(array.shape[1])]
    return Contents("array", channels, blocks, _NO_RATE)


def _numbers(column: Any) -> Array:
    """Return a column as floats, with dates and durations in seconds."""
    if column.dtype.kind == "M":
        column = column - pandas.Timestamp(0, tz=column.dt.tz)
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    return np.asarray(column.to_numpy(np.float64, na_value=np.nan))


def _date_unit(dtype: Any) -> str:
    return ZONED_DATE if getattr(dtype, "tz", None) else DATE


def _of_table(table: Any) -> Contents:
    """Columns are chosen as a CSV file's are, and an index of times counts as a column."""
    if table.index.dtype.kind in "Mm" or (table.index.name and table.index.dtype.kind == "f"):
        table = table.reset_index(names=table.index.name or "time", allow_duplicates=True)
    table = table.infer_objects().apply(_as_numbers_if_possible)
    table = table.loc[:, [dtype.kind in "fiuMm" for dtype in table.dtypes]]
    if not (table.size and any(dtype.kind in "fiu" for dtype in table.dtypes)):
        raise StreamEcgError("the table has no numbers")
    names = [name if isinstance(name, str) else "ECG" for name in table.columns]
    columns = [
        Column(name, _date_unit(dtype) if dtype.kind in "Mm" else unit_in(name))
        for name, dtype in zip(names, table.dtypes, strict=True)
    ]

    def rows(start: int, count: int) -> Array:
        part = table.iloc[start : start + count]
        return np.column_stack([_numbers(column) for _, column in part.items()])

    def chunks() -> Iterator[Array]:
        return (rows(start, BLOCK) for start in range(0, len(table), BLOCK))

    return tabulate("table", columns, rows(0, _HEAD_ROWS), chunks, Warner("the table"))


def _as_numbers_if_possible(column: Any) -> Any:
    try:
        return pandas.to_numeric(column) if column.dtype == object else column
    except (ValueError, TypeError):
        return column


def contents_of(samples: Any) -> Contents:
    if isinstance(samples, pandas.Series):
        samples = samples.to_frame(name="ECG")  # a Series is the signal, whatever its name
    return _of_table(samples) if isinstance(samples, pandas.DataFrame) else _of_array(samples)
