"""At rest the velocity is zero, and the gyros read their bias and the Earth's rate.

A quiet IMU is not enough, since a smooth cruise is quiet too. The filter must also know that the speed is small, or
else allow it to be zero while the vibration is far below what this vehicle shows on the move.
"""

import math
from collections import deque

import numpy as np

from nav.estimation import Rows
from nav.fusion.inertial import Inertial
from nav.ins.mechanization import ATTITUDE, EARTH_RATE, GYRO_BIAS, STATES, VELOCITY
from nav.ins.strapdown import Stretch
from sensors.arrays import Floats
from sensors.time import SECOND
from sensors.tune import T

_SPAN_NS = round(T("ss", 0.7) * SECOND)
_STEADY_RADPS, _STEADY_MPS2 = T("sr", 0.004), T("sf", 0.06)  # how far a stretch's mean may stray, beyond its own noise
_CREEP_MPS = 0.05
_CALM = T("calm", 0.3)  # of the vibration on the move
_SIGMA_MPS = T("zs", 0.01)
_JACOBIAN = np.vstack([np.eye(3, STATES, VELOCITY), np.eye(3, STATES, GYRO_BIAS)])


class Standstill:
    def __init__(self) -> None:
        self._recent: deque[tuple[int, Stretch]] = deque()
        self._moving_shake = 0.0

    def measure(self, vehicle: Inertial) -> Rows | None:
        stretch, recent = vehicle.stretch, self._recent
        if stretch is None:
            recent.clear()
        elif stretch.duration_s > 0:
            recent.append((vehicle.time_ns, stretch))
            while len(recent) > 3 and vehicle.time_ns - recent[0][0] >= _SPAN_NS:
                recent.popleft()
        _, mean, cov = vehicle.filter.belief
        velocity = mean[VELOCITY : VELOCITY + 3]
        speed, doubt = math.hypot(*velocity.tolist()), math.sqrt(cov[3, 3] + cov[4, 4] + cov[5, 5])
        vehicle.standing = False
        if stretch is None or len(recent) < 3:
            return None
        shake = math.hypot(*stretch.shake[3:].tolist())
        if speed > 2.0 + 3 * doubt:
            self._moving_shake += (shake - self._moving_shake) * min(stretch.duration_s / 20, 1.0)
        if speed > _CREEP_MPS + 3 * doubt:
            return None
        known = doubt < 3 * _CREEP_MPS
        if not (known or shake < _CALM * self._moving_shake):
            return None

        noise = stretch.shake * math.sqrt(vehicle.strapdown.period_ns / SECOND / max(stretch.duration_s, 0.02))
        if not self._steady(noise):
            return None
        rate, jacobian, earth = stretch.rate_radps - mean[GYRO_BIAS : GYRO_BIAS + 3], _JACOBIAN, EARTH_RATE[2]
        if vehicle.aligned:
            rotation, jacobian = vehicle.strapdown.rotation, jacobian.copy()
            rate, earth = rate - rotation[2] * EARTH_RATE[2], 0.0
            jacobian[3:, ATTITUDE], jacobian[3:, ATTITUDE + 1] = (
                EARTH_RATE[2] * -rotation[1],
                EARTH_RATE[2] * rotation[0],
            )
        sigma = np.concatenate([np.full(3, _SIGMA_MPS), np.hypot(noise[:3], 2e-4 + 5 * earth)])
        spread = np.sqrt(cov.diagonal()[GYRO_BIAS : GYRO_BIAS + 3] + sigma[3:] ** 2)
        if (np.abs(rate) > _STEADY_RADPS + 3 * spread).any():
            return None
        if vehicle.aligned and not self._unaccelerated(vehicle, noise):
            return None
        vehicle.standing = True
        return Rows(vehicle.states, jacobian, np.concatenate([-velocity, rate]), sigma, knee=3.0)

    def _steady(self, noise: Floats) -> bool:
        means = np.array([np.concatenate([stretch.rate_radps, stretch.force_mps2]) for _, stretch in self._recent])
        limit = np.repeat([_STEADY_RADPS, _STEADY_MPS2], 3) + 2.5 * noise
        return bool((np.abs(means - means.mean(0)) < limit).all())

    def _unaccelerated(self, vehicle: Inertial, noise: Floats) -> bool:
        return bool((np.abs(vehicle.body_motion()[0][2]) < 2 * _STEADY_MPS2 + 3 * noise[3:]).all())
