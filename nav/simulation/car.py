"""The car on its hills, and the driver who takes it along a route."""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from nav.simulation.motion import ATTITUDE, DISTANCE, KNOT_S, Motion
from nav.simulation.noise import generator
from nav.simulation.settings import Leg, RouteSettings, Scenario
from sensors.arrays import Floats
from sensors.geodesy import STANDARD_GRAVITY_MPS2

HISTORY_S = 1.5  # of motion that is kept, for sensors that lag
_HILLS_M = np.array([1100.0, 430.0, 170.0, 23.0, 9.0])  # wavelengths; the short ones are bumps
_HILL_SHARES = np.array([0.9, 0.8, 0.7, 0.1, 0.05])
_BRAKING_MPS2, _THROTTLE_MPS2, _STEERING_RADPS, _LOCK_RAD = 6.0, 3.0, 0.8, 0.6  # limits under a controller


def first_speed_mps(route: RouteSettings) -> float:
    if route.start != "moving":
        return 0.0
    return route.legs[0].speed_mps if route.legs else route.speed_mps


class Car:
    """Turns speeds and curvatures, one for each knot, into motion."""

    def __init__(self, scenario: Scenario) -> None:
        rng, route = generator(scenario.seed, "hills"), scenario.route
        self._settings, self._slope = scenario.car, route.slope_pct / 100
        self._numbers = 2 * np.pi / (_HILLS_M * rng.uniform(0.8, 1.25, (2, len(_HILLS_M))))
        self._phases = rng.uniform(0, 2 * np.pi, (2, len(_HILLS_M)))
        self._speed, self._curvature = first_speed_mps(route), 0.0

        # The car has been going straight for a while, and passes the origin at time zero.
        before = round(HISTORY_S / KNOT_S)
        last = np.zeros(7)
        last[ATTITUDE][2], last[DISTANCE] = np.radians(route.heading_deg), -(before + 2) * KNOT_S * self._speed
        controls = self._controls(last, np.full(before + 3, self._speed), np.zeros(before + 3))
        origin = np.array([[*np.radians(route.origin[:2]), route.origin[2]]])
        trial = Motion(-before, controls[:3], origin).extended(controls[3:])
        self.motion = Motion(-before, controls, trial.geodetic - trial.geodetic[-1] + origin)

    def drive(self, speed_mps: Floats, curvature: Floats) -> None:
        self.motion = self.motion.extended(self._controls(self.motion.controls[-1], speed_mps, curvature))

    def steer(self, steering_rad: float, speed_mps: float, knots: int) -> None:
        """Move towards a controller's demands as fast as a car can."""
        elapsed = KNOT_S * np.arange(1, knots + 1)
        reach = elapsed * (_THROTTLE_MPS2 if abs(speed_mps) > abs(self._speed) else _BRAKING_MPS2)
        angle, swing = np.arctan(self._curvature * self._settings.wheelbase_m), _STEERING_RADPS * elapsed
        angles = np.clip(np.clip(steering_rad, -_LOCK_RAD, _LOCK_RAD), angle - swing, angle + swing)
        speeds = np.clip(speed_mps, self._speed - reach, self._speed + reach)
        self.drive(speeds, np.tan(angles) / self._settings.wheelbase_m)

    def _controls(self, last: Floats, speed: Floats, curvature: Floats) -> Floats:
        distance = last[DISTANCE] + np.cumsum(speed) * KNOT_S
        yaw = last[ATTITUDE][2] + np.cumsum(speed * curvature) * KNOT_S
        camber, slope = self._slope * (np.sin(distance[:, None, None] * self._numbers + self._phases) @ _HILL_SHARES).T
        forward_g = np.diff(speed, prepend=self._speed) / KNOT_S / STANDARD_GRAVITY_MPS2
        right_g = speed**2 * curvature / STANDARD_GRAVITY_MPS2
        sway, slip = np.radians([self._settings.sway_deg_per_g, self._settings.sideslip_deg_per_g])
        self._speed, self._curvature = float(speed[-1]), float(curvature[-1])
        velocity = speed, -np.abs(speed) * slip * right_g, speed * sway * forward_g
        return np.column_stack([*velocity, camber / 2 - sway * right_g, slope + sway * forward_g, yaw, distance])


class Driver:
    """Follows the scenario's legs, or makes up a route from junction to junction."""

    def __init__(self, scenario: Scenario) -> None:
        self._route, self._rng = scenario.route, generator(scenario.seed, "route")
        self._speed, self._heading = first_speed_mps(self._route), np.radians(self._route.heading_deg)
        self._north_east = 0j
        self._planned = np.zeros((2, 0))
        script = self._route.legs
        after = repeat(Leg(duration_s=60, speed_mps=script[-1].speed_mps)) if script else self._wander()
        self._legs = chain(self._set_off(), script, after)

    def next(self, knots: int) -> Floats:
        """Two rows: speeds and curvatures."""
        while self._planned.shape[1] < knots:
            self._planned = np.hstack([self._planned, self._plan(next(self._legs))])
        taken, self._planned = self._planned[:, :knots], self._planned[:, knots:]
        return taken

    def _plan(self, leg: Leg) -> Floats:
        elapsed = KNOT_S * np.arange(1, round(leg.duration_s / KNOT_S) + 1)
        ramp = _ease(elapsed / min(_ramp_s(leg.speed_mps - self._speed), elapsed[-1]))
        speed = self._speed * (1 - ramp) + leg.speed_mps * ramp
        wheel = _ease(np.minimum(elapsed, elapsed[-1] - elapsed) / min(2.0, elapsed[-1] / 2))
        swept_m = wheel @ speed * KNOT_S
        curvature = wheel * (np.radians(leg.turn_deg) / swept_m if abs(swept_m) > 1e-3 else 0.0)
        heading = self._heading + np.cumsum(speed * curvature) * KNOT_S
        self._north_east += speed @ np.exp(1j * heading) * KNOT_S
        self._speed, self._heading = leg.speed_mps, heading[-1]
        return np.array([speed, curvature])

    def _set_off(self) -> Iterator[Leg]:
        if self._route.start != "moving" and self._route.rest_s > 0:
            yield Leg(duration_s=max(self._route.rest_s, 0.5), speed_mps=0)
        if self._route.start == "reversing":
            yield Leg(duration_s=5, speed_mps=-2)
            yield Leg(duration_s=7, speed_mps=-2, turn_deg=70)
            yield Leg(duration_s=4, speed_mps=0)

    def _wander(self) -> Iterator[Leg]:
        route, rng = self._route, self._rng
        while True:
            cruise = route.speed_mps * rng.uniform(0.7, 1.25)
            duration = min(route.block_m * rng.uniform(0.5, 1.5) / cruise, 3600) + _ramp_s(cruise - self._speed) / 2
            bend = np.clip(rng.normal(0, 8), -40 * duration / cruise, 40 * duration / cruise)
            yield Leg(duration_s=max(duration, _ramp_s(cruise - self._speed)), speed_mps=cruise, turn_deg=bend)
            if rng.random() < route.stop_share:
                yield Leg(duration_s=_ramp_s(cruise) + rng.uniform(3, 25), speed_mps=0)
            turn = rng.choice([-90, 90]) * (rng.random() < route.turn_share)
            if abs(self._north_east) > route.range_m:
                turn = 90 * round(np.angle(-self._north_east / np.exp(1j * self._heading)) / (np.pi / 2))
            if turn:
                corner = min(rng.uniform(3.5, 6), cruise)
                yield Leg(duration_s=_ramp_s(corner - self._speed), speed_mps=corner)
                duration = abs(turn) / 90 * rng.uniform(20, 28) / corner + 1.5
                yield Leg(duration_s=duration, speed_mps=corner, turn_deg=turn + rng.normal(0, 6))


def _ramp_s(change_mps: float) -> float:
    """The time that a calm driver takes to change speed."""
    return 1.0 + abs(change_mps) / 1.5


def _ease(part: Floats) -> Floats:
    eased: Floats = (1 - np.cos(np.pi * np.clip(part, 0, 1))) / 2
    return eased
