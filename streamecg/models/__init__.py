"""Models as data: the file format, and the models that ship with the package."""

from streamecg.models.file import Model, is_model_file, load_model, require_shape, save_model

__all__ = ["Model", "is_model_file", "load_model", "require_shape", "save_model"]
