"""Positions from code alone, good to some metres, for any orbits and any number of epochs at once."""

from collections.abc import Callable

import numpy as np

from sensors.arrays import Floats, Ints
from sensors.geodesy import to_ecef, to_geodetic

Model = Callable[[Ints, Floats], tuple[Floats, Floats]]
"""For some epochs and a position for each: the unit vectors from the satellites, and the codes less their model.

Both are indexed [epoch, satellite], and a code is NaN where there is none.
"""

_LEAST_SATELLITES = 4
_ROUNDS, _REWEIGHTINGS = 12, 6
_KNEE_M, _SETTLED_M, _WORST_MISS_M, _HIGHEST_M = 10.0, 30.0, 100.0, 1e5


def below(satellites_ecef_m: Floats) -> Floats:
    """The ground below the middle of each epoch's satellites: a first guess. NaN where an epoch has none."""
    known = np.isfinite(satellites_ecef_m[..., :1])
    count = known.sum(axis=1)
    middle = np.where(known, satellites_ecef_m, 0).sum(axis=1) / np.where(count, count, np.nan)
    return to_ecef(to_geodetic(middle) * (1, 1, 0))


def single_points(model: Model, guesses: Floats) -> Floats:
    """One position for each guess. NaN for an epoch without four satellites that agree on a place near the ground."""
    positions, found = guesses.copy(), np.full(guesses.shape, np.nan)
    epochs = np.flatnonzero(np.isfinite(guesses[:, 0]))
    for _ in range(_ROUNDS):
        if not len(epochs):
            break
        sight, code_m = model(epochs, positions[epochs])
        enough = np.isfinite(code_m).sum(axis=1) >= _LEAST_SATELLITES
        if not len(epochs := epochs[enough]):
            break
        step, miss_m = _robust_step(sight[enough], code_m[enough])
        positions[epochs] += step
        settled = np.linalg.norm(step, axis=1) < _SETTLED_M
        sound = settled & (miss_m < _WORST_MISS_M) & (np.abs(to_geodetic(positions[epochs])[:, 2]) < _HIGHEST_M)
        found[epochs[sound]] = positions[epochs[sound]]
        epochs = epochs[~settled]
    return found


def _robust_step(sight: Floats, code_m: Floats) -> tuple[Floats, Floats]:
    """Least squares for position and clock with Cauchy's weights. Also gives each epoch's median miss."""
    there = np.isfinite(code_m)
    design = np.where(there[..., None], np.dstack([sight, there]), 0.0)
    code_m, count, weight = np.where(there, code_m, 0.0)[..., None], there.sum(axis=1, keepdims=True), 1.0 * there
    middle = np.hstack([(count - 1) // 2, count // 2])
    for _ in range(_REWEIGHTINGS):
        weighted = design.mT * weight[:, None]
        step = np.linalg.pinv(weighted @ design, hermitian=True) @ (weighted @ code_m)
        miss_m = np.where(there, np.abs(code_m - design @ step)[..., 0], np.inf)
        median_m = np.take_along_axis(np.sort(miss_m), middle, axis=1).mean(axis=1, keepdims=True)
        weight = 1 / (1 + (miss_m / np.maximum(median_m, _KNEE_M)) ** 2)
    return step[:, :3, 0], median_m[:, 0]
