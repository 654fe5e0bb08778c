"""Gradient-boosted trees, fitted by scikit-learn and run from plain arrays."""

from typing import Any, NamedTuple, Self

import numpy as np

from streamecg.utils.types import Array


class Forest(NamedTuple):
    """Tables of (rounds, classes, nodes). A leaf is its own child, and `values` has its output;
    any other node has its threshold there."""

    features: Array
    values: Array
    left: Array
    right: Array
    missing_left: Array
    baseline: Array

    @classmethod
    def of(cls, fitted: Any) -> Self:
        """Export a multiclass `HistGradientBoostingClassifier`, through its private attributes."""
        trees = [[tree.nodes for tree in round_] for round_ in fitted._predictors]
        size = max(len(nodes) for round_ in trees for nodes in round_)
        table = np.array([[np.resize(nodes, size) for nodes in round_] for round_ in trees])
        is_leaf, itself = table["is_leaf"] > 0, np.arange(size)
        largest = np.finfo(float).max
        return cls(
            table["feature_idx"].astype(np.int16),
            np.where(is_leaf, table["value"], np.minimum(table["num_threshold"], largest)),
            np.where(is_leaf, itself, table["left"]).astype(np.int16),
            np.where(is_leaf, itself, table["right"]).astype(np.int16),
            table["missing_go_to_left"] > 0,
            fitted._baseline_prediction[0],
        )

    def logits(self, row: Array) -> Array:
        """Return the logits for one row, in which NaN is a missing value."""
        rounds, classes = np.indices(self.features.shape[:2])
        nodes = np.zeros_like(rounds)
        for _ in range(self.features.shape[2] // 2):
            at = rounds, classes, nodes
            value = row[self.features[at]]
            goes_left = np.where(np.isnan(value), self.missing_left[at], value <= self.values[at])
            nodes = np.where(goes_left, self.left[at], self.right[at])
        return np.asarray(self.baseline + self.values[rounds, classes, nodes].sum(axis=0))
