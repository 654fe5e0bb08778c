"""Beat windows in, features out: each beat against the patient's own beats and rhythm."""

from typing import TYPE_CHECKING

from streamecg.models import Model
from streamecg.stages.projector.stage import Projector

if TYPE_CHECKING:
    from streamecg.stages.papers.projector import PaperProjector

__all__ = ["Projector", "make_projector"]


def make_projector(model: Model, leads: int) -> "Projector | PaperProjector":
    model.check_leads(leads)
    if not model.paper:
        return Projector(model, leads)
    from streamecg.stages.papers.projector import PaperProjector

    return PaperProjector(model.paper, Projector(model, leads), leads)
