"""Motion without an IMU: constant velocity, or none."""

from typing import NamedTuple

import numpy as np

from nav.estimation import Belief, Filter
from nav.ins.mechanization import vertical
from sensors.arrays import Floats, Ints
from sensors.time import SECOND

_ACCELERATION = 2.0, 0.7  # m/s^2 per root hertz, level and vertical
_STARTING = 0.3, 0.1  # the same while the IMU says that the vehicle stands
_UNKNOWN_M, _UNKNOWN_MPS = 100.0, 30.0
_ROWS = np.eye(9, 6)


class Point(NamedTuple):
    """A point on the vehicle, in the Earth's frame."""

    states: Ints
    pose: Floats
    """Five rows: position, velocity and `ecef_from_body`, which is NaN until it is known."""
    jacobian: Floats
    """Of position, velocity and a small rotation (nine rows), by `states`."""

    @property
    def position(self) -> Floats:
        position: Floats = self.pose[0]
        return position

    @property
    def velocity(self) -> Floats:
        velocity: Floats = self.pose[1]
        return velocity

    def position_cov(self, belief: Belief) -> Floats:
        size, jacobian = len(self.states), self.jacobian[:3]
        cov: Floats = jacobian.dot(belief.cov[:size, :size]).dot(jacobian.T)
        return cov


class Kinematic:
    """The antenna's position and velocity are the filter's first six states."""

    aligned = False
    standing = False

    def __init__(self, estimate: Filter, static: bool = False) -> None:
        self.filter = estimate
        self.time_ns = 0
        self.started = False
        self._static = static
        self._states = np.concatenate(
            [
                estimate.add(np.zeros(3), _UNKNOWN_M, "position"),
                estimate.add(np.zeros(3), 0.0 if static else _UNKNOWN_MPS, "velocity"),
            ]
        )

    @property
    def converged(self) -> bool:
        """Whether the motion's own states have little left to learn."""
        return False

    def start(self, time_ns: int, position: Floats) -> None:
        """Puts the antenna near here, with no confidence in that."""
        self.filter.transit(self.filter["position"], position, np.zeros((3, 3)), np.eye(3) * _UNKNOWN_M**2)
        self.time_ns, self.started = time_ns, True

    def advance(self, time_ns: int) -> None:
        dt, self.time_ns = (time_ns - self.time_ns) / SECOND, time_ns
        if dt > 0 and not self._static:
            transition, noise = self._dynamics(np.array([dt]))
            self.filter.transit(self._states, transition[0] @ self.filter.belief.mean[:6], transition[0], noise[0])

    def resume(self) -> None:
        """Ends a step."""

    def reopen(self, distance_m: float, speed_mps: float) -> None:
        """Admits that position and velocity may be this far off, whatever the filter thought."""
        self.filter.drift(self._states, np.repeat([distance_m, speed_mps], 3) ** 2)

    def antenna(self) -> Point:
        pose = np.full((5, 3), np.nan)
        pose[:2] = self.filter.belief.mean[:6].reshape(2, 3)
        return Point(self._states, pose, _ROWS)

    def output(self) -> Point:
        return self.antenna()

    def predict(self, row_ns: Ints) -> tuple[Floats, Floats]:
        """The output point's poses and their 9 x 9 covariances at later times."""
        transition, noise = self._dynamics((row_ns - self.time_ns) / SECOND)
        _, mean, cov = self.filter.belief
        poses, covs = np.full((len(row_ns), 5, 3), np.nan), np.zeros((len(row_ns), 9, 9))
        poses[:, :2] = (transition @ mean[:6]).reshape(-1, 2, 3)
        covs[:, :6, :6] = transition @ cov[:6, :6] @ transition.transpose(0, 2, 1) + noise
        return poses, covs

    def _dynamics(self, dt: Floats) -> tuple[Floats, Floats]:
        up = np.array(vertical(tuple(self.filter.belief.mean[:3]))[0])
        level, upright = (0.0, 0.0) if self._static else _STARTING if self.standing else _ACCELERATION
        density = level**2 * _ROWS[:3, :3] + (upright**2 - level**2) * up[:, None] * up
        dt = dt[:, None, None]
        noise = np.empty((len(dt), 6, 6))
        noise[:, :3, :3], noise[:, 3:, 3:] = density * dt**3 / 3, density * dt
        noise[:, :3, 3:] = noise[:, 3:, :3] = density * dt**2 / 2
        return _ROWS[:6] + np.eye(6, k=3) * dt, noise
