"""Classifiers that are a weighted sum of Gaussian kernels, as plain arrays."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from streamecg.utils.types import Array

_ROWS_AT_ONCE = 4096


def squared_distances(first: Array, second: Array) -> Array:
    lengths = np.einsum("ij,ij->i", first, first)[:, None] + np.einsum("ij,ij->i", second, second)
    return np.asarray(np.maximum(lengths - 2 * first @ second.T, 0))


def mean_and_scale(rows: Array) -> tuple[Array, Array]:
    """Each column's centre and scale. A constant column is left at its size."""
    spread = rows.std(axis=0)
    return rows.mean(axis=0), np.where(spread > 1e-12, spread, 1.0)


class KernelMachine(NamedTuple):
    """Inputs are centred and divided by `scale`, which includes the kernel's width. Each output
    is `bias` plus the `weights` times exp(-squared distance) to each of the `support`."""

    centre: Array
    scale: Array
    support: Array
    weights: Array
    bias: Array

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        machine = cls(*(arrays[name].astype(float) for name in cls._fields))
        count, inputs = machine.support.shape
        shapes = [(inputs,), (inputs,), (count, inputs), (count, machine.bias.size)]
        if [array.shape for array in machine[:4]] != shapes or not machine.scale.all():
            raise ValueError("the kernel machine's arrays do not fit together")
        return machine

    def arrays(self) -> dict[str, Array]:
        """Return the arrays to save. The support is the largest, so it is kept as float32."""
        return self._asdict() | {"support": self.support.astype(np.float32)}

    def kernel(self, rows: Array) -> Array:
        return np.exp(-squared_distances((rows - self.centre) / self.scale, self.support))

    def outputs(self, rows: Array) -> Array:
        parts = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        return np.concatenate([self.kernel(part) @ self.weights + self.bias for part in parts])

    def outputs_of_row(self, row: Array) -> Array:
        return np.asarray(self.outputs(row[None])[0])
