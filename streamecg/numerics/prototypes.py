"""Two ways to choose a few rows that stand for many."""

import numpy as np
from numpy.random import Generator
from sklearn.cluster import kmeans_plusplus
from sklearn.metrics import pairwise_distances_argmin

from streamecg.numerics.rbf import mean_and_scale, squared_distances
from streamecg.utils.types import Array

_TRIES_PER_ROW = 10
_MAX_ROUNDS = 12


def active_prototypes(rows: Array, count: int, rng: Generator) -> Array:
    """A subset of high quadratic Rényi entropy (De Brabanter et al., 2010).

    A member and an outsider, both drawn at random, change places if that lowers the information
    potential. Its Gaussian kernel has the width of Silverman's rule for all the rows.
    """
    (total, features), (centre, scale) = rows.shape, mean_and_scale(rows)
    bandwidth = (4 / ((features + 2) * total)) ** (1 / (features + 4))
    points, order = (rows - centre) / (2 * bandwidth * scale), rng.permutation(total)
    if count >= total:
        return order
    members = points[order[:count]]
    potentials = np.exp(-squared_distances(members, members))
    np.fill_diagonal(potentials, 0)
    draws = rng.integers([0, count], [count, total], (_TRIES_PER_ROW * total, 2))
    for member, outsider in draws.tolist():
        potential = np.exp(-((members - points[order[outsider]]) ** 2).sum(axis=1))
        potential[member] = 0
        if potential.sum() < potentials[member].sum():
            order[member], order[outsider] = order[outsider], order[member]
            members[member] = points[order[member]]
            potentials[member] = potentials[:, member] = potential
    return order[:count]


def k_medoids(rows: Array, count: int, rng: Generator) -> Array:
    """Choose medoids by alternating assignment and update (Park and Jun, 2009).

    The packages that do this are copyleft or unmaintained, and keep all distances in memory.
    """
    if count >= len(rows):
        return np.arange(len(rows))
    seed = int(rng.integers(2**31))
    medoids = kmeans_plusplus(rows, count, random_state=seed, n_local_trials=1)[1]
    for _ in range(_MAX_ROUNDS):
        before, nearest = medoids.copy(), pairwise_distances_argmin(rows, rows[medoids])
        for cluster in np.unique(nearest):
            own = np.flatnonzero(nearest == cluster)
            medoids[cluster] = own[np.sqrt(squared_distances(rows[own], rows[own])).sum(0).argmin()]
        if np.array_equal(medoids, before):
            break
    return np.asarray(medoids)
