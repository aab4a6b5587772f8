"""Links detections in successive frames into tracks."""

import numpy as np

from irlrs.arrays import Array
from irlrs.kernels.jit import jit

_LONGEST_GAP = 20  # frames for which a track waits for its next detection
_FIRST_GAP = 3  # the same for a track of one detection, which has no velocity yet
_FIRST_REACH = 16.0  # pixels from that one detection
_REACH = 5.0  # pixels from the predicted place, for a slow target that was seen in the frame before
_SMOOTHING = 4  # steps that the velocity averages over

# The columns of a track's state.
_Y, _X, _SPEED_Y, _SPEED_X, _SEEN, _COUNT, _ID = range(7)


def link_tracks(time: Array, y: Array, x: Array, camera_shift: Array) -> Array:
    """A track id for each detection, from 0 in order of first appearance.

    The detections are sorted by `time`, a frame index. `camera_shift` is (frames, 2): how far the scene
    moved in (y, x) since the frame before, and NaN at a scene cut, which no track crosses.
    """
    time = np.asarray(time, np.int64)
    shift = np.asarray(camera_shift, np.float64).reshape(-1, 2)
    is_cut = ~np.isfinite(shift).all(axis=1)
    drift = np.cumsum(np.where(is_cut[:, None], 0, shift), axis=0)[time]
    return _link(time, np.cumsum(is_cut)[time], y - drift[:, 0], x - drift[:, 1])


@jit
def _link(time: Array, scene: Array, y: Array, x: Array) -> Array:
    """Each frame's detections go to the tracks that predict them best, one to one. Places are steadied."""
    ids = np.full(len(time), -1, np.int64)
    tracks = np.empty((len(time), 7))  # only the first `live` rows are ever touched
    live = started = stop = 0
    while stop < len(time):
        start, now = stop, time[stop]
        while stop < len(time) and time[stop] == now:
            stop += 1
        live = _drop_lost(tracks, live, now) if scene[start] == scene[max(start - 1, 0)] else 0
        for _, row, found in _pairs(tracks[:live], now, y[start:stop], x[start:stop]):
            if ids[start + found] < 0 and tracks[row, _SEEN] < now:
                ids[start + found] = int(tracks[row, _ID])
                _extend(tracks[row], now, y[start + found], x[start + found])
        for found in range(start, stop):
            if ids[found] < 0:
                track = tracks[live]
                track[_Y], track[_X], track[_SPEED_Y], track[_SPEED_X] = y[found], x[found], 0.0, 0.0
                track[_SEEN], track[_COUNT], track[_ID] = now, 1, started
                ids[found] = started
                live, started = live + 1, started + 1
    return ids


@jit
def _drop_lost(tracks: Array, live: int, now: int) -> int:
    kept = 0
    for row in range(live):
        if now - tracks[row, _SEEN] <= (_LONGEST_GAP if tracks[row, _COUNT] > 1 else _FIRST_GAP):
            for column in range(tracks.shape[1]):
                tracks[kept, column] = tracks[row, column]
            kept += 1
    return kept


@jit
def _pairs(tracks: Array, now: int, y: Array, x: Array) -> list[tuple[float, int, int]]:
    """(cost, track, detection) for each detection within a track's reach, cheapest first."""
    pairs = []
    for row in range(len(tracks)):
        track = tracks[row]
        gap = now - track[_SEEN]
        step_y, step_x = gap * track[_SPEED_Y], gap * track[_SPEED_X]
        reach = _REACH + 0.25 * gap + 0.5 * np.hypot(step_y, step_x) if track[_COUNT] > 1 else _FIRST_REACH
        for found in range(len(y)):
            dy, dx = y[found] - track[_Y], x[found] - track[_X]
            if abs(dy) > reach + abs(step_y):
                continue
            # A target that stopped is not seen, and comes back near where it was lost.
            miss = min(np.hypot(dy - step_y, dx - step_x), np.hypot(dy, dx) + 1.0)
            if miss <= reach:
                pairs.append((miss + 0.5 * gap + (0.0 if track[_COUNT] > 1 else _REACH), row, found))
    pairs.sort()
    return pairs


@jit
def _extend(track: Array, now: int, y: float, x: float) -> None:
    gap = now - track[_SEEN]
    weight = min(1.0, gap / min(track[_COUNT], _SMOOTHING))
    track[_SPEED_Y] += weight * ((y - track[_Y]) / gap - track[_SPEED_Y])
    track[_SPEED_X] += weight * ((x - track[_X]) / gap - track[_SPEED_X])
    track[_Y], track[_X], track[_SEEN] = y, x, now
    track[_COUNT] += 1
