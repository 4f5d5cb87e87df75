"""The coarse search: at which lag, among all possible ones, do the IMU and the track tell the same story?

Both searches compare level accelerations as complex numbers, so that the IMU's heading is only a phase of the
correlation, and a mirrored set of axes shows as a better match with the conjugate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nav.calibration.correlation import Overlap, near, peak
from nav.calibration.motion import STEP_S, Inertial, Track, erode, gyro_bias, level_frame, smooth, strapdown
from sensors.arrays import Bools, Floats

COURSE_MPS = 0.7  # a slower car has no usable course, nor has one that is slow against the noise of its track
ENOUGH_OVERLAP_S = 120.0


@dataclass(frozen=True)
class Match:
    lag_s: float  # track time minus IMU time, each counted from its own start
    quality: float  # the share of the variance that the two have in common
    ambiguous: bool  # another lag fits as well: the motion repeats itself
    gyro_unit_radps: float | None  # of one logged unit; negative if the gyros oppose the accelerometers
    mirrored: bool  # the accelerometers' axes are left-handed
    forward: Floats | None = None  # a car's, in the sensor's axes
    width_s: float = 2.0  # of the smoothing that the track needed
    drift: float = 0.0  # the lag grows at this rate from the middle of the IMU's log

    def track_time(self, imu_s: Floats, inertial: Inertial) -> Floats:
        return imu_s + self.lag_s + self.drift * (imu_s - inertial.span_s / 2)


def match_car(inertial: Inertial, track: Track, expected_lags_s: Sequence[float], drift: bool = False) -> Match | None:
    """A car points along its track, so turn rate and acceleration in its own axes can be compared over the drive."""
    gyro, accel, valid = inertial.grid
    for width_s in (2.0, 6.0, 12.0):  # noisy positions need the wider window
        if match := _match_car(gyro, accel, valid, track, expected_lags_s, width_s):
            break
    else:
        return None
    if drift and inertial.span_s > 4 * ENOUGH_OVERLAP_S:
        early = np.arange(len(valid)) < len(valid) / 2
        first, last = (_match_car(gyro, accel, valid & half, track, [match.lag_s], width_s) for half in (early, ~early))
        if first and last and abs(rate := 2 * (last.lag_s - first.lag_s) / inertial.span_s) < 0.01:
            return replace(match, lag_s=(first.lag_s + last.lag_s) / 2, drift=rate)
    return match


def _match_car(
    gyro: Floats, accel: Floats, valid: Bools, track: Track, expected_lags_s: Sequence[float], width_s: float
) -> Match | None:
    velocity, acceleration, known = track.smoothed(width_s)
    speed = np.abs(velocity)
    if not known.any() or not valid.any():
        return None
    jitter = np.percentile(np.abs(np.gradient(acceleration, STEP_S))[known], 25) * width_s**2
    slowest = max(COURSE_MPS, 0.3 * float(jitter))
    felt = np.where(known & (speed > slowest), acceleration * velocity.conj() / np.maximum(speed, slowest), 0)
    course_rate = felt.imag / np.maximum(speed, slowest)
    known &= (speed > slowest) | (speed < 0.4 * slowest)
    if not known.any():
        return None

    frame, valid = level_frame(accel[valid].mean(axis=0)), erode(valid, width_s)
    yaw_rate, level = smooth(gyro @ frame[2], width_s), smooth(accel @ (frame[0] + 1j * frame[1]), width_s)
    level, felt = level - smooth(level, 40), felt - smooth(felt, 40)  # slopes tilt gravity into the accelerometers
    overlap = Overlap(valid, known)
    turns, gyro_unit = overlap.correlate(yaw_rate, course_rate, 0.01 * float(np.std(yaw_rate)) + 1e-30, 0.003)
    (direct, ratio), (mirror, _) = (overlap.correlate(signal, felt, 0.03, 0.03) for signal in (level, level.conj()))
    direct, mirror = (common * 2 * ratio / (1 + ratio**2) for common in (direct, mirror))  # their sizes must agree too
    turns2, pushes2 = np.abs(turns) ** 2, np.maximum(np.abs(direct), np.abs(mirror)) ** 2
    enough = overlap.count >= min(0.5 * min(valid.sum(), known.sum()), ENOUGH_OVERLAP_S / STEP_S)
    # A short piece fits somewhere by chance, so it only counts where it was expected.
    enough &= overlap.count * STEP_S >= np.where(near(len(turns), len(valid), expected_lags_s[:1]), 5, 20) + 2 * width_s
    evidence = -overlap.count * enough * np.log((1.02 - turns2) * (1.02 - pushes2))
    best, lag_s, ambiguous = peak(evidence, len(valid), expected_lags_s)
    # One turn resembles any other, so turns alone prove little unless there are several.
    turning_s = np.sum(course_rate**2) ** 2 / (np.sum(course_rate**4) + 1e-30) * STEP_S
    several = turning_s * overlap.count[best] / known.sum() > 10 + 1.5 * width_s
    by_turns = turns2[best] > 0.6 and (pushes2[best] > 0.4 or (turns2[best] > 0.88 and several))
    straight = np.std(course_rate[known]) < 0.02
    if not enough[best] or not (by_turns or pushes2[best] > (0.65 if straight else 0.8)):
        return None
    shift = best - len(valid) + 1
    turned = course_rate[max(shift, 0) : shift + len(valid)].std()
    seconds, expected = overlap.count[best] * STEP_S, any(abs(lag_s - lag) < 1 for lag in expected_lags_s)
    many_places = seconds < ENOUGH_OVERLAP_S and len(turns) * STEP_S > 5 * seconds
    if many_places and not expected and (turned < 0.03 or turns2[best] < 0.85 or pushes2[best] < 0.7):
        return None
    turning = turns2[best] > (0.6 if turned > 0.03 else 0.85)
    mirrored = bool(abs(mirror[best]) ** 2 > abs(direct[best]) ** 2 + 0.2)
    heading = np.angle(mirror[best]) if mirrored else -np.angle(direct[best])
    return Match(
        lag_s,
        float(max(turns2[best], pushes2[best])),
        ambiguous,
        float(gyro_unit[best] * np.sign(turns[best].real)) if turning else None,
        mirrored,
        np.cos(heading) * frame[0] + np.sin(heading) * frame[1] if pushes2[best] > 0.4 else None,
        width_s,
    )


def match_free(
    inertial: Inertial, track: Track, expected_lags_s: Sequence[float], gyro_units_radps: Sequence[float]
) -> Match | None:
    """For any motion. The gyros steady the accelerations over short windows, each with a heading of its own.

    Each unit is tried with both signs; the first stands unless another is clearly better.
    """
    width_s, count, fine = 1.0, round(16 / STEP_S), 4
    rates, accel, valid = inertial.grid
    starts = np.arange(4, len(valid) - count - 4, count // 2)
    rows = starts[:, None] + np.arange(count)
    liveliness = np.sqrt(sum(smooth(axis, 2.0)[rows].var(axis=1) for axis in accel.T)) * valid[rows].all(axis=1)
    chosen = np.argsort(-liveliness, kind="stable")[:24]
    starts = starts[chosen[liveliness[chosen] > 0.05]]
    if len(starts) < 2:
        return None
    gyro, accel, _ = inertial.means((starts[:, None] - 0.5 + np.arange(count * fine + 1) / fine) * STEP_S)
    _, acceleration, known = track.smoothed(width_s)
    acceleration = acceleration * known
    overlap = Overlap(np.ones(count, dtype=bool), known)
    covered = overlap.count > 0.9 * count
    trend = np.linalg.qr(np.vander(np.arange(count), 2, increasing=True))[0]  # a gyro bias tilts gravity into a ramp
    spectrum = np.fft.fft(acceleration, overlap.size)
    ramps = np.fft.ifft(np.fft.fft(trend[::-1, 1], overlap.size) * spectrum)[: len(covered)]
    power = np.maximum(overlap.spread_of_second(acceleration) - np.abs(ramps) ** 2, 0)

    def summed(windows: NDArray[Any]) -> Floats:
        total = np.zeros(len(valid) + len(known) - 1)
        for start, values in zip(len(valid) - count - starts, windows, strict=True):
            total[start : start + len(values)] += values
        return total

    windows, best = summed(np.tile(covered, (len(starts), 1))), None
    tried = [sign * unit for unit in gyro_units_radps for sign in (1, -1) if np.std(gyro) * unit < 10]
    qualities = {}
    for unit in tried:
        force = strapdown(gyro * unit - gyro_bias(rates[valid][::4] * unit), accel, STEP_S / fine, np.eye(3))[1]
        force = force.reshape(len(starts), count, fine, 3).mean(axis=2)
        frames = level_frame(force.mean(axis=1))
        level = np.array([smooth(f @ (e[0] + 1j * e[1]), width_s) for f, e in zip(force, frames, strict=True)])
        level -= level @ trend @ trend.T
        for mirrored in (False, True):
            template = np.fft.fft((level if mirrored else level.conj())[:, ::-1], overlap.size)
            common = np.abs(np.fft.ifft(template * spectrum)[:, : len(covered)])
            energy = np.sum(np.abs(level) ** 2, axis=1, keepdims=True) + power + count * 0.03**2
            shares = summed((2 * common / energy) ** 2 * covered)
            index, lag_s, ambiguous = peak(shares - 0.3 * windows, len(valid), expected_lags_s)
            qualities[unit, mirrored] = quality = float(shares[index] / max(windows[index], len(starts) / 2))
            if quality > (best.quality + 0.1 if best else 0.5):
                best = Match(lag_s, quality, ambiguous, unit, mirrored)
    if best and any(
        abs(u) != abs(best.gyro_unit_radps or 0) and q > best.quality - 0.1 for (u, _), q in qualities.items()
    ):
        return replace(best, gyro_unit_radps=None)
    return best
