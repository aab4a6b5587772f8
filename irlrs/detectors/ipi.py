"""IPI: robust PCA of the patch matrix, by the inexact augmented Lagrange method.

minimise |B|_* + lambda |T|_1   subject to   D = B + T
"""

import numpy as np

from irlrs.arrays import Array
from irlrs.detectors.contract import Convergence
from irlrs.detectors.iteration import Iterations
from irlrs.detectors.patch_image import Growth, PatchParameters, Tolerance, patch_detector
from irlrs.kernels.patches import PatchGrid
from irlrs.kernels.proximal import soft_threshold
from irlrs.kernels.spectral import singular_values, threshold_spectrum


class IpiParameters(PatchParameters):
    tol: Tolerance = 3e-4
    growth: Growth = 1.5


def split(frame: Array, grid: PatchGrid, parameters: IpiParameters) -> tuple[Array, Convergence]:
    data = grid.unfold(frame, np.float32)
    weight, top = parameters.sparsity / min(data.shape) ** 0.5, float(singular_values(data)[0])
    mu, size = 1.25 / top, np.linalg.norm(data)
    target, dual = np.zeros_like(data), data / (max(top, float(data.max()) / weight) * mu)
    iterations = Iterations(parameters.tol, parameters.max_iterations, 1e-6)
    for _ in iterations:
        background = threshold_spectrum(data - target + dual, 1 / mu)
        target = soft_threshold(data - background + dual, weight / mu)
        gap = data - background - target
        dual, mu = (dual + gap) / parameters.growth, mu * parameters.growth
        iterations.record(float(np.linalg.norm(gap) / size))
    return target, iterations.convergence


DETECTOR = patch_detector(
    IpiParameters,
    split,
    summary="Nuclear norm and L1 on patches: finds nearly every target, and some clutter too.",
    citation="Gao, Meng, Yang, Wang, Zhou and Hauptmann (2013), IEEE Trans. Image Processing 22(12), 4996",
)
