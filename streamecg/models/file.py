"""The model file: a NumPy archive of plain arrays, one of which is a JSON header."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.arrays import Array
from streamecg.atomic import replacing
from streamecg.errors import StreamEcgError
from streamecg.numerics.network import Network

FORMAT, VERSION = "streamecg-model", 1
#: The code that the arrays are for. A change to what a stage computes needs a new name here.
METHOD = {
    "window": "128hz-42-38",
    "detector": "candidate-mlp-1",
    "features": "templates-mlsvd-1",
    "classifier": "lead-mlp-1",
}
_NETWORKS = ("detector", "classifier", "reviser")
_LARGEST_BYTES = 64 * 2**20
_SHIPPED = Path(__file__).parent


@dataclass(frozen=True, eq=False)
class Model:
    band_hz: tuple[float, float]
    detector: Network
    #: The factor matrices of the ST-MLSVD, one basis vector a row.
    view_basis: Array
    time_basis: Array
    classifier: Network
    reviser: Network
    #: Added to the log-probabilities of N, S and V when a label is chosen.
    preference: Array
    training: dict[str, Any] = field(default_factory=dict)

    def arrays(self) -> dict[str, Array]:
        arrays = {
            "view_basis": self.view_basis,
            "time_basis": self.time_basis,
            "preference": self.preference,
        }
        for name in _NETWORKS:
            arrays[f"{name}_widths"], arrays[f"{name}_weights"] = getattr(self, name)
        return arrays

    def fingerprint(self) -> str:
        """The same for two models that give the same events."""
        digest = hashlib.sha256(repr(self.band_hz).encode())
        for array in self.arrays().values():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


def save_model(model: Model, path: Path) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "filter": {"band_hz": model.band_hz},
        **METHOD,
        "training": model.training,
    }
    arrays: dict[str, Any] = model.arrays()
    content = io.BytesIO()
    np.savez_compressed(content, header=np.frombuffer(json.dumps(header).encode(), "u1"), **arrays)
    with replacing(path) as partial:
        partial.write_bytes(content.getvalue())


def is_model_file(path: Path) -> bool:
    """Of any version."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_model(name_or_path: str | os.PathLike[str]) -> Model:
    """A shipped model by its name, or a model file."""
    shipped = {path.stem: path for path in _SHIPPED.glob("*.npz")}
    path = shipped.get(name_or_path) if isinstance(name_or_path, str) else None
    path = path or Path(name_or_path)
    if not path.is_file():
        raise StreamEcgError(
            f"{name_or_path}: no such model file, and the shipped models are: {', '.join(shipped)}"
        )
    status = path.stat()
    return _read(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=8)
def _read(path: Path, *_version: int) -> Model:
    """Cached, so that a thousand monitors share one copy."""
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_BYTES:
                raise ValueError("it is too large")
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        header = json.loads(arrays["header"].tobytes())
        _check_header(path, header)
        return _build(header, arrays)
    except StreamEcgError:
        raise
    except Exception as error:  # zipfile, zlib, numpy and json each fail in several ways
        raise StreamEcgError(f"{path}: damaged, or not a streamecg model ({error})") from error


def _check_header(path: Path, header: dict[str, Any]) -> None:
    if header["format"] != FORMAT:
        raise ValueError("its header names another format")
    if header["version"] > VERSION:
        raise StreamEcgError(
            f"{path}: model format version {header['version']} is newer than this streamecg "
            f"reads ({VERSION}); upgrade streamecg"
        )
    for part, known in METHOD.items():
        if header[part] != known:
            raise StreamEcgError(
                f"{path}: its {part}, {header[part]!r}, needs a newer streamecg; upgrade streamecg"
            )


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    low, high = map(float, header["filter"]["band_hz"])
    networks = {n: Network(arrays[f"{n}_widths"], arrays[f"{n}_weights"]) for n in _NETWORKS}
    plain = {name: arrays[name] for name in ("view_basis", "time_basis", "preference")}
    if not (
        0 < low < high <= 45
        and all(network.is_sound() for network in networks.values())
        and all(a.dtype == np.float32 and np.isfinite(a).all() for a in plain.values())
    ):
        raise ValueError("its arrays are not valid")
    parts: dict[str, Any] = networks | {name: np.ascontiguousarray(a) for name, a in plain.items()}
    return Model(band_hz=(low, high), training=header["training"], **parts)


def require_shape(part: str, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    """Kernels check no bounds, so each stage checks the arrays that it hands them."""
    if found != expected:
        raise StreamEcgError(f"the model is damaged: its {part} is {found}, not {expected}")
