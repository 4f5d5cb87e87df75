"""The true motion: splines of the rear axle's velocity and the body's attitude, and all that follows from them.

Rates and forces come from differentiating the splines. Nothing here shares code with the mechanization.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sensors import geodesy
from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.geodesy import EARTH_RATE_RADPS, ECCENTRICITY2, FLATTENING, SEMI_MAJOR_M

KNOT_S = 0.05
VELOCITY, ATTITUDE, DISTANCE = slice(0, 3), slice(3, 6), 6  # a control point's columns
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # a row for each power


def _spline(controls: Floats, place: Floats, derivative: int = 0) -> Floats:
    """The uniform cubic B-spline at fractional indices from 1 to `len(controls) - 2`."""
    index = np.clip(place.astype(np.int64), 1, len(controls) - 3)
    basis = np.polynomial.polynomial.polyder(_B_SPLINE, derivative, 1 / KNOT_S) if derivative else _B_SPLINE
    weights = np.vander(place - index, len(basis), increasing=True) @ basis
    near = controls[index[:, None] + np.arange(-1, 3)]
    if derivative:  # of differences, so that a car at rest has no rates, however the sum is rounded
        near -= near[:, :1].copy()
    values: Floats = (weights[:, None] @ near)[:, 0]
    return values


def _radii_m(geodetic: Floats) -> Floats:
    """Metres for a unit of latitude, of longitude and (downwards) of height."""
    lat, height = geodetic[:, 0], geodetic[:, 2]
    squeeze = 1 - ECCENTRICITY2 * np.sin(lat) ** 2
    normal = SEMI_MAJOR_M / np.sqrt(squeeze)
    meridian = normal * (1 - ECCENTRICITY2) / squeeze
    return np.column_stack([meridian + height, (normal + height) * np.cos(lat), -np.ones(len(lat))])


def _gravity_mps2(lat: Floats, height_m: Floats) -> Floats:
    """WGS 84 normal gravity: Somigliana's formula, continued upwards to second order."""
    sin2, rise = np.sin(lat) ** 2, height_m / SEMI_MAJOR_M
    surface = 9.7803253359 * (1 + 0.00193185265241 * sin2) / np.sqrt(1 - ECCENTRICITY2 * sin2)
    gravity: Floats = surface * (1 - 2 * (1 + FLATTENING * (1 - 2 * sin2) + 0.00344978650684) * rise + 3 * rise**2)
    return gravity


def turned(rotation: Floats, vector: ArrayLike) -> Floats:
    result: Floats = np.einsum("...ij,...j->...i", rotation, np.asarray(vector))
    return result


def _velocity_ned(values: Floats) -> Floats:
    return turned(geodesy.from_euler(values[:, ATTITUDE]), values[:, VELOCITY])


@dataclass(frozen=True)
class Motion:
    """A stretch of the drive. Knot `first + i` has control point `i + 1` and position `i`."""

    first: int
    controls: Floats
    geodetic: Floats  # of the rear axle

    @property
    def end_s(self) -> float:
        return (self.first + len(self.geodetic) - 1) * KNOT_S

    def extended(self, controls: Floats) -> "Motion":
        """With further control points, and the positions that Simpson's rule gives for them."""
        joined = np.vstack([self.controls, controls])
        place = len(self.geodetic) + np.arange(2 * len(controls) + 1) / 2
        velocity = _velocity_ned(_spline(joined, place))
        steps_m = (velocity[:-1:2] + 4 * velocity[1::2] + velocity[2::2]) * KNOT_S / 6
        middles = ends = self.geodetic[-1:]
        for _ in range(3):  # the radii depend a little on the answer
            steps = steps_m / _radii_m(middles)
            ends = self.geodetic[-1] + np.cumsum(steps, axis=0)
            middles = ends - steps / 2
        return Motion(self.first, joined, np.vstack([self.geodetic, ends]))

    def since(self, time_s: float) -> "Motion":
        skipped = max(int(time_s // KNOT_S) - self.first, 0)
        return Motion(self.first + skipped, self.controls[skipped:], self.geodetic[skipped:])

    @staticmethod
    def join(pieces: "Sequence[Motion]") -> "Motion":
        """Of stretches that overlap."""
        counts = [*np.diff([piece.first for piece in pieces]), None]
        controls = np.vstack([piece.controls[:count] for piece, count in zip(pieces, counts, strict=True)])
        geodetic = np.vstack([piece.geodetic[:count] for piece, count in zip(pieces, counts, strict=True)])
        return Motion(pieces[0].first, controls, geodetic)

    def at(self, time_s: Floats) -> "Instants":
        place = time_s / KNOT_S - self.first + 1
        if len(place) and not 1 - 1e-6 <= place.min() <= place.max() <= len(self.geodetic) + 1e-6:
            known = f"{max(self.first * KNOT_S, 0):g} to {self.end_s:g} s"
            raise InputError("time_ns", f"must be a GPS time within this piece, which holds {known} of the drive")
        return Instants(self, place)


class Instants:
    """The motion at some times. Vectors are in the vehicle's axes unless named otherwise; levers start at the axle."""

    def __init__(self, motion: Motion, place: Floats) -> None:
        self._motion, self._place = motion, place
        values = _spline(motion.controls, place)
        self.velocity_mps, self.attitude_rad = values[:, VELOCITY], values[:, ATTITUDE]  # yaw is not wrapped
        self.distance_m = values[:, DISTANCE]  # along the street; it shrinks in reverse

    @cached_property
    def ned_from_vehicle(self) -> Floats:
        return geodesy.from_euler(self.attitude_rad)

    @cached_property
    def geodetic(self) -> Floats:
        """From the knot before, by Gauss's rule of two points."""
        knot = np.clip(self._place.astype(np.int64), 1, len(self._motion.geodetic))
        start, span = self._motion.geodetic[knot - 1], self._place - knot
        nodes = knot + span * (0.5 + np.array([[-1], [1]]) / 12**0.5)
        mean = _velocity_ned(_spline(self._motion.controls, nodes.ravel())).reshape(2, -1, 3).mean(axis=0)
        position: Floats = start + mean * span[:, None] * KNOT_S / _radii_m(start)
        return position

    @cached_property
    def _rates(self) -> Floats:
        return _spline(self._motion.controls, self._place, 1)

    @cached_property
    def _turn_against_ned(self) -> Floats:
        (roll, pitch, _), (roll_rate, pitch_rate, yaw_rate) = self.attitude_rad.T, self._rates[:, ATTITUDE].T
        return _about_vehicle_axes(roll, pitch, roll_rate, pitch_rate, yaw_rate)

    @cached_property
    def turn_radps(self) -> Floats:
        """Against the Earth."""
        lat_rate, lon_rate, _ = (turned(self.ned_from_vehicle, self.velocity_mps) / _radii_m(self.geodetic)).T
        lat = self.geodetic[:, 0]
        transport = np.column_stack([lon_rate * np.cos(lat), -lat_rate, -lon_rate * np.sin(lat)])
        return self._turn_against_ned + turned(self.ned_from_vehicle.mT, transport)

    def point(self, lever_m: Floats) -> tuple[Floats, Floats]:
        """Position and velocity in ECEF."""
        axle = geodesy.to_ecef(self.geodetic)
        ecef_from_vehicle = geodesy.ned_from_ecef(axle).mT @ self.ned_from_vehicle
        velocity = self.velocity_mps + np.cross(self.turn_radps, lever_m)
        return axle + turned(ecef_from_vehicle, lever_m), turned(ecef_from_vehicle, velocity)

    def sensed(self, lever_m: Floats) -> Floats:
        """What a perfect IMU reads: three angular rates, then three specific forces."""
        lat, _, height = self.geodetic.T
        vehicle_from_ned, lever_ned = self.ned_from_vehicle.mT, turned(self.ned_from_vehicle, lever_m)
        earth = EARTH_RATE_RADPS * turned(vehicle_from_ned, np.column_stack([np.cos(lat), 0 * lat, -np.sin(lat)]))
        plumb = np.column_stack([-lever_ned[:, :2] / SEMI_MAJOR_M, np.ones(len(lat))])
        gravity = turned(vehicle_from_ned, plumb * _gravity_mps2(lat, height - lever_ned[:, 2])[:, None])
        velocity = self.velocity_mps + np.cross(self.turn_radps, lever_m)
        change = self._rates[:, VELOCITY] + np.cross(self._angular_acceleration(), lever_m)
        return np.hstack([self.turn_radps + earth, change + np.cross(self.turn_radps + 2 * earth, velocity) - gravity])

    def _angular_acceleration(self) -> Floats:
        """Without the change of the transport rate, which is under 1e-6 rad/s^2."""
        (roll, pitch, _), (roll_rate, pitch_rate, yaw_rate) = self.attitude_rad.T, self._rates[:, ATTITUDE].T
        direct = _about_vehicle_axes(roll, pitch, *_spline(self._motion.controls, self._place, 2)[:, ATTITUDE].T)
        by_pitch = _about_vehicle_axes(roll, pitch + np.pi / 2, 0 * roll, 0 * roll, yaw_rate * pitch_rate)
        by_roll = np.cross(self._turn_against_ned, [1.0, 0.0, 0.0]) * roll_rate[:, None]
        total: Floats = direct + by_pitch + by_roll
        return total


def _about_vehicle_axes(roll: Floats, pitch: Floats, roll_rate: Floats, pitch_rate: Floats, yaw_rate: Floats) -> Floats:
    sin, cos, level = np.sin(roll), np.cos(roll), yaw_rate * np.cos(pitch)
    return np.column_stack(
        [roll_rate - yaw_rate * np.sin(pitch), pitch_rate * cos + level * sin, level * cos - pitch_rate * sin]
    )
