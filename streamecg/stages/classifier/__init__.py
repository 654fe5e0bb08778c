"""Features in, events out: each beat's label, a second look after the next, and the rhythm."""

from streamecg.stages.classifier.stage import Classifier

__all__ = ["Classifier"]
