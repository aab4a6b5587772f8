"""ASSTV-TLNMTQR: a block of frames as a low-rank, smooth background, a sparse target and noise.

minimise |Z|_2,1 + lambda_tv (|d_y B|_1 + |d_x B|_1 + delta |d_t B|_1) + lambda_s |T|_1 + lambda_n |N|_F^2
subject to   K = B + T + N,   Z = B
"""

from functools import partial

import numpy as np
from pydantic import Field

from irlrs.arrays import Array
from irlrs.detectors import patch_image as shared
from irlrs.detectors.contract import Convergence, FrameBlock, FrameDetector, FrameRule, Needs, Solution
from irlrs.detectors.iteration import Iterations
from irlrs.kernels.differences import DifferenceSplit, DifferenceSystem
from irlrs.kernels.proximal import soft_threshold
from irlrs.kernels.qr import shrink_core
from irlrs.kernels.tensor import map_fourier_slices

_WHITE = 255  # the paper's weights are for 8-bit grey levels
_RESIDUAL_FLOOR = 3e-7  # of the float32 FFTs


class AsstvParameters(FrameRule):
    frames: int = Field(3, ge=2, le=1000, description="Frames in a block, which is solved as one tensor.")
    rank: int = Field(180, ge=1, description="The background's highest rank; capped at the frame's size.")
    sparsity: shared.Sparsity = 6.0
    smoothness: float = Field(0.5, ge=0, le=1e6, description="Weight of the background's total variation.")
    temporal: float = Field(
        1.0, ge=0, le=1e6, description="Weight of variation in time, against that in space."
    )
    noise_weight: float = Field(100.0, gt=0, le=1e6, description="Weight of the noise's penalty.")
    polarity: shared.Polarity = "bright"
    penalty: float = Field(0.005, ge=1e-9, le=1e6, description="The first penalty mu.")
    growth: shared.Growth = 1.5
    max_penalty: shared.MaxPenalty = 1e7
    tol: shared.Tolerance = 1e-3
    max_iterations: shared.MaxIterations = 100

    def needs(self) -> Needs:
        return Needs(
            halo=16, frames=self.frames, full_block=True, least_frames=self.frames, bytes_per_value=120
        )


def split(data: Array, parameters: AsstvParameters) -> tuple[Array, Convergence]:
    """The target part of a float32 (time, y, x) block. Each dual is a multiplier divided by mu."""
    weight = parameters.sparsity / (max(data.shape[1:]) * len(data)) ** 0.5
    smoothness = [parameters.smoothness * share for share in (parameters.temporal, 1, 1)]
    system, variations = (
        DifferenceSystem(data.shape, 2),
        [DifferenceSplit(data.shape, axis) for axis in range(3)],
    )
    background, target, noise, data_dual, rank_dual, pull = (np.zeros_like(data) for _ in range(6))
    mu, size = parameters.penalty, np.linalg.norm(data)
    iterations = Iterations(parameters.tol, parameters.max_iterations, _RESIDUAL_FLOOR)
    for _ in iterations:
        decay = mu / min(mu * parameters.growth, max(parameters.max_penalty, mu))
        shrink = partial(shrink_core, rank=parameters.rank, weight=1 / mu)
        low_rank = map_fourier_slices(background - rank_dual, shrink)
        background = system.solve(data - target - noise + data_dual + low_rank + rank_dual + pull)
        rest = data - background + data_dual
        target = soft_threshold(rest - noise, weight / mu)
        pull.fill(0)
        for variation, strength in zip(variations, smoothness, strict=True):
            variation.step(background, strength / mu, decay, pull)
        rest -= target
        noise = rest * (mu / (mu + 2 * parameters.noise_weight))
        gap = rest - noise - data_dual
        data_dual, rank_dual = (data_dual + gap) * decay, (rank_dual + low_rank - background) * decay
        mu /= decay
        iterations.record(float(np.linalg.norm(gap) / size))
    return target, iterations.convergence


def solve(block: FrameBlock, parameters: AsstvParameters) -> Solution:
    if shared.is_flat(block.values):
        target, convergence = np.zeros(block.values.shape), Convergence()
    else:
        target, convergence = split(np.ascontiguousarray(block.values * _WHITE, np.float32), parameters)
    target = target[block.scored] / _WHITE
    background = block.values[block.scored] - target if block.background else None
    return Solution(shared.score_of(target, parameters.polarity), convergence, background)


DETECTOR = FrameDetector(
    parameters=AsstvParameters,
    solve=solve,
    summary="Tensor L2,1 and space-time total variation on blocks of frames: for bright targets.",
    citation="Zhao and Xu (2024), arXiv:2402.18003",
    gives_background=True,
)
