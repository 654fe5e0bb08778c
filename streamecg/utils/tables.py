"""Tables as plain text."""

from collections.abc import Iterable


def table_row(title: str, cells: Iterable[object], width: int, cell_width: int = 9) -> str:
    """Align the title left and the cells right. None becomes a dash."""
    texts = ("-" if cell is None else str(cell) for cell in cells)
    return f"{title:<{width}}" + "".join(f"{text:>{cell_width}}" for text in texts)


def decimals(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"
