"""Periodic forward differences, and the linear system that total variation makes of them."""

import numpy as np
from scipy import fft

from irlrs.arrays import Array


def difference(values: Array, axis: int) -> Array:
    """d x: each value's successor less itself, wrapping round."""
    return np.roll(values, -1, axis) - values


def difference_adjoint(values: Array, axis: int) -> Array:
    """d' x, the transpose of `difference`."""
    return np.roll(values, 1, axis) - values


class DifferenceSystem:
    """Solves (diagonal * I + the sum over all axes of d'd) x = right side, by FFT."""

    def __init__(self, shape: tuple[int, ...], diagonal: float) -> None:
        frequencies = [*(fft.fftfreq(side) for side in shape[:-1]), fft.rfftfreq(shape[-1])]
        self._inverse = 1 / (diagonal + sum(2 - 2 * np.cos(2 * np.pi * f) for f in np.ix_(*frequencies)))

    def solve(self, right_side: Array) -> Array:
        spectrum = fft.rfftn(right_side)
        spectrum *= np.asarray(self._inverse, right_side.dtype)
        return fft.irfftn(spectrum, right_side.shape, overwrite_x=True)
