"""The model that the three stages run."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.arrays import Array
from streamecg.errors import StreamEcgError
from streamecg.models.archive import Format, Header, read_archive, require_known, write_archive
from streamecg.numerics.network import Network

FORMAT = Format("streamecg-model", 1, "labels beats", Path(__file__).parent)
#: The code that the arrays are for. A change to what a stage computes needs a new name here.
PARTS = {
    "window": "128hz-42-38",
    "detector": "candidate-mlp-1",
    "features": "templates-mlsvd-1",
    "classifier": "lead-mlp-1",
    "rhythm": "cusum-mlp-1",
}
PAPERS = ("mlsvd-lssvm", "vmd-lssvm", "gp-pvc")
_NETWORKS = ("detector", "classifier", "reviser", "irregularity", "fibrillation")
_PLAIN = ("view_basis", "time_basis", "preference")
_PAPER_PREFIX = "paper_"


@dataclass(frozen=True, eq=False)
class Paper:
    """A published method that labels the beats in place of `classifier` and `reviser`."""

    method: str
    arrays: dict[str, Array]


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
    #: The log-odds of AF from the RR intervals alone, and then with the atrial activity.
    irregularity: Network
    fibrillation: Network
    paper: Paper | None = None
    training: dict[str, Any] = field(default_factory=dict)

    @property
    def leads(self) -> int | None:
        """How many a stream must have. Only a model fitted to one patient's leads minds."""
        basis = self.paper.arrays.get("lead_basis") if self.paper else None
        return None if basis is None else len(basis)

    def check_leads(self, leads: int) -> None:
        if self.leads not in (None, leads):
            raise StreamEcgError(
                f"this model was fitted to one patient's {self.leads} leads, and there are {leads}"
            )

    def header(self) -> Header:
        return {
            "filter": {"band_hz": self.band_hz},
            **PARTS,
            "paper": self.paper and self.paper.method,
            "training": self.training,
        }

    def arrays(self) -> dict[str, Array]:
        arrays = {name: getattr(self, name) for name in _PLAIN}
        for name in _NETWORKS:
            arrays[f"{name}_widths"], arrays[f"{name}_weights"] = getattr(self, name)
        if self.paper:
            arrays |= {_PAPER_PREFIX + name: array for name, array in self.paper.arrays.items()}
        return arrays

    def fingerprint(self) -> str:
        """The same for two models that give the same events."""
        digest = hashlib.sha256(repr(self.band_hz).encode())
        for array in self.arrays().values():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


def save_model(model: Model, path: Path) -> None:
    write_archive(path, FORMAT, model.header(), model.arrays())


def load_model(name_or_path: str | os.PathLike[str]) -> Model:
    return read_archive(name_or_path, FORMAT, build)


def build(header: Header, arrays: dict[str, Array]) -> Model:
    for part, known in PARTS.items():
        require_known(header, part, known)
    require_known(header, "paper", None, *PAPERS)
    low, high = map(float, header["filter"]["band_hz"])
    networks = {n: Network(arrays[f"{n}_widths"], arrays[f"{n}_weights"]) for n in _NETWORKS}
    if not (
        0 < low < high <= 45
        and all(network.is_sound() for network in networks.values())
        and all(arrays[name].dtype == np.float32 for name in _PLAIN)
    ):
        raise ValueError("its arrays are not valid")
    parts: dict[str, Any] = networks | {name: np.ascontiguousarray(arrays[name]) for name in _PLAIN}
    if header["paper"]:
        own = (name for name in arrays if name.startswith(_PAPER_PREFIX))
        parts["paper"] = Paper(
            header["paper"], {name.removeprefix(_PAPER_PREFIX): arrays[name] for name in own}
        )
    return Model(band_hz=(low, high), training=header["training"], **parts)
