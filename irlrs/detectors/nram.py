"""NRAM: a background of low gamma-norm, a reweighted sparse target, and noise in few patches.

minimise |B|_gamma + lambda |W T|_1 + beta |E|_2,1   subject to   D = B + T + E
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import Field

from irlrs.arrays import Array
from irlrs.detectors.contract import Convergence
from irlrs.detectors.iteration import Iterations
from irlrs.detectors.patch_image import Growth, MaxIterations, PatchParameters, patch_detector
from irlrs.kernels.nram_steps import SupportSteps
from irlrs.kernels.patches import PatchGrid
from irlrs.kernels.proximal import group_threshold, soft_threshold
from irlrs.kernels.spectral import shrink_spectrum


class NramParameters(PatchParameters):
    max_iterations: MaxIterations = 1000
    gamma: float = Field(
        0.002, ge=1e-9, le=1e6, description="The gamma-norm nears the rank at 0, the nuclear norm when large."
    )
    noise_weight: float = Field(
        3.0, gt=0, le=1e6, description="Weight of the noise's penalty: beta times sqrt(min(m, n))."
    )
    epsilon: float = Field(
        0.04, ge=1e-9, le=1e6, description="Added to a target value before it is inverted into a weight."
    )
    penalty: float = Field(3.0, ge=1e-6, le=1e6, description="The first penalty mu, over sqrt(max(m, n)).")
    growth: Growth = 1.1


@dataclass(frozen=True)
class _Weights:
    """The three penalties' weights in the first iteration, divided by mu."""

    rank: float
    target: float
    noise: float


def split(frame: Array, grid: PatchGrid, parameters: NramParameters) -> tuple[Array, Convergence]:
    data = grid.unfold(frame, np.float32)
    mu = parameters.penalty * max(data.shape) ** 0.5
    # The paper's lambda = sparsity / sqrt(min(m, n)) and C = sqrt(min(m, n)) / 2.5 only act as a product.
    weights = _Weights(
        rank=1 / mu,
        target=parameters.sparsity / 2.5 / mu,
        noise=parameters.noise_weight / min(data.shape) ** 0.5 / mu,
    )
    if _background_settles_at_once(weights, len(data), parameters):
        return _solve_with_held_background(data, weights, parameters)
    return _solve_in_full(grid.unfold(frame), weights, parameters)


def _solve_in_full(data: Array, weights: _Weights, parameters: NramParameters) -> tuple[Array, Convergence]:
    """The paper's ADMM. `dual` is Y / mu, and `decay` is the first mu over the present one."""
    target, noise, dual = (np.zeros_like(data) for _ in range(3))
    spectrum, decay, size = np.zeros(min(data.shape)), 1.0, np.linalg.norm(data)
    iterations = Iterations(parameters.tol, parameters.max_iterations)
    for _ in iterations:
        rule = partial(shrink_gamma_norm, start=spectrum, weight=weights.rank * decay, gamma=parameters.gamma)
        background, spectrum = shrink_spectrum(data - target - noise + dual, rule)
        rest = data - background + dual
        value = rest - noise
        target = soft_threshold(value, weights.target * decay / (np.abs(value) + parameters.epsilon))
        noise = group_threshold(rest - target, weights.noise * decay, axis=1)
        gap = data - background - target - noise
        dual, decay = (dual + gap) / parameters.growth, decay / parameters.growth
        iterations.record(float(np.linalg.norm(gap) / size))
    return target, iterations.convergence


def _solve_with_held_background(
    data: Array, weights: _Weights, parameters: NramParameters
) -> tuple[Array, Convergence]:
    """The same iterations, with the background of the first. `data` is overwritten."""
    decay, size = 1.0, float(np.linalg.norm(data))
    rule = partial(shrink_gamma_norm, start=0.0, weight=weights.rank, gamma=parameters.gamma)
    data -= shrink_spectrum(data, rule)[0]
    steps = SupportSteps(data, weights.target, parameters.epsilon)
    iterations = Iterations(parameters.tol, parameters.max_iterations)
    for _ in iterations:
        iterations.record(steps.step(weights.target * decay, weights.noise * decay, parameters.growth) / size)
        decay /= parameters.growth
    return steps.target(), iterations.convergence


def _background_settles_at_once(weights: _Weights, patches: int, parameters: NramParameters) -> bool:
    """Whether B, its rank and T's support are all fixed by the first iteration.

    The noise step keeps each patch of Y no longer than beta. That bounds all that later steps can add to
    a patch of B, or to an entry of T that is zero.
    """
    growth, gamma = parameters.growth, parameters.gamma
    push = (2 * growth + 1) * weights.noise
    cut = weights.rank * (1 + gamma) / gamma
    rank_holds = push * patches**0.5 < cut / 2
    support_holds = push * (push + parameters.epsilon) < weights.target
    drift = weights.noise + cut * (gamma / (gamma + cut)) ** 2
    return rank_holds and support_holds and drift * growth < 0.03 * (growth - 1)


def shrink_gamma_norm(values: Array, start: Array | float, weight: float, gamma: float) -> Array:
    """A fixed point of the gamma-norm's linearised proximal step, reached from `start`."""
    shrunk = np.zeros_like(values) + start
    for _ in range(100):
        shrunk, last = np.maximum(values - weight * (1 + gamma) * gamma / (gamma + shrunk) ** 2, 0), shrunk
        if np.sum((shrunk - last) ** 2) < 1e-6:
            break
    return shrunk


DETECTOR = patch_detector(
    NramParameters,
    split,
    summary="Non-convex rank and reweighted L1 on patches: the fastest, with few false alarms on edges.",
    citation="Zhang, Peng, Zhang, Cao and Peng (2018), Remote Sensing 10(11), 1821",
)
