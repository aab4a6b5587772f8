"""Rules for singular values that spare the large ones, which the nuclear norm would lower too."""

import numpy as np

from irlrs.arrays import Array
from irlrs.kernels.proximal import positive_threshold


def rank_at(values: Array, ratio: float) -> int:
    """How many of the descending singular values reach this share of the first."""
    return int(np.sum(values >= ratio * values[0]))


def places(values: Array) -> Array:
    """Each value's place along the last axis, from 0 for the largest."""
    return np.argsort(np.argsort(-values, kind="stable"))


def partial_threshold(values: Array, weight: float, rank: int) -> Array:
    """The penalty is weight times the sum of all but the `rank` largest values along the last axis."""
    return np.where(places(values) < rank, values, positive_threshold(values, weight))


def log_threshold(values: Array, weight: float) -> Array:
    """The local minimum for the penalty weight * log(x), where there is one; elsewhere zero."""
    discriminant = values**2 - 4 * weight
    return np.where(discriminant > 0, (values + np.sqrt(np.abs(discriminant))) / 2, 0)


def laplace_threshold(values: Array, weight: float, scale: float) -> Array:
    """The penalty is weight * (1 - exp(-x / scale)), linearised at the values."""
    return positive_threshold(values, weight / scale * np.exp(-values / scale))
