"""Which way a satellite faces: nominal yaw steering, and the turns at noon and midnight in the eclipse season.

Axes follow the IGS for every block: z points at the Earth, and x to the Sun's side. A GPS satellite turns no faster
than its block can, and Galileo follows its own smoothed steering laws.
"""

from enum import IntEnum

import numpy as np

from sensors.arrays import Bools, Floats, Ints
from sensors.signals import SATELLITE_SLOTS

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
_SHADOW_RAD = np.radians(13.25)  # the Earth's radius as a GPS satellite sees it
_RECOVERY_RAD = np.radians(15.0)  # half an hour of orbit
_UNSURE_BETA_RAD = np.radians(1.0)  # below this a turn may go either way round


class Steering(IntEnum):
    UNKNOWN = 0
    GPS_IIA = 1
    GPS_IIR = 2
    GPS_IIF = 3
    GALILEO_IOV = 4
    GALILEO_FOC = 5

    @classmethod
    def of(cls, block: str) -> "Steering":
        """From the block's name in an ANTEX file."""
        names = {"BLOCK II": 1, "BLOCK IIA": 1, "BLOCK IIF": 3, "GALILEO-1": 4, "GALILEO-2": 5}
        return cls.GPS_IIR if block.startswith("BLOCK IIR") else cls(names.get(block, 0))


_MAX_RATE_RADPS = np.radians([0.05, 0.11, 0.20, 0.11, 0.20, 0.20])  # by Steering


def body_axes(position: Floats, velocity: Floats, sun: Floats, steering: Ints) -> tuple[Floats, Bools]:
    """Rows x, y, z, of shape (n, 3, 3), and whether they are known. The velocity is inertial."""
    radius = np.linalg.norm(position, axis=1, keepdims=True)
    momentum = cross(position, velocity)
    size = np.linalg.norm(momentum, axis=1, keepdims=True)
    up, normal = position / radius, momentum / size
    ahead = cross(normal, up)
    to_sun = sun / np.linalg.norm(sun, axis=1, keepdims=True)
    sun_up, sun_ahead, sun_normal = (np.einsum("ni,ni->n", to_sun, axis) for axis in (up, ahead, normal))
    beta, midnight = np.arcsin(np.abs(sun_normal)), sun_up < 0
    sense = np.where(midnight, 1.0, -1.0)
    past = np.arctan2(sense * sun_ahead, np.abs(sun_up))
    turn, known = turn_angle(beta, past, midnight, (size / radius**2)[:, 0], steering)
    x = (sense * np.sin(turn))[:, None] * ahead + np.copysign(np.cos(turn), sun_normal)[:, None] * normal
    return np.stack([x, cross(x, up), -up], axis=1), known


def turn_angle(beta: Floats, past: Floats, midnight: Bools, rate: Floats, steering: Ints) -> tuple[Floats, Bools]:
    """How far the x axis has swung past the orbit's normal, and whether that is known.

    `beta` is the Sun's angle from the orbit's plane, without sign; `past` is the orbit angle since the nearer of noon
    and midnight, and `rate` its rate.
    """

    def nominal(angle: Floats | float) -> Floats:
        return np.arctan2(np.sin(angle), np.tan(beta))

    ideal, known = nominal(past), np.ones(len(beta), bool)
    if not ((beta < _SHADOW_RAD) & (np.abs(past) < _SHADOW_RAD + _RECOVERY_RAD)).any():
        return ideal, known
    gearing = _MAX_RATE_RADPS[steering] / rate
    start = -np.sqrt(np.maximum(beta / gearing - beta**2, 0))
    turn = np.where(past > start, np.minimum(ideal, nominal(start) + gearing * (past - start)), ideal)
    lagging = turn < ideal - 1e-3

    edge = np.arccos(np.minimum(np.cos(_SHADOW_RAD) / np.cos(beta), 1))
    dark = midnight & (np.abs(past) < edge)
    steady = midnight & (steering == Steering.GPS_IIF)
    turn = np.where(steady, np.where(dark, nominal(edge) * past / np.maximum(edge, 1e-9), ideal), turn)

    reach = np.radians(10.0)
    swing = nominal(-reach) * np.cos(2 * np.pi * (past + reach) / rate / 5656)
    foc = (steering == Steering.GALILEO_FOC) & (beta < np.radians(4.1)) & (np.abs(past) < reach)
    along, side, reach, least = np.sin(past) * np.cos(beta), np.sin(beta), np.sin(np.radians(15)), np.sin(np.radians(2))
    bent = (least + side + (least - side) * np.cos(np.pi * along / reach)) / 2
    iov = (steering == Steering.GALILEO_IOV) & (side < least) & (np.abs(along) < reach)
    turn = np.where(foc, swing, np.where(iov, np.arctan2(along, bent), turn))

    turning = lagging | foc | iov | (steady & dark)
    blind = midnight & (edge > 0) & (past > -edge) & (past < edge + _RECOVERY_RAD) & (steering == Steering.GPS_IIA)
    return turn, ~(blind | (turning & ((beta < _UNSURE_BETA_RAD) | (steering == Steering.UNKNOWN))))


class WindUp:
    """The carrier's wind-up at an antenna that points north (Wu et al. 1993), continuous from call to call."""

    def __init__(self) -> None:
        self._last = np.zeros(SATELLITE_SLOTS)

    def cycles(self, satellite: Ints, towards: Floats, axes: Floats, ned_from_ecef: Floats) -> Floats:
        """For rows in the order of satellite and then time. `towards` points at the satellite."""

        def dipole(frame: Floats) -> Floats:
            x = frame[:, 0]
            result: Floats = x - towards * np.einsum("ni,ni->n", towards, x)[:, None] + cross(towards, frame[:, 1])
            return result

        sending, receiving = dipole(axes), dipole(ned_from_ecef)
        sine = np.einsum("ni,ni->n", towards, cross(receiving, sending))
        cycles: Floats = np.arctan2(sine, np.einsum("ni,ni->n", sending, receiving)) / (2 * np.pi)
        rows = np.flatnonzero(np.isfinite(cycles))
        if len(rows):
            satellite, wrapped = satellite[rows], cycles[rows]
            first = np.append(True, satellite[1:] != satellite[:-1])
            jumps = np.rint(np.where(first, self._last[satellite], np.append(0, wrapped[:-1])) - wrapped)
            total = np.cumsum(jumps)
            cycles[rows] += total - (total - jumps)[first][np.cumsum(first) - 1]
            last = np.append(first[1:], True)
            self._last[satellite[last]] = cycles[rows[last]]
        return cycles


def cross(a: Floats, b: Floats) -> Floats:
    """Row by row. For one epoch's few rows it is five times as fast as NumPy's."""
    result: Floats = a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)
    return result
