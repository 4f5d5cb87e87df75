"""The IMU and the wheel speed sensor."""

from typing import NamedTuple

import numpy as np

from nav.simulation.motion import Motion
from nav.simulation.noise import Markov, generator
from nav.simulation.settings import Scenario
from sensors.arrays import Floats, Ints
from sensors.geodesy import from_euler
from sensors.records import Imu, Wheel
from sensors.time import SECOND


class Grade(NamedTuple):
    """Sigmas, for the gyros (from deg/h) and the accelerometers (from micro-g)."""

    noise: tuple[float, float]  # in a band of 1 Hz
    bias: tuple[float, float]
    drift: tuple[float, float]
    scale: float


GRADES = {
    "ideal": Grade((0, 0), (0, 0), (0, 0), 0),
    "navigation": Grade((0.2, 10), (0.01, 30), (0.005, 10), 2e-5),
    "tactical": Grade((5, 40), (3, 500), (0.5, 30), 3e-4),
    "industrial": Grade((18, 80), (200, 3000), (6, 60), 2e-3),
    "consumer": Grade((40, 200), (1800, 15000), (30, 300), 8e-3),
}
_UNITS = np.repeat([np.radians(1) / 3600, 9.80665e-6], 3)
_VIBRATION = np.repeat([np.radians(0.3), 0.2], 3)
_DRIFT_S = 300.0


class InertialSensors:
    def __init__(self, scenario: Scenario) -> None:
        imu, self._wheel = scenario.imu, scenario.wheel
        self._rng, self._wheel_rng = generator(scenario.seed, "imu"), generator(scenario.seed, "wheel")
        self._interval_s, self._averaged = 1 / imu.rate_hz, imu.increments
        self._first_tag_ns = scenario.start_ns - round(imu.time_offset_s * SECOND)
        self._lever_m = -np.array(scenario.car.rear_axle_m)
        vehicle_from_sensor = from_euler(np.radians(imu.mount_error_deg)) @ from_euler(np.radians(imu.mount_deg))

        grade = GRADES[imu.grade]
        noise, bias, drift = (np.repeat(pair, 3) * _UNITS for pair in (grade.noise, grade.bias, grade.drift))
        self._noise = _replaced(noise, imu.gyro_noise_radps_rthz, imu.accel_noise_mps2_rthz) * imu.rate_hz**0.5
        self._bias = _replaced(bias * self._rng.standard_normal(6), imu.gyro_bias_radps, imu.accel_bias_mps2)
        self._drift, self._wander = drift * imu.bias_drift, Markov(self._rng, 6)
        scale = 1 + (grade.scale if imu.scale_sigma is None else imu.scale_sigma) * self._rng.standard_normal(6)
        self._to_sensor = np.kron(np.eye(2), vehicle_from_sensor) * scale
        self._vibration, self._shaken = imu.vibration * (imu.grade != "ideal"), np.zeros((1, 6))

    def sample(self, motion: Motion, elapsed_ns: Ints) -> tuple[Imu, Floats]:
        """The readings, and the biases in them."""
        time_s, count = elapsed_ns / SECOND, len(elapsed_ns)
        lags_s = self._interval_s * (0.5 + np.array([-1, 1]) / 12**0.5) if self._averaged else np.zeros(1)
        instants = [motion.at(time_s - lag_s) for lag_s in lags_s]  # Gauss's rule gives an interval's mean
        perfect = np.mean([instant.sensed(self._lever_m) for instant in instants], axis=0)
        bias = self._bias + self._drift * self._wander.draw(np.full(count, self._interval_s / _DRIFT_S))

        # Vibration is the change of a bounded displacement, so it does not build up as white noise does.
        rough = self._vibration * np.sqrt(np.abs(instants[0].velocity_mps[:, :1]) / 10)
        white, shake = self._rng.standard_normal((2, count, 6))
        shaken = np.vstack([self._shaken, shake * rough * _VIBRATION / 2**0.5])
        self._shaken = shaken[-1:]
        values = perfect @ self._to_sensor + bias + white * self._noise * (1 + rough) + np.diff(shaken, axis=0)
        tags = self._first_tag_ns + elapsed_ns
        return Imu(tags, values[:, :3].copy(), values[:, 3:].copy(), averaged=self._averaged), bias

    def wheel(self, motion: Motion, elapsed_ns: Ints) -> Wheel:
        speed = motion.at(elapsed_ns / SECOND - self._wheel.delay_s).velocity_mps[:, 0]
        noise = self._wheel.noise_mps * np.minimum(np.abs(speed), 1) * self._wheel_rng.standard_normal(len(speed))
        logged = speed / self._wheel.scale + noise
        return Wheel(self._first_tag_ns + elapsed_ns, logged if self._wheel.signed else np.abs(logged))


def _replaced(values: Floats, gyro: object, accel: object) -> Floats:
    for part, given in ((values[:3], gyro), (values[3:], accel)):
        if given is not None:
            part[:] = np.asarray(given)
    return values
