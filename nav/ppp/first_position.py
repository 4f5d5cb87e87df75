"""Positions from code alone, to linearise about."""

import numpy as np

from nav.gnss.precise import TRAVEL_S, PreciseModel
from sensors.arrays import Floats, Ints
from sensors.geodesy import SEMI_MAJOR_M
from sensors.signals import LIGHT_MPS

_ZENITH_M, _OUTLIER_M, _HIGHEST_M = 2.4, 10.0, 1e5


def code_positions(model: PreciseModel, time_ns: Ints, epoch: Ints, satellite: Ints, code_m: Floats) -> Floats:
    """From one code of each satellite, starting at the Earth's centre. NaN for an epoch with fewer than four."""
    position, velocity = model.orbits.at(time_ns, epoch, satellite, TRAVEL_S)
    range_m = code_m + model.clocks.at(time_ns[epoch], satellite)[0] - 2 * np.sum(position * velocity, 1) / LIGHT_MPS
    position = position + velocity * (TRAVEL_S - range_m / LIGHT_MPS)[:, None]
    known = np.isfinite(position).all(axis=1)
    epoch, position, range_m = epoch[known], position[known], range_m[known]
    state, weight = np.zeros((len(time_ns), 4)), np.ones(len(epoch))
    for round_ in range(12):
        sight = state[epoch, :3] - position
        distance = np.linalg.norm(sight, axis=1)
        design = np.column_stack([sight / distance[:, None], np.ones(len(epoch))])
        residual = range_m - distance - state[epoch, 3]
        if round_ > 5:  # by now it is near the ground
            sine = np.clip(-np.sum(design[:, :3] * state[epoch, :3], axis=1) / SEMI_MAJOR_M, 0.05, 1)
            residual -= _ZENITH_M / sine
            weight = sine**2 / (1 + (residual / _OUTLIER_M) ** 2)
        normal = np.zeros((len(time_ns), 4, 5))
        np.add.at(normal, epoch, (weight[:, None] * design)[:, :, None] * np.c_[design, residual][:, None])
        state += np.linalg.solve(normal[:, :, :4] + 1e-9 * np.eye(4), normal[:, :, 4:])[:, :, 0]
    solved = np.bincount(epoch, minlength=len(time_ns)) >= 4
    solved &= np.abs(np.linalg.norm(state[:, :3], axis=1) - SEMI_MAJOR_M) < _HIGHEST_M
    return np.where(solved[:, None], state[:, :3], np.nan)
