"""Models as data: the file formats, and the models that ship with the package."""

from streamecg.models.archive import require_shape
from streamecg.models.stream import Model, Paper, load_model, save_model

__all__ = ["Model", "Paper", "load_model", "require_shape", "save_model"]
