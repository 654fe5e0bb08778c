"""Beat windows in, features out: each beat against the patient's own beats and rhythm."""

from streamecg.stages.projector.stage import Projector

__all__ = ["Projector"]
