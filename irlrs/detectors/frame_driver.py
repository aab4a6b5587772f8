"""Runs any frame detector on raw frames: scaling, holes and constant frames are handled here, once."""

from dataclasses import replace
from typing import Any

import numpy as np

from irlrs.arrays import Array
from irlrs.detectors.contract import FrameBlock, FrameDetector, Parameters, Solution
from irlrs.kernels.holes import fill_holes


def intensity_limits(frames: Array) -> tuple[float, float]:
    """The lowest and highest finite value; (inf, -inf) if there is none, so that limits merge."""
    low, high = float(frames.min()), float(frames.max())
    if np.isfinite(low) and np.isfinite(high):
        return low, high
    finite = frames[np.isfinite(frames)]
    return float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))


def solve_frames(
    detector: FrameDetector[Any],
    parameters: Parameters,
    frames: Array,
    *,
    scored: slice | None = None,
    limits: tuple[float, float] | None = None,
    background: bool = False,
) -> Solution:
    """Score `frames[scored]`, of shape (time, y, x). A tile passes its whole frame's `limits`."""
    scored = scored or slice(0, len(frames))
    own_low, own_high = intensity_limits(frames)
    low, high = limits or (own_low, own_high)
    valid = np.isfinite(frames)
    if own_high > own_low and valid[scored].any():
        values = (frames.astype(np.float64) - low) / (high - low)
        if not valid.all():
            values = np.stack([fill_holes(*pair) for pair in zip(values, valid, strict=True)])
        solution = detector.solve(FrameBlock(values, valid, scored, background), parameters)
        score = solution.score if detector.calibrated else solution.score * (high - low)
        behind = None if solution.background is None else solution.background * np.float64(high - low) + low
    else:
        score, behind = np.zeros(frames[scored].shape), frames[scored]
        solution = Solution(score, camera_shift=np.zeros((len(score), 2)) if detector.tracked else None)

    def with_holes(image: Array) -> Array:
        return np.where(valid[scored], image.astype(np.float32, copy=False), np.float32(np.nan))

    behind = with_holes(behind) if background and behind is not None else None
    return replace(solution, score=with_holes(score), background=behind)
