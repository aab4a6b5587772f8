"""8-connected objects. Each tile finds its pieces, and pieces that touch across a border are joined."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from irlrs.arrays import Array

#: `y` and `x` are the centroid of the object's pixels, and `first_x` is its first pixel in its top row.
OBJECT = np.dtype(
    [(name, "i4") for name in ("material", "time", "y_start", "y_stop", "x_start", "x_stop", "first_x")]
    + [("area", "i8"), ("y", "f8"), ("x", "f8"), ("peak", "f4")]
)
_EIGHT_CONNECTED = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Pieces:
    objects: Array  # of dtype OBJECT
    rim: Array  # (pixel, 3): y, x and row in `objects` of the object pixels on the tile's border


def find_pieces(mask: Array, score: Array, origin: tuple[int, int, int]) -> Pieces:
    """The objects of a (material, time, y, x) tile whose first pixel is at `origin` = (time, y, x)."""
    tables, rims, found = [np.empty(0, OBJECT)], [np.empty((0, 3), np.int64)], 0
    height, width = mask.shape[2:]
    for material, time in np.argwhere(mask.any(axis=(2, 3))):
        y, x = np.divmod(np.flatnonzero(mask[material, time]), width)
        top, left = y[0], x.min()  # masks are mostly empty: label only the box that holds pixels
        labels, count = ndimage.label(
            mask[material, time, top : y[-1] + 1, left : x.max() + 1], _EIGHT_CONNECTED
        )
        label = labels[y - top, x - left] - 1
        pixels = np.empty(len(y), OBJECT)
        pixels["material"], pixels["time"], pixels["area"] = material, time + origin[0], 1
        pixels["y"] = pixels["y_start"] = y + origin[1]
        pixels["x"] = pixels["x_start"] = pixels["first_x"] = x + origin[2]
        pixels["y_stop"], pixels["x_stop"] = pixels["y_start"] + 1, pixels["x_start"] + 1
        pixels["peak"] = score[material, time, y, x]
        tables.append(_combine(pixels, label))
        on_rim = (y == 0) | (y == height - 1) | (x == 0) | (x == width - 1)
        rims.append(np.stack([y + origin[1], x + origin[2], label + found], axis=1)[on_rim])
        found += count
    return Pieces(np.concatenate(tables), np.concatenate(rims))


def join_pieces(tiles: Sequence[Pieces]) -> Array:
    """Whole objects, ordered by time, material and first pixel, whatever the tiling was."""
    objects = np.concatenate([tile.objects for tile in tiles])
    if len(tiles) > 1 and len(objects):
        starts = np.cumsum([0, *(len(tile.objects) for tile in tiles)])
        rim = np.concatenate([tile.rim + np.array([0, 0, starts[i]]) for i, tile in enumerate(tiles)])
        objects = _combine(objects, _touching_groups(objects, rim))
    return objects[np.lexsort([objects[name] for name in ("first_x", "y_start", "material", "time")])]


def _touching_groups(objects: Array, rim: Array) -> Array:
    y, x, piece = rim.T
    if not len(piece):
        return np.arange(len(objects))
    _, plane = np.unique(objects[["time", "material"]][piece], return_inverse=True)
    stride = x.max() + 2  # a spare column and row keep neighbours from wrapping round
    key = (plane * (y.max() + 2) + y) * stride + x
    order = np.argsort(key)
    key, piece = key[order], piece[order]
    pairs = []
    for step in (1, stride - 1, stride, stride + 1):
        at = np.searchsorted(key, key + step).clip(max=len(key) - 1)
        pairs.append(np.stack([piece, piece[at]])[:, key[at] == key + step])
    edges = np.concatenate(pairs, axis=1)
    graph = sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(len(objects),) * 2)
    return connected_components(graph, directed=False)[1]


def _combine(parts: Array, group: Array) -> Array:
    """Make one object of all the parts in each group."""
    order = np.lexsort([parts["first_x"], parts["y_start"], group])
    parts, starts = parts[order], np.flatnonzero(np.diff(group[order], prepend=-1))
    whole = parts[starts]
    whole["area"] = np.add.reduceat(parts["area"], starts)
    for name in ("y", "x"):
        # Sums of pixel positions are whole numbers: rounding makes the centroid the same for any tiling.
        whole[name] = np.add.reduceat(np.rint(parts[name] * parts["area"]), starts) / whole["area"]
    for name, extreme in (
        ("x_start", np.minimum),
        ("y_stop", np.maximum),
        ("x_stop", np.maximum),
        ("peak", np.maximum),
    ):
        whole[name] = extreme.reduceat(parts[name], starts)
    return whole
