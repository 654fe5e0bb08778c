from dataclasses import dataclass
from typing import Any
@dataclass(frozen=True)
class Model:
    band_hz: Any=(0.5,40.)
    detector: Any=None
    view_basis: Any=None
    time_basis: Any=None
    classifier: Any=None
    reviser: Any=None
