"""The t-product algebra: a real tensor is treated as one matrix for each frequency along an axis."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from irlrs.arrays import Array
from irlrs.kernels.spectral import Rule, shrink_spectrum


def fourier_slices(tensor: Array, axis: int = 0) -> list[Array]:
    """The distinct slices of the unnormalised FFT along `axis`; the others are their conjugates.

    The first slice, and the last for an even length, are real arrays, which cost a quarter as much.
    """
    length = tensor.shape[axis]
    spectrum = fft.rfft(np.moveaxis(tensor, axis, 0), axis=0)
    return [np.ascontiguousarray(part if 2 * i % length else part.real) for i, part in enumerate(spectrum)]


def from_fourier_slices(slices: list[Array], length: int, axis: int = 0) -> Array:
    """The inverse of `fourier_slices`, for a tensor of that `length` along `axis`."""
    return np.moveaxis(fft.irfft(np.stack(slices), length, axis=0), 0, axis)


def map_fourier_slices(tensor: Array, change: Callable[[Array], Array], axis: int = 0) -> Array:
    """Apply `change`, which must commute with conjugation, to each Fourier slice."""
    slices = [change(part) for part in fourier_slices(tensor, axis)]
    return from_fourier_slices(slices, tensor.shape[axis], axis)


def shrink_tensor_spectrum(tensor: Array, rule: Rule, axis: int = 0) -> Array:
    """Apply `rule` to the singular values of each Fourier slice: shrinkage by the t-SVD."""
    return map_fourier_slices(tensor, lambda part: shrink_spectrum(part, rule)[0], axis)
