"""The projector's Python interface and state."""

import numpy as np

from streamecg.models import Model, require_shape
from streamecg.stages import snapshots
from streamecg.stages.batches import WINDOW, Batch
from streamecg.stages.features import PROJECTION, TIME_RANK, VIEWS
from streamecg.stages.projector.drift import relearn_if_moved
from streamecg.stages.projector.projection import LEAD, project
from streamecg.stages.projector.templates import TEMPLATE, TEMPLATES
from streamecg.stages.projector.timing import RR_HISTORY
from streamecg.utils.types import Array


class Projector:
    """Turns one stream's beat windows into the classifier's features."""

    def __init__(self, model: Model, leads: int) -> None:
        require_shape("view basis", model.view_basis.shape, (VIEWS, VIEWS))
        require_shape("time basis", model.time_basis.shape, (TIME_RANK, WINDOW))
        self._model = model
        self._rr = np.zeros(1, RR_HISTORY)
        self._leads = np.zeros(leads, LEAD)
        self._templates = np.zeros((leads, TEMPLATES), TEMPLATE)

    def push(self, batch: Batch) -> Batch:
        return self.trace(batch)[0]

    def trace(self, batch: Batch) -> tuple[Batch, Array]:
        """Like `push`, with the views that were projected: (marks, leads, views, time)."""
        marks, segments = batch
        projections = np.zeros(segments.shape, PROJECTION)
        views = np.zeros((*segments.shape, VIEWS, WINDOW), np.float32)
        start = 0
        while start < len(marks):
            done, suspicious = project(
                self._rr,
                self._leads,
                self._templates,
                self._model.view_basis,
                self._model.time_basis,
                self._model.is_recurrent,
                marks[start:],
                segments[start:],
                views[start:],
                projections[start:],
            )
            start += done
            if suspicious:
                for lead, templates in zip(self._leads, self._templates, strict=True):
                    if lead["drift"]["suspicious"]:
                        relearn_if_moved(lead["drift"], lead["history"], templates)
        return Batch(marks, projections), views

    def snapshot(self) -> snapshots.Snapshot:
        return snapshots.save(rr=self._rr, leads=self._leads, templates=self._templates)

    def restore(self, snapshot: snapshots.Snapshot) -> None:
        snapshots.load(snapshot, rr=self._rr, leads=self._leads, templates=self._templates)
