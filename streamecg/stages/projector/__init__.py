"""Describes each beat's window by comparing it with the patient's own beats and rhythm."""

from streamecg.models import Model
from streamecg.stages.failures import Guard, no_guard
from streamecg.stages.projector.paper import PaperProjector
from streamecg.stages.projector.stage import Projector

__all__ = ["Projector", "make_projector"]


def make_projector(model: Model, leads: int, guard: Guard = no_guard) -> Projector | PaperProjector:
    model.check_leads(leads)
    projector = Projector(model, leads, guard)
    return PaperProjector(model.paper, projector, leads, guard) if model.paper else projector
