"""BioSPPy's Simple Text Format: a plain table under `# Key:= value` lines."""

from collections.abc import Sequence
from dataclasses import replace

from streamecg.io.tables import plain
from streamecg.io.tables.dialect import Column, Dialect, stated_time


def detect(head: Sequence[str]) -> Dialect | None:
    if not any("simple text format" in " ".join(line.lower().split()) for line in head[:5]):
        return None
    table = plain.detect(head)
    fields = (line.partition(":=") for line in head[: table.start])
    labels = next((value.split() for key, _, value in fields if "labels" in key.lower()), [])
    columns = {at: Column(labels[at] if at < len(labels) else "") for at in table.columns}
    return replace(
        table, format="BioSPPy", columns=columns, recorded=stated_time(head[: table.start])
    )
