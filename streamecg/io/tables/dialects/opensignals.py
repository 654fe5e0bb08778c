"""OpenSignals text files, from BITalino and biosignalsplux devices."""

import json
from collections.abc import Sequence
from dataclasses import replace

from streamecg.errors import StreamEcgError
from streamecg.io.tables import plain
from streamecg.io.tables.dialect import Column, Dialect, stated_time

_HEADER_LINES = 10


def detect(head: Sequence[str]) -> Dialect | None:
    lines = head[:_HEADER_LINES]
    if not any("opensignals text file format" in line.lower() for line in lines):
        return None
    try:
        described = next(line for line in lines if "{" in line)
        devices = json.JSONDecoder().raw_decode(described, described.index("{"))[0].values()
        columns, offset = {}, 0
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            for label, sensor in zip(device["label"], device["sensor"], strict=True):
                columns[offset + device["column"].index(label)] = Column(f"{sensor} {label}")
            offset += len(device["column"])
        fs = float(device["sampling rate"])
        start = 1 + next(at for at, line in enumerate(lines) if "endofheader" in line.lower())
    except Exception as error:  # any part of the JSON may be missing or of another type
        raise StreamEcgError("its OpenSignals header is damaged") from error
    recorded = stated_time([f"{device.get('date')} {device.get('time')}"])
    table = replace(plain.detect(head[start:]), recorded=recorded)
    return replace(table, format="OpenSignals", start=start + table.start, columns=columns, fs=fs)
