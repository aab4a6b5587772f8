"""NRAM's target and noise steps against a background that is held, on the target's support alone."""

import math

import numpy as np

from irlrs.arrays import Array
from irlrs.kernels.jit import jit


class SupportSteps:
    """Iterates T, E and Y for a fixed remainder R = D - B, with a patch in each row.

    In each patch, the noise step leaves E and Y as multiples of one vector, Q = R - T + Y / mu. Off T's
    support, Q is in turn a multiple of R. So those entries, nearly all, need only one number a patch.
    The caller vouches that no entry joins the support after the first step, whose weight is `weight`.
    """

    def __init__(self, remainder: Array, weight: float, epsilon: float) -> None:
        self._shape, self._epsilon = remainder.shape, epsilon
        cut = np.float32((math.sqrt(epsilon**2 + 4 * weight) - epsilon) / 2)
        counts, self._energy_off = np.zeros(len(remainder), np.int64), np.zeros(len(remainder))
        _measure_support(remainder, cut, counts, self._energy_off)
        self._ends = np.cumsum(counts)
        self._support = np.zeros(self._ends[-1], np.int64)
        _list_support(remainder, cut, counts, self._support)
        self._entries = np.zeros((3, len(self._support)))  # R, Q and T
        self._entries[0] = remainder.ravel()[self._support]
        self._patches = np.zeros((2, len(remainder)))  # Q / R off the support, and the share of Q not in E

    def step(self, target_weight: float, noise_weight: float, growth: float) -> float:
        """One iteration, with the weights already divided by mu. Returns |D - B - T - E|."""
        state = self._entries, self._patches, self._ends, self._energy_off
        return math.sqrt(_step(*state, target_weight, noise_weight, self._epsilon, growth))

    def target(self) -> Array:
        dense = np.zeros(self._shape, np.float32)
        dense.ravel()[self._support] = self._entries[2]
        return dense


@jit
def _measure_support(remainder: Array, cut: np.float32, counts: Array, energy_off: Array) -> None:
    for patch in range(len(remainder)):
        count, energy = 0, 0.0
        for pixel in range(remainder.shape[1]):
            value = remainder[patch, pixel]
            count += abs(value) > cut
            energy += 0.0 if abs(value) > cut else value * value
        counts[patch], energy_off[patch] = count, energy


@jit
def _list_support(remainder: Array, cut: np.float32, counts: Array, support: Array) -> None:
    found = 0
    for patch in range(len(remainder)):
        end, pixel = found + counts[patch], 0
        while found < end:
            support[found] = patch * remainder.shape[1] + pixel
            found += abs(remainder[patch, pixel]) > cut
            pixel += 1


@jit
def _step(
    entries: Array,
    patches: Array,
    ends: Array,
    energy_off: Array,
    target_weight: float,
    noise_weight: float,
    epsilon: float,
    growth: float,
) -> float:
    gap, start = 0.0, 0
    for patch in range(len(ends)):
        end = ends[patch]
        remainder, shared, target = entries[0, start:end], entries[1, start:end], entries[2, start:end]
        ratio, share = patches[0, patch], patches[1, patch]
        dual = share / growth  # Y / mu = dual * Q
        new_ratio = 1 + dual * ratio
        old_old = ratio * ratio * energy_off[patch]
        old_new = ratio * new_ratio * energy_off[patch]
        new_new = new_ratio * new_ratio * energy_off[patch]
        for i in range(end - start):
            old = shared[i]
            value = remainder[i] + (dual + share - 1) * old
            cut = target_weight / (abs(value) + epsilon)
            target[i] = value - min(max(value, -cut), cut)
            new = remainder[i] - target[i] + dual * old
            shared[i] = new
            old_old += old * old
            old_new += old * new
            new_new += new * new
        length = math.sqrt(new_new)
        share = noise_weight / length if length > noise_weight else 1.0
        patches[0, patch], patches[1, patch] = new_ratio, share
        # The gap is share * (new Q) - dual * (old Q).
        gap += max(share * share * new_new - 2 * share * dual * old_new + dual * dual * old_old, 0.0)
        start = end
    return gap
