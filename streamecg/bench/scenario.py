"""Reads a scenario file, which says what the devices send and how unreliably."""

import math
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path

from streamecg.errors import StreamEcgError
from streamecg.inputs import MAX_FS, MAX_LEADS, MIN_FS
from streamecg.io.decoding import detect_encoding
from streamecg.protocol.faults import MAX_JITTER_MS, MAX_LOSS
from streamecg.protocol.messages import MAX_PACKETS

VERSION = 1
MAX_STREAMS = 100_000
_RANGES = {
    "streams": (1, MAX_STREAMS),
    "seconds": (2, 3600),
    "fs": (MIN_FS, MAX_FS),
    "leads": (1, MAX_LEADS),
    "packet_ms": (1, 2000),
    "jitter_ms": (0, MAX_JITTER_MS),
    "loss": (0, MAX_LOSS),
    "seed": (0, math.inf),
    "per_message": (1, MAX_PACKETS),
}


@dataclass(frozen=True)
class Scenario:
    """With `sources`, the streams play those recordings in turn instead of a synthetic ECG."""

    streams: int = 1
    seconds: float = 60
    fs: float = 360
    leads: int = 2
    sources: tuple[str, ...] = ()
    packet_ms: float = 40
    #: `jitter_ms` and `loss` are as in `Faults`.
    jitter_ms: float = 0
    loss: float = 0
    store: bool = True
    seed: int = 0
    #: Up to this many packets that are due together travel in one message.
    per_message: int = 1

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _RANGES:
                low, high = _RANGES[field.name]
                if type(value) not in (int, field.type) or not low <= value <= high:
                    kind = "a whole number" if field.type is int else "a number"
                    raise StreamEcgError(f"`{field.name}` must be {kind} from {low} to {high}")
        if type(self.store) is not bool:
            raise StreamEcgError("`store` must be true or false")
        if type(self.sources) is not tuple or not all(type(s) is str for s in self.sources):
            raise StreamEcgError("`sources` must be a list of files or PhysioNet names")


def read_scenario(path: Path) -> Scenario:
    content = path.read_bytes()
    try:
        text = "\n".join(content.decode(detect_encoding(content), "replace").splitlines())
        values = tomllib.loads(text)
        if values.pop("version", None) != VERSION:
            raise StreamEcgError(f"this streamecg reads scenarios with `version = {VERSION}`")
        known = [field.name for field in fields(Scenario)]
        if unknown := values.keys() - known:
            raise StreamEcgError(f"unknown key `{min(unknown)}`; the keys are {', '.join(known)}")
        if isinstance(sources := values.get("sources"), list):
            values["sources"] = tuple(_beside(path, source) for source in sources)
        return Scenario(**values)
    except ValueError as error:
        raise StreamEcgError(f"{path}: {error}") from error


def _beside(scenario: Path, source: object) -> object:
    """A relative path starts from the scenario's folder, if there is such a file or record."""
    path = scenario.parent / str(source)
    return str(path) if path.is_file() or Path(f"{path}.hea").is_file() else source
