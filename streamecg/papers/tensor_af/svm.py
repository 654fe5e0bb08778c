"""The paper's last step: an SVM for each set of features, tuned by 10-fold cross-validation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from streamecg.papers.tensor_af.features import RecordingFeatures
from streamecg.papers.tensor_af.hrv import without_tails
from streamecg.papers.tensor_af.similarity import SimilarityModel
from streamecg.utils.types import Array

_GRIDS = {
    # Unweighted, a linear machine may give up on a class that overlaps a larger one.
    "linear": {"svc__C": [1, 10], "svc__class_weight": [None, "balanced"]},
    "rbf": {"svc__C": [1, 4, 16, 64], "svc__gamma": [0.01, 0.03, 0.1]},
}


def fitted_machines(
    similarity: SimilarityModel,
    training: RecordingFeatures,
    classes: Array,
    test: RecordingFeatures,
) -> Iterator[tuple[str, Any, Array]]:
    """For HRV, morphology and both: a name, the SVM, and the test set's features."""

    def features(described: RecordingFeatures) -> dict[str, Array]:
        hrv, scores = without_tails(described.hrv), similarity.scores(described.beat)
        return {"hrv": hrv, "svd": scores, "both": np.hstack([hrv, scores])}

    tested = features(test)
    for name, rows in features(training).items():
        kernel = "linear" if name == "svd" else "rbf"
        steps = make_pipeline(SimpleImputer(), StandardScaler(), SVC(kernel=kernel))
        search = GridSearchCV(steps, _GRIDS[kernel], scoring="f1_macro", cv=10)
        yield name, search.fit(rows, classes), tested[name]
