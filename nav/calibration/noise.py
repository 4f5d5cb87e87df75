"""The IMU's white noise: the Allan deviation at half a second, where the vehicle stands."""

from dataclasses import dataclass

import numpy as np

from nav.calibration.motion import REST_MPS, STEP_S
from nav.calibration.survey import Survey

_TAU_S = 2 * STEP_S
_ENOUGH = 20  # intervals at rest
_MEDIAN_SQUARE = 2.366  # of three unit normals


@dataclass(frozen=True)
class Noise:
    gyro_radps_rthz: float
    accel_mps2_rthz: float
    relative_sigma: float | None  # None without a stop: the figures then hold motion too, and are upper bounds


def measure_noise(found: Survey, offset_s: float) -> Noise | None:
    edges = np.arange(0, found.inertial.span_s, _TAU_S)
    gyro, accel, valid = found.inertial.means(edges)
    valid = valid[1:] & valid[:-1]
    if valid.sum() < _ENOUGH:
        return None
    rest = np.zeros_like(valid)
    if found.track is not None:
        rest = valid & (np.abs(found.track.at(edges[1:-1] + offset_s - found.origins_s, 4.0)) < REST_MPS / 2)
    stops = rest.sum() >= _ENOUGH
    squares = (np.sum(np.diff(means, axis=0)[rest if stops else valid] ** 2, axis=1) for means in (gyro, accel))
    gyro_noise, accel_noise = (float(np.sqrt(np.median(square) / _MEDIAN_SQUARE / 2 * _TAU_S)) for square in squares)
    return Noise(gyro_noise, accel_noise, float(0.7 / np.sqrt(rest.sum())) if stops else None)
