"""All that the logs say about the installation, without regard to what the user states."""

from dataclasses import dataclass, replace

import numpy as np

from nav.calibration import model, units
from nav.calibration.adjustment import Adjustment, adjust
from nav.calibration.matching import ENOUGH_OVERLAP_S, Match, match_car, match_free
from nav.calibration.motion import Inertial, Track, level_frame
from nav.calibration.windows import cut
from sensors.arrays import Floats
from sensors.records import Imu, Solutions
from sensors.time import SECOND

LEAP_S = 18.0
MIRROR = np.diag([1.0, 1.0, -1.0])
_FULL, _QUICK = (60, 12), (5, 7)  # windows and rounds of the adjustment
# What the model leaves out (flexing, filters inside the sensors) bounds every sigma from below.
_OFFSET_FLOOR_S, _LEVER_FLOOR_M, _TRAVEL_FLOOR_RAD = 0.004, 0.03, np.radians(0.2)
_WANDER_S_PER_M = 0.1  # slow errors of the positions pass for a time offset, unless velocities expose them
_CAMBER_RAD = np.radians(1.5)  # the mean lean of a road, which passes for the IMU's roll
_SIDEWAYS = 0.12  # the sine of the usual angle between a vehicle's axis and its travel, beyond which it is no car


@dataclass(frozen=True)
class Survey:
    inertial: Inertial  # in SI units
    track: Track | None
    force: units.Unit
    rate: units.Unit
    match: Match | None
    car: bool  # it was asked for, and the motion does not speak against it
    fit: Adjustment | None = None
    frame: Floats | None = None  # from the sensor's axes to the fit's; a reflection if they are left-handed

    @property
    def mirrored(self) -> bool:
        return self.match is not None and self.match.mirrored

    @property
    def opposed(self) -> bool:
        """The gyros turn the wrong way about the accelerometers' up."""
        return self.match is not None and (self.match.gyro_unit_radps or 0) < 0

    @property
    def origins_s(self) -> float:
        """The time offset at which the two logs would start together."""
        return (self.track.start_ns - self.inertial.start_ns) / SECOND if self.track else 0.0

    def drift(self) -> tuple[float, float] | None:
        if self.match is None or self.fit is None:
            return None
        return self.match.drift + float(self.fit.value[model.DRIFT]), float(self.fit.sigma[model.DRIFT])

    def drifts(self) -> bool:
        rate, sigma = self.drift() or (0.0, 0.0)
        return abs(rate) > 4 * sigma and abs(rate) * self.inertial.span_s > 0.02

    def offset_s(self) -> tuple[float, float] | None:
        """The value and its sigma; for a clock that drifts, in the middle of the IMU's log."""
        if self.match is None or self.track is None:
            return None
        if self.fit is None:
            return self.origins_s + self.match.lag_s, (self.match.width_s + self.track.interval_s * 4) / 16
        value, sigma, ahead = self.fit.value, self.fit.sigma, self.inertial.span_s / 2 - self.fit.pivot_s
        if self.drifts():
            lag, spread = value[model.OFFSET] + value[model.DRIFT] * ahead, sigma[model.DRIFT] * ahead
        else:
            lag, spread = value[model.OFFSET] - self.match.drift * ahead, 0.0
        wander = 0.0 if self.track.has_velocity else self.fit.position_sigma_m * _WANDER_S_PER_M
        total = np.linalg.norm([sigma[model.OFFSET], spread, wander, _OFFSET_FLOOR_S])
        return self.origins_s + self.match.lag_s + float(lag), float(total)

    def up(self) -> Floats:
        _, accel, valid = self.inertial.grid
        mean: Floats = accel[valid].mean(axis=0)
        return mean / np.linalg.norm(mean)

    def mounting(self) -> tuple[Floats, Floats]:
        """`body_from_sensor`, and its sigmas about forward, right and down: infinite where it is a mere convention."""
        hand = MIRROR if self.mirrored else np.eye(3)
        if self.fit is None or self.frame is None:
            forward = self.match.forward if self.match and self.car else None
            frame = level_frame(hand @ self.up(), None if forward is None else hand @ forward) @ hand
            return frame, np.radians([3.0, 3.0, np.inf if forward is None else 8.0])
        down = self.fit.attitude[..., 2, :].mean(axis=(0, 1))
        if not self.car:
            return level_frame(-down) @ self.frame, np.full(3, np.inf)
        travel = [model.TRAVEL_Z, model.TRAVEL_Y]
        forward = np.array([1.0, *self.fit.value[travel[::-1]]])
        right = np.cross(down, forward)
        frame = np.array([axis / np.linalg.norm(axis) for axis in (forward, right, np.cross(forward, right))])
        roll = np.hypot(_CAMBER_RAD, self.fit.sigma[model.ACCEL_BIAS][1] / 9.8)
        return frame @ self.frame, np.array([roll, *np.hypot(self.fit.sigma[travel], _TRAVEL_FLOOR_RAD)])

    def lever_m(self, body_from_sensor: Floats) -> tuple[Floats, Floats] | None:
        if self.fit is None or self.frame is None:
            return None
        turn = body_from_sensor @ self.frame.T
        variance = np.diag(turn @ self.fit.covariance[model.LEVER, model.LEVER] @ turn.T)
        return turn @ self.fit.value[model.LEVER], np.sqrt(variance + _LEVER_FLOOR_M**2)


def survey(imu: Imu, solutions: Solutions | None, car: bool, offset_s: float | None, full: bool, source: str) -> Survey:
    """A stated offset only settles ties. Unless `full`, the adjustment takes a few windows: enough for a check."""
    inertial, track = Inertial.of(imu), Track.of(solutions)
    forces = units.force_units(imu, inertial, source)
    if not imu.units_stated:
        inertial = inertial.mapped(np.eye(3), np.eye(3) * forces[0].si)
    match, like_a_car = None, False
    if track is not None:
        rates = units.rates_to_try(imu, inertial, forces)
        match, like_a_car = _search(inertial, track, offset_s or 0.0, rates, car, full)
    measured = abs(match.gyro_unit_radps) if match and match.gyro_unit_radps else None
    rate = units.rate_unit(imu, inertial, forces, measured, car, source)
    force = next((unit for unit in forces if unit.increments == rate.increments), forces[0])
    if not imu.units_stated:
        inertial = Inertial.of(units.in_si(imu, force, rate))
    found = Survey(inertial, track, force, rate, match, car)
    if car and not like_a_car:
        found = _adjusted(replace(found, car=False), full)
        if found.fit is not None and _sideways(found.fit.velocity) > _SIDEWAYS:
            return found
    return _adjusted(replace(found, car=car), full)


def _search(
    inertial: Inertial, track: Track, offset_s: float, rates: list[float], car: bool, full: bool
) -> tuple[Match | None, bool]:
    """The coarse match, and whether the vehicle was seen to move like a car."""
    origins_s = (track.start_ns - inertial.start_ns) / SECOND
    expected = [offset - origins_s for offset in (offset_s, LEAP_S, -LEAP_S)]
    shorter, longer = sorted([inertial.span_s, float(track.time_s[-1])])
    # A short piece of a long drive fits elsewhere by chance, if GNSS is poor where it belongs.
    anchored = shorter < min(ENOUGH_OVERLAP_S, longer / 3) and -inertial.span_s < expected[0] < track.time_s[-1]

    def credible(match: Match | None) -> Match | None:
        return None if match and anchored and min(abs(match.lag_s - lag) for lag in expected) > 3 else match

    match = credible(match_car(inertial, track, expected, drift=full)) if car else None
    like_a_car = match is not None
    if match is None or (full and (match.gyro_unit_radps is None or match.forward is None)):
        general = credible(match_free(inertial, track, expected, rates))
        match = general if match is None or (general and general.gyro_unit_radps) else match
    if match is None and not car:
        match = credible(match_car(inertial, track, expected, drift=full))
    return match, like_a_car


def _adjusted(found: Survey, full: bool) -> Survey:
    if found.track is None or found.match is None or found.opposed:
        return found
    hand = MIRROR if found.mirrored else np.eye(3)
    inertial = found.inertial.mapped(hand, hand) if found.mirrored else found.inertial
    most, rounds = _FULL if full else _QUICK
    if (pieces := cut(inertial, found.track, found.match, found.car, most)) is None:
        return found
    fit = adjust(pieces[0], found.car, rounds)
    sound = np.isfinite(fit.value + fit.sigma).all() and abs(fit.value[model.OFFSET]) < 1.5
    return replace(found, fit=fit, frame=pieces[1] @ hand) if sound else found


def _sideways(velocity: Floats) -> float:
    velocity = velocity.reshape(-1, 3)
    speed = np.linalg.norm(velocity, axis=1)
    directions = (velocity / np.maximum(speed, 1e-9)[:, None])[speed >= np.median(speed)]
    axis = np.linalg.eigh(directions.T @ directions)[1][:, 2]
    return float(np.median(np.linalg.norm(np.cross(directions, axis), axis=1)))
