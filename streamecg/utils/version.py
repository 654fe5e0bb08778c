"""Which release and which model made a result."""

from importlib import metadata

from streamecg.utils.types import JsonObject

VERSION = metadata.version("streamecg")


def made_by(model_name: str | None) -> JsonObject:
    """The keys that every JSON result has. `model_name` is None if no model is known."""
    return {"version": VERSION, "model": model_name}
