"""A receiver's own positions, whose quality follows the number of satellites in view."""

import numpy as np

from nav.simulation.motion import turned
from nav.simulation.noise import Markov, generator
from nav.simulation.settings import Scenario
from sensors import geodesy
from sensors.arrays import Floats, Ints
from sensors.records import Solutions, Status
from sensors.time import SECOND

_SIGMA_M = np.array([np.nan, 1.5, 0.3, 0.01])  # north and east, by status
_SHAPE = np.array([1.0, 1.0, 2.0])
_VELOCITY_SIGMA_MPS = 0.03
_FOR_CODE, _FOR_FLOAT, _FOR_FIX, _TO_FIX_S = 4, 6, 8, 3.0
_STRETCH_S, _STRETCHES = 2, 50_000


class Positioner:
    def __init__(self, scenario: Scenario) -> None:
        self._settings, self._rng = scenario.solutions, generator(scenario.seed, "solutions")
        self._step = 1 / (scenario.rover.rate_hz * max(self._settings.correlation_s, 1e-9))
        self._slow, self._weak_s = Markov(self._rng, 3), -np.inf
        wrong = self._rng.random((_STRETCHES, 1)) < self._settings.outlier_share
        self._outliers_m = wrong * self._rng.normal(0, 2, (_STRETCHES, 3))

    def solve(self, time_ns: Ints, position: Floats, velocity: Floats, satellites: Ints) -> Solutions:
        """From the antenna's true motion in ECEF."""
        time_s, count = time_ns / SECOND, len(time_ns)
        weak_s = np.maximum.accumulate(np.where(satellites >= _FOR_FIX, self._weak_s, time_s))
        self._weak_s = weak_s[-1]
        status = np.sum([satellites >= _FOR_CODE, satellites >= _FOR_FLOAT, time_s - weak_s > _TO_FIX_S], axis=0)
        status = np.minimum(status, Status[self._settings.best.upper()])

        sigma, white = _SIGMA_M[status, None] * _SHAPE, self._rng.standard_normal((2, count, 3))
        error = sigma * (white[0] + self._slow.draw(np.full(count, self._step))) / 2**0.5
        error += self._outliers_m[time_ns // (_STRETCH_S * SECOND) % _STRETCHES]
        ned_from_ecef = geodesy.ned_from_ecef(position)
        velocity_sigma = np.tile(_SHAPE * (_VELOCITY_SIGMA_MPS if self._settings.velocity else np.nan), (count, 1))
        solutions = Solutions(
            time_ns,
            position + turned(ned_from_ecef.mT, error),
            sigma[:, :, None] ** 2 * np.eye(3),
            turned(ned_from_ecef, velocity) + velocity_sigma * white[1],
            velocity_sigma[:, :, None] ** 2 * np.eye(3),
            status,
            satellites.astype(np.float64),
            np.where(status > Status.CODE, time_s % 1, np.nan),
        )
        return solutions[status > Status.INERTIAL]
