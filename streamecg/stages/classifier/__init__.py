"""Turns features into events: each beat's label, its revision after the next, and the rhythm."""

from streamecg.stages.classifier.stage import Classifier

__all__ = ["Classifier"]
