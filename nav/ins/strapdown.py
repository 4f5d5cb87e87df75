"""Runs the mechanization over IMU samples, and stops at any time between them.

A stop between samples holds the last one. When the next arrives, only the rest of its increment is used. So no
result waits for a later sample or depends on one, and nothing of the increment is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from nav.ins import mechanization as ins
from nav.ins.rotations import Vector, column, cross, dot, plus, store, times, vector
from sensors.arrays import Floats, Ints, kernel
from sensors.time import SECOND

# The rows of `memory`. Each has three entries for the gyros, then three for the accelerometers.
_LAST, _USED, _SHAKE, _FLOOR, _GAIN, _PEAK, _DENSITY, _SUM, _DYNAMICS, _TRAVEL, _MEAN = range(11)
# The entries of `clock`.
_SAMPLE_NS, _NOW_NS, _PERIOD_NS, _SAMPLES, _GAPS, _CLIPPED = range(6)

_SHAKE_S = 0.5  # how long the vibration level remembers
_SMOOTH_S = 0.05  # the same for the angular rate and the acceleration of a point
_UNSEEN = (0.1, 1.0)  # how far rate (rad/s) and force (m/s^2) may stray in a gap, or beyond the sensor's range
_LEAST_RANGE = (0.3, 15.0)  # a repeated peak below this is no saturation


class Stretch(NamedTuple):
    """What the IMU felt between two stops."""

    duration_s: float
    transition: Floats  # MOVING x DRIVING
    noise: Floats
    rate_radps: Floats  # the mean, as measured, in the IMU's frame
    force_mps2: Floats
    gained_ecef_mps: Floats
    velocity_lag_mps: Floats  # the mean velocity in the IMU's frame, less the last
    shake: Floats  # the sigma of each sensor's sample-to-sample vibration


class Strapdown:
    """`floor` and `gain` give each sensor's noise density as `hypot(floor, gain * vibration * sqrt(period))`."""

    def __init__(self, floor: Floats, gain: Floats) -> None:
        self.state = np.zeros(ins.STATES)
        self.rotation = np.eye(3)
        self._sensitivity = np.eye(ins.DRIVING, ins.MOVING)
        self._noise = np.zeros((ins.MOVING, ins.MOVING))
        self._memory = np.zeros((11, 6))
        self._memory[_FLOOR], self._memory[_GAIN] = floor, gain
        self._clock = np.zeros(6, np.int64)
        self._start_ns = 0

    @property
    def running(self) -> bool:
        return bool(self._clock[_SAMPLES])

    @property
    def sample_ns(self) -> int:
        return int(self._clock[_SAMPLE_NS])

    @property
    def period_ns(self) -> int:
        return int(self._clock[_PERIOD_NS])

    @property
    def faults(self) -> dict[str, int]:
        return {"gaps": int(self._clock[_GAPS]), "saturated": int(self._clock[_CLIPPED])}

    @property
    def dynamics(self) -> Floats:
        """The angular rate, then the acceleration without gravity, in the Earth's frame."""
        dynamics: Floats = self._memory[_DYNAMICS]
        return dynamics

    def face(self, rotation: Floats) -> None:
        """Sets `ecef_from_imu` afresh."""
        self.rotation = rotation.copy()
        _follow(self.state, self.rotation, self._memory[_LAST], self._memory[_DYNAMICS], 1.0)

    def restart(self, time_ns: int) -> None:
        """Begins a stretch from `state` and `rotation`, which the caller has set."""
        self._start_ns = self._clock[_NOW_NS] = time_ns
        _restart(self._sensitivity, self._noise, self._memory)

    def feed(
        self, time_ns: Ints, samples: Floats, averaged: bool, row_ns: Ints, cov: Floats, offset: Floats, antenna: bool
    ) -> tuple[Floats, Floats]:
        """Takes samples (rate, then force), and predicts a point's pose and covariance at the times `row_ns`.

        `cov` is the state's covariance at the start of the stretch. See `locate` for the point and the pose.
        """
        parts = self.state, self.rotation, self._sensitivity, self._noise, self._memory, self._clock
        return _feed(*parts, time_ns, samples, averaged, row_ns, cov, offset, antenna)

    def stop(self, time_ns: int) -> Stretch:
        """Moves on to a time at or after the last sample."""
        _hold(self.state, self.rotation, self._sensitivity, self._noise, self._memory, self._clock, time_ns)
        duration_s = (time_ns - self._start_ns) / SECOND
        felt = _felt(self.state, self.rotation, self._memory, duration_s)
        vectors = felt[0:3], felt[3:6], felt[6:9], felt[9:12], felt[12:]
        return Stretch(duration_s, self._sensitivity.T.copy(), self._noise.copy(), *vectors)


@kernel
def _felt(state: Floats, rotation: Floats, memory: Floats, duration_s: float) -> Floats:
    """A stretch's vectors, one after another."""
    felt = np.zeros(18)
    for i in range(6):
        felt[i], felt[12 + i] = memory[_SUM, i] / (duration_s or 1.0), math.sqrt(memory[_SHAKE, i])
    for i in range(3):
        felt[6 + i] = memory[_TRAVEL, i]
        if duration_s:
            felt[9 + i] = memory[_TRAVEL, 3 + i] / duration_s - dot(column(rotation, i), vector(state, ins.VELOCITY))
    return felt


@kernel
def _restart(sensitivity: Floats, noise: Floats, memory: Floats) -> None:
    for a in range(ins.DRIVING):
        for b in range(ins.MOVING):
            sensitivity[a, b] = 1.0 if a == b else 0.0
    noise.fill(0.0)
    memory[_SUM].fill(0.0)
    memory[_TRAVEL].fill(0.0)


@kernel
def _step(
    state: Floats,
    rotation: Floats,
    sensitivity: Floats,
    noise: Floats,
    memory: Floats,
    angle: Vector,
    speed: Vector,
    dt: float,
) -> None:
    gained = ins.mechanize(state, rotation, angle, speed, dt)
    ins.propagate_errors(sensitivity, noise, state, rotation, angle, speed, gained, memory[_DENSITY], dt)
    after = vector(state, ins.VELOCITY)
    for i in range(3):
        memory[_SUM, i] += angle[i]
        memory[_SUM, 3 + i] += speed[i]
        memory[_TRAVEL, i] += gained[i]
        memory[_TRAVEL, 3 + i] += (dot(column(rotation, i), after)) * dt


@kernel
def _set_density(memory: Floats, clock: Ints, time_ns: int) -> bool:
    """The noise for a step that ends at this time. Says whether it lies in a gap."""
    blind_s = (time_ns - clock[_SAMPLE_NS]) / SECOND
    gap = clock[_SAMPLES] > 1 and time_ns - clock[_SAMPLE_NS] > 3.5 * clock[_PERIOD_NS]
    for i in range(6):
        shaken = memory[_GAIN, i] ** 2 * memory[_SHAKE, i] * clock[_PERIOD_NS] / SECOND
        memory[_DENSITY, i] = memory[_FLOOR, i] ** 2 + shaken + (_UNSEEN[i // 3] ** 2 * blind_s**2 if gap else 0.0)
    return bool(gap)


@kernel
def _hold(
    state: Floats, rotation: Floats, sensitivity: Floats, noise: Floats, memory: Floats, clock: Ints, time_ns: int
) -> None:
    dt = (time_ns - clock[_NOW_NS]) / SECOND
    if dt > 0 and clock[_SAMPLES] > 0:
        _set_density(memory, clock, time_ns)
        rate, force, zero = vector(memory[_LAST], 0), vector(memory[_LAST], 3), (0.0, 0.0, 0.0)
        _step(state, rotation, sensitivity, noise, memory, plus(zero, rate, dt), plus(zero, force, dt), dt)
        for i in range(6):
            memory[_USED, i] += memory[_LAST, i] * dt
    clock[_NOW_NS] = max(time_ns, clock[_NOW_NS])


@kernel
def _sample(
    state: Floats,
    rotation: Floats,
    sensitivity: Floats,
    noise: Floats,
    memory: Floats,
    clock: Ints,
    time_ns: int,
    sample: Floats,
    averaged: bool,
) -> None:
    last, used = memory[_LAST], memory[_USED]
    if clock[_SAMPLES] > 0:
        whole, dt = (time_ns - clock[_SAMPLE_NS]) / SECOND, max(time_ns - clock[_NOW_NS], 0) / SECOND
        gap = _set_density(memory, clock, time_ns)
        clock[_GAPS] += gap
        period_ns = time_ns - clock[_SAMPLE_NS] if not gap else 2 * clock[_PERIOD_NS]
        clock[_PERIOD_NS] += (period_ns - clock[_PERIOD_NS]) // min(clock[_SAMPLES], 20)
        clipped, blend = False, max(min(whole / _SHAKE_S, 0.2), 1 / max(clock[_SAMPLES] - 1, 1))
        for i in range(6):
            if sample[i] == last[i] and abs(sample[i]) >= max(memory[_PEAK, i], _LEAST_RANGE[i // 3]):
                memory[_DENSITY, i] += _UNSEEN[i // 3] ** 2 * 10
                clipped = True
            memory[_PEAK, i] = max(memory[_PEAK, i], abs(sample[i]))
            mean = sample[i] if averaged else 0.5 * (sample[i] + last[i])
            if clock[_SAMPLES] > 1:  # by the intervals' means, so that rates and their increments count alike
                memory[_SHAKE, i] += blend * (2 * (mean - memory[_MEAN, i]) ** 2 - memory[_SHAKE, i])
            memory[_MEAN, i] = mean
            # From here on `used` is the rest of the increment. What was held over a gap stands.
            used[i] = mean * dt if gap else mean * whole - used[i]
        clock[_CLIPPED] += clipped

        # Coning and sculling, for a rate and a force that change linearly.
        old_rate, old_force, rate, force = vector(last, 0), vector(last, 3), vector(sample, 0), vector(sample, 3)
        weight = 0.0 if gap else whole**2 / 12
        angle = plus(vector(used, 0), cross(old_rate, rate), weight)
        speed = plus(vector(used, 3), plus(cross(old_rate, force), cross(old_force, rate), 1.0), weight)
        _step(state, rotation, sensitivity, noise, memory, angle, speed, dt)
        _follow(state, rotation, sample, memory[_DYNAMICS], min(whole / _SMOOTH_S, 1.0))
    for i in range(6):
        last[i], used[i] = sample[i], 0.0
    clock[_SAMPLE_NS], clock[_NOW_NS] = time_ns, max(time_ns, clock[_NOW_NS])
    clock[_SAMPLES] += 1


@kernel
def _follow(state: Floats, rotation: Floats, sample: Floats, dynamics: Floats, blend: float) -> None:
    """Smooths the angular rate and the acceleration over the ground."""
    rate = times(rotation, ins.corrected(state, vector(sample, 0), 1.0, ins.GYRO_BIAS, ins.GYRO_SCALE))
    force = times(rotation, ins.corrected(state, vector(sample, 3), 1.0, ins.ACCEL_BIAS, ins.ACCEL_SCALE))
    rate, force = plus(rate, ins.EARTH_RATE, -1.0), plus(force, ins.gravity(vector(state, ins.POSITION)), 1.0)
    store(dynamics, 0, plus(vector(dynamics, 0), plus(rate, vector(dynamics, 0), -1.0), blend))
    store(dynamics, 3, plus(vector(dynamics, 3), plus(force, vector(dynamics, 3), -1.0), blend))


@kernel
def _feed(
    state: Floats,
    rotation: Floats,
    sensitivity: Floats,
    noise: Floats,
    memory: Floats,
    clock: Ints,
    time_ns: Ints,
    samples: Floats,
    averaged: bool,
    row_ns: Ints,
    cov: Floats,
    offset: Floats,
    antenna: bool,
) -> tuple[Floats, Floats]:
    poses, covs = np.empty((len(row_ns), 5, 3)), np.empty((len(row_ns), 9, 9))
    jacobian, k = np.empty((9, ins.STATES)), 0
    for row in range(len(row_ns) + 1):
        while k < len(time_ns) and (row == len(row_ns) or time_ns[k] <= row_ns[row]):
            _sample(state, rotation, sensitivity, noise, memory, clock, time_ns[k], samples[k], averaged)
            k += 1
        if row < len(row_ns):
            then, turned, carried, grown = state.copy(), rotation.copy(), sensitivity.copy(), noise.copy()
            _hold(then, turned, carried, grown, memory.copy(), clock.copy(), row_ns[row])
            ins.locate(then, turned, memory[_DYNAMICS], offset, antenna, poses[row], jacobian)
            _spread(jacobian, carried, grown, cov, covs[row])
    return poses, covs


@kernel
def _spread(jacobian: Floats, sensitivity: Floats, noise: Floats, cov: Floats, result: Floats) -> None:
    """The covariance of what the Jacobian gives now, from the state's covariance at the start of the stretch."""
    by_start, weighted = jacobian.copy(), np.empty(ins.STATES)
    for i in range(9):
        for a in range(ins.DRIVING):
            total = jacobian[i, a] if a >= ins.MOVING else 0.0
            for b in range(ins.MOVING):
                total += jacobian[i, b] * sensitivity[a, b]
            by_start[i, a] = total
    for i in range(9):
        for a in range(ins.STATES):
            total = 0.0
            for b in range(ins.STATES):
                total += cov[a, b] * by_start[i, b]
            weighted[a] = total
        for j in range(i + 1):
            total = 0.0
            for a in range(ins.STATES):
                total += weighted[a] * by_start[j, a]
            result[i, j] = total
        for a in range(ins.MOVING):
            total = 0.0
            for b in range(ins.MOVING):
                total += noise[a, b] * jacobian[i, b]
            for j in range(i + 1):
                result[i, j] += total * jacobian[j, a]
        for j in range(i):
            result[j, i] = result[i, j]
