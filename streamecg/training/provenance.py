"""Notes in a model which data, seed and libraries each of its parts was trained with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import PurePath

from streamecg.models import Model
from streamecg.utils.types import JsonObject


def provenance(sources: Mapping[str, Sequence[str]], seed: int, *libraries: str) -> JsonObject:
    # A model is shared, and a full path would say more than its author means to.
    named = {
        role: ["/".join(PurePath(source).parts[-2:]).lstrip("/") for source in names]
        for role, names in sources.items()
    }
    versions = {name: version(name) for name in ("streamecg", "scikit-learn", "numpy", *libraries)}
    return {**named, "seed": seed, "versions": versions}


def with_provenance(
    model: Model, part: str, sources: Mapping[str, Sequence[str]], seed: int, *libraries: str
) -> Model:
    return replace(model, training=model.training | {part: provenance(sources, seed, *libraries)})
