"""What the IMU predicts for the measurements in each window, and the derivatives of that by every unknown.

The Earth is flat and still: over a window its rate and the local gravity pass for biases.
"""

from dataclasses import dataclass

import numpy as np

from nav.calibration.motion import skew, strapdown
from nav.calibration.windows import NODE_S, Windows
from sensors.arrays import Floats
from sensors.geodesy import STANDARD_GRAVITY_MPS2

# The unknowns of a window. Its accelerometer noise is a cosine series, so that slow errors do not bend the rest.
WAVES = 8
POSITION, VELOCITY, ATTITUDE, OWN_GYRO_BIAS = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
NOISE = slice(12, 12 + 3 * WAVES)
OWN = NOISE.stop
# The unknowns of the drive follow them.
GYRO_BIAS, ACCEL_BIAS, LEVER = (slice(OWN + i, OWN + i + 3) for i in (0, 3, 6))
GYRO_SCALE, ACCEL_SCALE, OFFSET, DRIFT, VELOCITY_DELAY, TRAVEL_Y, TRAVEL_Z, AXLE, SLIP, SQUAT = range(OWN + 9, OWN + 19)
UNKNOWNS = SQUAT + 1

_INERTIAL = np.r_[ATTITUDE, GYRO_BIAS, GYRO_SCALE, ACCEL_BIAS, ACCEL_SCALE]
_HALF_S = 2 * NODE_S  # of the central differences that give velocity and acceleration
CHECK_NODES = 20  # between the no-slip constraints


@dataclass(frozen=True)
class Prediction:
    gnss: Floats  # (w, epochs, 6, UNKNOWNS + 1): the derivatives, and last the value
    slip: Floats  # (w, checks, 2, UNKNOWNS + 1): the rear axle's velocity to the right and down
    attitude: Floats  # (w, nodes, 3, 3)
    velocity: Floats  # (w, nodes, 3): the IMU's, in its own axes


def predict(windows: Windows, start: Floats, x: Floats, since_pivot_s: Floats) -> Prediction:
    """`start` is each window's attitude, which `x[:, ATTITUDE]` has already been folded into."""
    gyro = windows.gyro * (1 + x[0, GYRO_SCALE]) - (x[:, GYRO_BIAS] + x[:, OWN_GYRO_BIAS])[:, None]
    accel = windows.accel * (1 + x[0, ACCEL_SCALE]) - x[0, ACCEL_BIAS]
    attitude, force = strapdown(gyro, accel, NODE_S, start)
    middle = _between(attitude)
    nodes, wave = attitude.shape[1], np.arange(WAVES) * np.pi
    waves = np.cos((np.arange(nodes - 1) + 0.5)[:, None] / (nodes - 1) * wave)[None]

    turn = np.zeros((len(x), nodes, 3, 7))  # the attitude's error, by the first seven of _INERTIAL
    turn[..., :3] = np.eye(3)
    turn[..., 3:] = _integral(np.concatenate([-middle, middle @ windows.gyro[..., None]], axis=-1))
    acceleration = force + np.array([0, 0, STANDARD_GRAVITY_MPS2]) + waves @ x[:, NOISE].reshape(-1, WAVES, 3)
    parts = [-skew(force) @ _between(turn), -middle, middle @ windows.accel[..., None], acceleration[..., None]]
    velocity = _integral(np.concatenate(parts, axis=-1))  # by _INERTIAL, and last the value
    velocity[..., -1] += x[:, None, VELOCITY]
    antenna = _integral(_between(velocity))
    arm = attitude @ x[0, LEVER]
    antenna[..., :7] -= skew(arm) @ turn
    antenna[..., -1] += x[:, None, POSITION] + arm
    antenna = np.concatenate([attitude, antenna], axis=-1)  # by LEVER too
    wave_velocity = _integral(waves)
    wave_position = _integral(_between(wave_velocity))

    lever = since_pivot_s[:, None] + windows.epoch_s
    at = windows.epoch_s - x[0, OFFSET] - x[0, DRIFT] * lever
    late = at - x[0, VELOCITY_DELAY]
    before, after = _sample(antenna, late - _HALF_S), _sample(antenna, late + _HALF_S)
    gnss = np.zeros((*at.shape, 6, UNKNOWNS + 1))
    columns = np.r_[LEVER, _INERTIAL, UNKNOWNS]
    gnss[:, :, :3, columns], gnss[:, :, 3:, columns] = _sample(antenna, at), (after - before) / (2 * _HALF_S)
    path = antenna[..., -1]
    gnss[:, :, :3, OFFSET] = (_sample(path, at - NODE_S) - _sample(path, at + NODE_S)) / (2 * NODE_S)
    bend = _sample(path, late + 2 * _HALF_S) - 2 * _sample(path, late) + _sample(path, late - 2 * _HALF_S)
    gnss[:, :, 3:, OFFSET] = gnss[:, :, 3:, VELOCITY_DELAY] = -bend / (2 * _HALF_S) ** 2
    gnss[..., DRIFT] = gnss[..., OFFSET] * lever[..., None]
    gnss[..., OWN_GYRO_BIAS] = gnss[..., GYRO_BIAS]
    for axis in range(3):
        gnss[:, :, axis, POSITION.start + axis] = gnss[:, :, 3 + axis, VELOCITY.start + axis] = 1
        gnss[:, :, axis, VELOCITY.start + axis] = at
        noise = slice(NOISE.start + axis, NOISE.stop, 3)
        gnss[:, :, axis, noise], gnss[:, :, 3 + axis, noise] = _sample(wave_position, at), _sample(wave_velocity, late)

    checks = np.arange(CHECK_NODES // 2, nodes - CHECK_NODES // 2, CHECK_NODES)
    level = np.zeros((len(x), len(checks), 3, UNKNOWNS + 1))
    level[..., np.r_[_INERTIAL, UNKNOWNS]] = velocity[:, checks]
    level[..., _INERTIAL[:7]] += skew(level[..., -1]) @ turn[:, checks]
    level[..., VELOCITY], level[..., OWN_GYRO_BIAS] = np.eye(3), level[..., GYRO_BIAS]
    level[..., NOISE] = np.kron(wave_velocity[0, checks, None], np.eye(3))
    around = checks[:, None] + np.arange(-4, 4)
    rate, felt = windows.gyro[:, around].mean(axis=2), windows.accel[:, around].mean(axis=2)
    slip = _slip(attitude[:, checks].swapaxes(2, 3) @ level, rate, felt, x[0])
    return Prediction(gnss, slip, attitude, np.einsum("wnji,wnj->wni", attitude, velocity[..., -1]))


def _slip(body: Floats, rate: Floats, felt: Floats, x: Floats) -> Floats:
    """The direction of travel is (1, TRAVEL_Y, TRAVEL_Z); tyres slip and springs squat with the acceleration."""
    speed = body[:, :, 0, -1]
    slopes = np.stack([x[TRAVEL_Y] + x[SLIP] * felt[..., 1], x[TRAVEL_Z] + x[SQUAT] * felt[..., 0]], axis=-1)
    slip: Floats = body[:, :, 1:] - slopes[..., None] * body[:, :, :1]
    slip[..., AXLE] = np.stack([rate[..., 2], -rate[..., 1]], axis=-1)
    slip[..., -1] += slip[..., AXLE] * x[AXLE]
    slip[:, :, 0, TRAVEL_Y] = slip[:, :, 1, TRAVEL_Z] = -speed
    slip[:, :, 0, SLIP], slip[:, :, 1, SQUAT] = -speed * felt[..., 1], -speed * felt[..., 0]
    return slip


def _between(values: Floats) -> Floats:
    return (values[:, 1:] + values[:, :-1]) / 2


def _integral(means: Floats) -> Floats:
    result = np.zeros((len(means), means.shape[1] + 1, *means.shape[2:]))
    np.cumsum(means * NODE_S, axis=1, out=result[:, 1:])
    return result


def _sample(values: Floats, time_s: Floats) -> Floats:
    """Linear interpolation between the nodes, at times of shape (w, epochs)."""
    node = np.clip(time_s // NODE_S, 0, values.shape[1] - 2).astype(int)
    share = (time_s / NODE_S - node).reshape(node.shape + (1,) * (values.ndim - 2))
    window = np.arange(len(values))[:, None]
    return values[window, node] * (1 - share) + values[window, node + 1] * share  # type: ignore[no-any-return]
