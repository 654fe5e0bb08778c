"""`streamecg scorecard`"""

import json
from collections.abc import Sequence

from streamecg.cli import options
from streamecg.models import load_model
from streamecg.training.scorecard.figures import Figure, figures_of
from streamecg.training.scorecard.measurement import Measurement, measure
from streamecg.training.scorecard.records import with_test_data
from streamecg.utils.version import made_by

_SEEN = (
    "* The shipped model was trained on these. Cross-validate with `train --method full --folds 3`."
)


def print_figures(
    figures: Sequence[Figure], as_json: bool, mark_seen: bool, model_name: str | None = None
) -> None:
    if as_json:
        by_key = {f.key: f.values if len(f.values) > 1 else f.values[0] for f in figures}
        print(json.dumps(by_key | made_by(model_name)))
        return
    width = max(len(figure.title) for figure in figures) + 2
    print(f"{'':<{width}}{'Se / P+, or as named':>24}")
    for _, title, values, is_test_data in figures:
        shown = " / ".join("-" if value is None else f"{value:g}" for value in values)
        print(f"{title:<{width}}{shown:>24}{' *' if mark_seen and not is_test_data else ''}")
    if mark_seen:
        print(f"\n{_SEEN}")


def scorecard(model: options.ModelName = "default", as_json: options.Json = False) -> None:
    loaded, record_sets, found = load_model(model), with_test_data(), Measurement()
    measure(loaded, record_sets, found)
    figures = figures_of(found, record_sets.mitdb_name)
    print_figures(figures, as_json, mark_seen=True, model_name=loaded.name)
