"""Grows a candidate of `spot` to its outline in the frame itself."""

import numpy as np
from scipy import ndimage

from irlrs.arrays import Array, Window
from irlrs.detectors.spot_candidates import Frame
from irlrs.detectors.verdict import joined_to, window_around
from irlrs.kernels.smoothing import blur

# Shares of the peak's contrast. The first is where the public data sets' labellers put a target's edge;
# the others are for a target that is joined to something else at that level.
_LEVELS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def grow(frame: Frame, y: int, x: int, scale: int) -> tuple[Window, Array, Array]:
    """A window around the candidate, its outline there, and the height above the local background."""
    window = window_around(y, x, 10 + 5 * scale, frame.image.shape)
    smooth, valid = blur(frame.image[window], 0.5), frame.valid[window]
    dy, dx = np.mgrid[window] - np.reshape((y, x), (2, 1, 1))
    distance = np.hypot(dy, dx)
    plane = np.stack([dy, dx, np.ones_like(dy)], axis=-1)

    def above(ring: Array) -> Array:
        if (ring & valid).sum() < 8:
            return smooth - smooth.min()
        level = smooth - plane @ np.linalg.lstsq(plane[ring & valid], smooth[ring & valid])[0]
        return level - np.median(level[ring & valid])

    def region(height: Array, core: Array, levels: tuple[float, ...]) -> Array:
        seed = int(np.where(core & valid, height, -np.inf).argmax())
        for level in levels:
            joined = joined_to((height >= level * height.flat[seed]) & valid, seed)
            if distance[joined].max() <= 5 + 4 * scale:
                break
        return joined

    # A first outline at half height places a closer ring, which gives a truer background.
    body = region(
        above((distance >= 4.5 * scale) & (distance < 7.5 * scale)), distance <= 1.5 * scale, _LEVELS[2:]
    )
    gap = ndimage.distance_transform_edt(~body)
    height = above((gap > 2) & (gap <= 5))
    outline = region(np.where(gap <= 4, height, -np.inf), body, _LEVELS)
    return window, ndimage.binary_fill_holes(outline), height
