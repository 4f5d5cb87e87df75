"""The liveliest stretches of a drive, cut out for the adjustment, each with a first guess of its attitude."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nav.calibration.matching import Match
from nav.calibration.motion import (
    REST_MPS,
    STEP_S,
    Complexes,
    Inertial,
    Track,
    gyro_bias,
    level_frame,
    rotations,
    strapdown,
)
from sensors.arrays import Floats, Ints
from sensors.geodesy import STANDARD_GRAVITY_MPS2, ned_from_ecef

NODE_S = 0.05  # the step of the integration
MARGIN_S = 0.6  # at each end, so that the time offset has room to move
WINDOW_S = 16.0
MAX_RATE_HZ = 5.0
_SIGMA_BY_STATUS_M = np.array([5.0, 2.0, 0.5, 0.02])  # where the source states none


@dataclass(frozen=True)
class Windows:
    """The first axis counts windows. Those with fewer epochs than the others are padded with NaN."""

    start_s: Floats  # on the IMU's clock
    gyro: Floats  # (w, nodes - 1, 3), less a first guess of the bias
    accel: Floats
    epoch_s: Floats  # (w, epochs) since the start, by the coarse match
    measured: Floats  # (w, epochs, 6): position and velocity in the window's own north, east, down
    sigma: Floats
    attitude: Floats  # (w, 3, 3) at the start
    velocity: Floats  # (w, 3) at the start

    def turned(self, new_from_old: Floats) -> Self:
        back = new_from_old.T
        return replace(self, gyro=self.gyro @ back, accel=self.accel @ back, attitude=self.attitude @ back)


def cut(inertial: Inertial, track: Track, match: Match, car: bool, most: int) -> tuple[Windows, Floats] | None:
    """The windows in roughly the vehicle's axes, and the rotation to those axes from the sensor's."""
    epoch_s = inertial.span_s / 2 + (track.time_s - match.lag_s - inertial.span_s / 2) / (1 + match.drift)
    first, last = max(epoch_s[0] - MARGIN_S, 0), min(epoch_s[-1] + MARGIN_S, inertial.span_s)
    interval = track.interval_s
    nodes = round(max(np.clip((last - first) / 4, 8, WINDOW_S), min(8 * interval, 40)) / NODE_S)
    node_s = np.arange(nodes + 1) * NODE_S
    starts = np.arange(np.ceil(first), last - node_s[-1], node_s[-1])
    if not len(starts):
        return None
    coarse_s = starts[:, None] + node_s[:: round(STEP_S / NODE_S)]
    seen = track.at(match.track_time(coarse_s, inertial), match.width_s / 2)
    known = np.isfinite(seen)
    mean = np.nansum(seen, axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    liveliness = np.sqrt(np.nansum(np.abs(seen - mean) ** 2 + np.abs(0.03 * mean) ** 2, axis=1) / seen.shape[1])
    liveliness *= (known.mean(axis=1) > 0.5) & inertial.means(coarse_s)[2].all(axis=1)
    chosen = np.sort(np.argsort(-liveliness, kind="stable")[:most])
    chosen = chosen[liveliness[chosen] > 0.15]
    if not len(chosen):
        return None

    starts = starts[chosen]
    gyro, accel, _ = inertial.means(starts[:, None] + node_s)
    gyro = gyro - _gyro_bias(inertial, track, match)
    thinned = np.arange(0, len(epoch_s), max(round(1 / (interval * MAX_RATE_HZ)), 1))
    low, high = (np.searchsorted(epoch_s[thinned], starts + edge) for edge in (MARGIN_S, node_s[-1] - MARGIN_S))
    slots = low[:, None] + np.arange(max(np.max(high - low), 1))
    rows = thinned[np.minimum(slots, len(thinned) - 1)]
    measured, sigma = _measurements(track, rows)
    measured[slots >= high[:, None]] = np.nan
    attitude, velocity, frame = _first_guess(gyro, accel, seen[chosen], car)
    windows = Windows(starts, gyro, accel, epoch_s[rows] - starts[:, None], measured, sigma, attitude, velocity)
    return windows.turned(frame), frame


def _measurements(track: Track, rows: Ints) -> tuple[Floats, Floats]:
    epochs = track.epochs
    origin = epochs.position_ecef_m[rows[:, 0]]
    position = np.einsum("wij,wej->wei", ned_from_ecef(origin), epochs.position_ecef_m[rows] - origin[:, None])
    velocity = epochs.velocity_ned_mps[rows] if track.has_velocity else np.full_like(position, np.nan)
    sigmas = []
    for covariance, default, floor in (
        (epochs.position_cov_ned_m2, _SIGMA_BY_STATUS_M[epochs.status[rows]][..., None], 0.01),
        (epochs.velocity_cov_ned_m2ps2, 0.1, 0.02),
    ):
        variance = np.einsum("weii->wei", covariance[rows])
        sigmas.append(np.hypot(np.sqrt(np.where(variance > 0, variance, np.square(default))), floor))
    return np.concatenate([position, velocity], axis=2), np.concatenate(sigmas, axis=2)


def _gyro_bias(inertial: Inertial, track: Track, match: Match) -> Floats:
    """From the stops, or else from the whole drive, most of which is straight."""
    edges = np.arange(0, inertial.span_s, 1.0)
    gyro, _, valid = inertial.means(edges)
    rest = valid & (np.abs(track.at(match.track_time(edges[1:] - 0.5, inertial), 1.5 * match.width_s)) < REST_MPS / 2)
    return gyro_bias(gyro[rest if rest.sum() >= 5 else valid])


def _first_guess(gyro: Floats, accel: Floats, seen: Complexes, car: bool) -> tuple[Floats, Floats, Floats]:
    """Each window's attitude and velocity at its start, and the vehicle's axes in the sensor's."""
    stride = round(STEP_S / NODE_S)
    turned, force = strapdown(gyro, accel, NODE_S, np.eye(3))
    gained = np.pad(np.cumsum(force, axis=1) * NODE_S, ((0, 0), (1, 0), (0, 0)))[:, ::stride]
    known = np.isfinite(seen)[..., None]
    velocity = np.nan_to_num(np.stack([seen.real, seen.imag, np.zeros(seen.shape)], axis=-1)) * known
    wanted = velocity - np.arange(seen.shape[1])[:, None] * STEP_S * [0, 0, STANDARD_GRAVITY_MPS2]

    def mean(values: Floats) -> Floats:
        return np.sum(values * known, axis=1) / known.sum(axis=1)  # type: ignore[no-any-return]

    # Wahba's problem. Gravity gives the tilt; the heading comes from how the acceleration changes, if it does.
    left, strength, right = np.linalg.svd(((wanted - mean(wanted)[:, None]) * known).transpose(0, 2, 1) @ gained)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    attitude, strength = left @ right, np.minimum(strength[:, 1] / seen.shape[1], 1.0)
    turned = turned[:, ::stride]
    own = np.einsum("wnji,wnj->wni", attitude[:, None] @ turned, velocity)  # the velocity in the sensor's axes
    up, travel = accel.mean(axis=(0, 1)), np.einsum("w,wni->i", strength, own)
    if car:
        forward = np.linalg.eigh(np.einsum("w,wni,wnj->ij", strength, own, own))[1][:, 2]
        frame = level_frame(up, forward * np.copysign(1, forward @ travel))
        # A car lies along its track, forwards unless the accelerations are strong enough to say otherwise.
        ahead = (attitude[:, None] @ turned @ frame[0])[..., :2] @ [1, 1j]
        apart = np.nan_to_num(seen) * ahead.conj()
        correction = np.angle(np.sum(apart**2, axis=1)) / 2
        correction += np.pi * ((strength < 0.05) & ((apart.sum(axis=1) * np.exp(-1j * correction)).real < 0))
        attitude = rotations(correction[:, None] * [0.0, 0.0, 1.0]) @ attitude
    else:
        steady = np.linalg.norm(travel) > 0.5 * strength @ np.linalg.norm(own, axis=2).sum(axis=1)
        frame = level_frame(up, travel if steady else None)
    return attitude, mean(wanted) - np.einsum("wij,wj->wi", attitude, mean(gained)), frame
