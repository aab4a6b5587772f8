"""The background of a moving camera's frame, from its aligned neighbours."""

from functools import reduce

import numpy as np

from irlrs.arrays import Array
from irlrs.detectors.contract import FrameBlock
from irlrs.kernels.alignment import LEAST_MATCH, Template, align, pyramid, warp
from irlrs.kernels.smoothing import blur, box_mean
from irlrs.kernels.stacks import lone_pixels, median_of_valid

REFERENCES = 3  # on each side of a frame
_SHADING = 21  # pixels: anything wider is shading, which belongs to the optics as much as to the scene
_RIM = 2  # pixels at a frame's edge, which sensors and filters both get wrong
_CUT_MATCH = 0.6  # across a scene cut the match falls below this share of that in the steps beside it


class Scene:
    """A block's frames, each prepared when first needed and dropped when the work has moved past it."""

    def __init__(self, block: FrameBlock, lag: int) -> None:
        self.block, self.lag = block, lag
        frames = block.values
        repeats = [np.array_equal(frames[index - 1], frames[index]) for index in range(1, len(frames))]
        self.exposure = np.cumsum([0, *(not repeat for repeat in repeats)])  # equal for repeated frames
        self._details: dict[int, tuple[Array, Array]] = {}
        self._steps: dict[int, tuple[Array, float]] = {}
        self._pyramid: tuple[int, list[tuple[int, Array]]] = (-1, [])

    def neighbours(self, index: int, spacing: int, count: int) -> list[int]:
        """Up to `count` frames on each side, `spacing` apart, that repeat neither `index` nor each other."""
        wanted = (index + side * spacing * step for step in range(count, 0, -1) for side in (-1, 1))
        distinct = {self.exposure[at]: at for at in wanted if 0 <= at < len(self.exposure)}
        return sorted(at for exposure, at in distinct.items() if exposure != self.exposure[index])

    def map_between(self, start: int, end: int) -> Array:
        steps = [self._step(index)[0] for index in range(max(start, end), min(start, end), -1)]
        forward = reduce(np.matmul, steps, np.eye(3))
        return forward if start <= end else np.linalg.inv(forward)

    def camera_shift(self, index: int) -> Array:
        """How far the middle of the frame before has moved; NaN at a scene cut."""
        if index == 0:
            return np.zeros(2)
        affine, match = self._step(index)
        if match < _CUT_MATCH * self._match_beside(index) > _CUT_MATCH**2:
            return np.full(2, np.nan)
        middle = (np.array(self.block.values.shape[1:]) - 1) / 2
        return affine[:2, :2] @ middle + affine[:2, 2] - middle

    def separate(self, index: int) -> tuple[Array, Array]:
        """The frame's detail as (background, residual). The residual is NaN where the background is unknown."""
        references = self._references(index)
        pattern = _detail(self._bad_pixels([index, *references]))
        frame = self._prepared(index)[0] - pattern
        template, aligned = Template(frame), []
        for other in references:
            image = self._prepared(other)[0] - pattern
            affine, match, gain = template.fit(image, self.map_between(index, other), 3)
            aligned.append((match, affine, gain, image))
        least = max([LEAST_MATCH, *(0.7 * match for match, *_ in aligned)])
        stack = [
            np.float32(gain) * warp(image, affine) for match, affine, gain, image in aligned if match >= least
        ]
        # A bare sky gives nothing to align on, and any spot in it may be moving with the camera.
        background = median_of_valid(np.stack(stack)) if stack else np.zeros_like(frame)
        for stale in [at for at in self._details if at <= index - REFERENCES * self.lag]:
            del self._details[stale]
        return background, frame - background

    def _references(self, index: int) -> list[int]:
        """A sequence too short for the lag uses a shorter one."""
        for spacing in range(self.lag, 0, -1):
            references = self.neighbours(index, spacing, REFERENCES)
            if len(references) >= REFERENCES:
                break
        return references

    def _bad_pixels(self, frames: list[int]) -> Array:
        """What stands out at one pixel of the sensor in every one of these frames."""
        spikes = [self._prepared(index)[1] for index in frames]
        return np.maximum(reduce(np.minimum, spikes), 0) + np.minimum(reduce(np.maximum, spikes), 0)

    def _prepared(self, index: int) -> tuple[Array, Array]:
        if index not in self._details:
            frame, valid = self.block.values[index], self.block.valid[index]
            frame = (frame - frame.mean()).astype(np.float32)
            detail = _detail(frame)
            detail[:_RIM] = detail[-_RIM:] = detail[:, :_RIM] = detail[:, -_RIM:] = np.nan
            if not valid.all():  # lone holes are filled well enough to align on
                detail[box_mean(valid, 3) < 0.7] = np.nan
            self._details[index] = detail, lone_pixels(frame)
        return self._details[index]

    def _step(self, index: int) -> tuple[Array, float]:
        """The map from the frame before, and how well the two match."""
        if index not in self._steps:
            held, before = self._pyramid
            before = before if held == index - 1 else pyramid(self._prepared(index - 1)[0])
            self._pyramid = index, pyramid(self._prepared(index)[0])
            self._steps[index] = align(before, self._pyramid[1])
        return self._steps[index]

    def _match_beside(self, index: int) -> float:
        near = range(max(index - 3, 1), min(index + 4, len(self.exposure)))
        return max(
            (self._step(at)[1] for at in near if self.exposure[at] != self.exposure[at - 1]), default=0.0
        )


def _detail(frame: Array) -> Array:
    shading = box_mean(box_mean(frame, _SHADING), _SHADING)
    return blur(frame, 0.6) - shading
