"""Features in, events out: a label for each beat at once, and a second look after the next."""

from streamecg.stages.classifier.stage import Classifier

__all__ = ["Classifier"]
