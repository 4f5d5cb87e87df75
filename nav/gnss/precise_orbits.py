"""Satellite positions and clocks between the epochs of precise products."""

import numpy as np

from sensors.arrays import Floats, Ints
from sensors.geodesy import EARTH_RATE_RADPS
from sensors.products import Grid
from sensors.signals import LIGHT_MPS, SATELLITE_SLOTS
from sensors.time import SECOND

_NODES = 10  # of the orbit's polynomial
_LONGEST_STEP_NS = 1800 * SECOND  # a longer one is a gap
_MARGIN_NS = SECOND  # a signal that arrives at the first epoch left just before it
_HALF_STEP_S = 0.005  # of the difference that gives the velocity
_LEAST_FOR_WANDER = 20
_WANDER_M2PS = 0.02**2 / 30  # of a poor clock, as a random walk; for one whose own values are too few to tell


def _columns(grid: Grid) -> Ints:
    """By satellite; one that is absent gets the column after the last."""
    columns = np.full(SATELLITE_SLOTS, len(grid.satellites))
    columns[grid.satellites] = np.arange(len(grid.satellites))
    return columns


def _turned(vectors: Floats, angle: Floats) -> Floats:
    """About the z axis."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=-1)


class PreciseOrbits:
    """Lagrange interpolation in a frame that does not spin with the Earth, where an orbit is smoother."""

    def __init__(self, grid: Grid) -> None:
        self._time_ns, self._column = grid.time_ns, _columns(grid)
        spin = EARTH_RATE_RADPS * (grid.time_ns - grid.time_ns[0]) / SECOND
        self._nodes = np.pad(_turned(grid.values, spin[:, None]), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        self._runs = np.r_[0, np.flatnonzero(np.diff(grid.time_ns) > _LONGEST_STEP_NS) + 1, len(grid)]

    def at(self, time_ns: Ints, epoch: Ints, satellite: Ints, earlier_s: float = 0.0) -> tuple[Floats, Floats]:
        """Position and inertial velocity `earlier_s` before `time_ns[epoch]`, in the ECEF axes of `time_ns[epoch]`."""
        times = self._time_ns
        if len(times) < _NODES:
            return np.full((len(epoch), 3), np.nan), np.full((len(epoch), 3), np.nan)
        before = np.maximum(times.searchsorted(time_ns + _MARGIN_NS) - 1, 0)
        run = self._runs.searchsorted(before, side="right")
        first, end = self._runs[run - 1], self._runs[run]
        inside = (
            (end - first >= _NODES) & (time_ns > times[first] - _MARGIN_NS) & (time_ns < times[end - 1] + _MARGIN_NS)
        )
        window = np.maximum(np.clip(before - _NODES // 2 + 1, first, end - _NODES), 0)[:, None] + np.arange(_NODES)
        nodes_s = (times[window] - time_ns[:, None]) / SECOND + earlier_s
        itself = np.eye(_NODES, dtype=bool)
        spread = np.where(itself, 1, nodes_s[:, :, None] - nodes_s[:, None, :]).prod(axis=2)
        early, late = (
            np.where(itself, 1, step - nodes_s[:, None, :]).prod(axis=2) / spread
            for step in (-_HALF_STEP_S, _HALF_STEP_S)
        )
        weights = np.stack([(early + late) / 2, (late - early) / (2 * _HALF_STEP_S)], axis=1)
        weights[~inside] = np.nan
        state = weights[epoch] @ self._nodes[window[epoch], self._column[satellite][:, None]]
        state = _turned(state, -EARTH_RATE_RADPS * ((time_ns - times[0]) / SECOND)[epoch, None])
        return state[:, 0], state[:, 1]


class PreciseClocks:
    """Linear interpolation between each satellite's nearest values."""

    def __init__(self, grid: Grid) -> None:
        self._time_ns, self._column = grid.time_ns, _columns(grid)
        self._values_m = np.pad(grid.values * LIGHT_MPS, ((0, 0), (0, 1)), constant_values=np.nan)
        index, there = np.arange(len(grid), dtype=np.int32)[:, None], np.isfinite(self._values_m)
        self._last = np.maximum.accumulate(np.where(there, index, 0))
        self._next = np.minimum.accumulate(np.where(there, index, len(grid) - 1)[::-1])[::-1]
        # Each clock's wander shows in how its rate changes from step to step.
        self._wander_m2ps = np.full(self._values_m.shape[1], _WANDER_M2PS)
        for column in np.flatnonzero(there.sum(axis=0) >= _LEAST_FOR_WANDER):
            step_s = np.diff(grid.time_ns[there[:, column]]) / SECOND
            rate_mps = np.diff(self._values_m[there[:, column], column]) / step_s
            squares = np.diff(rate_mps) ** 2 / (1 / step_s[1:] + 1 / step_s[:-1])
            self._wander_m2ps[column] = np.median(squares) / 0.455  # the median of a squared normal variable

    def at(self, time_ns: Ints, satellite: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """The offset in metres, its rate, the variance of the interpolation, and the seconds that it bridges."""
        times, column = self._time_ns, self._column[satellite]
        row = np.clip(times.searchsorted(time_ns + _MARGIN_NS) - 1, 0, max(len(times) - 2, 0))
        left, right = self._last[row, column], self._next[np.minimum(row + 1, len(times) - 1), column]
        since_ns, until_ns = time_ns - times[left], times[right] - time_ns
        inside = (np.minimum(since_ns, until_ns) > -_MARGIN_NS) & (since_ns + until_ns <= _LONGEST_STEP_NS)
        step_s = np.where(inside & (right > left), (since_ns + until_ns) / SECOND, np.nan)
        rate_mps = (self._values_m[right, column] - self._values_m[left, column]) / step_s
        variance_m2 = self._wander_m2ps[column] * np.abs(since_ns / SECOND * until_ns / SECOND) / step_s
        return self._values_m[left, column] + rate_mps * since_ns / SECOND, rate_mps, variance_m2, step_s
