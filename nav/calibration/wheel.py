"""Wheel speed against the forward speed of the adjustment."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nav.calibration import model
from nav.calibration.correlation import Overlap, peak
from nav.calibration.motion import STEP_S, middle_day
from nav.calibration.survey import Survey
from sensors.arrays import Floats
from sensors.records import Wheel
from sensors.time import SECOND

SPEED_UNITS = {"km/h": 1 / 3.6, "mph": 0.44704, "knots": 0.51444, "cm/s": 0.01, "mm/s": 0.001}
_MOVING_MPS = 0.5  # many sensors read zero below this
_SCALE_FLOOR, _DELAY_FLOOR_S = 0.001, 0.005


@dataclass(frozen=True)
class WheelFit:
    scale: tuple[float, float]  # value and sigma
    delay_s: tuple[float, float]
    inverted: bool  # it reads negative going forward
    sign: Literal["signed", "unsigned"] | None  # None if the car never reverses


def fit_wheel(wheel: Wheel, found: Survey) -> WheelFit | None:
    """None if the wheel speed does not follow the car's."""
    fit, track, match = found.fit, found.track, found.match
    wheel = wheel[np.isfinite(wheel.speed_mps)]
    if fit is None or track is None or match is None or len(wheel) < 10:
        return None
    wheel = middle_day(wheel)
    time_s, size = (wheel.time_ns - wheel.time_ns[0]) / SECOND, np.abs(wheel.speed_mps)
    origin_s = (int(wheel.time_ns[0]) - found.inertial.start_ns) / SECOND
    reach_s = max(1.0, 3 * float(np.median(np.diff(time_s))))

    def logged(at: Floats) -> Floats:
        after = np.clip(np.searchsorted(time_s, at), 1, len(time_s) - 1)
        sound = (time_s[after] - time_s[after - 1] <= reach_s) & (at >= 0) & (at <= time_s[-1])
        return np.where(sound, np.interp(at, time_s, size), np.nan)

    coarse = logged(np.arange(0, time_s[-1], STEP_S))
    known, coarse = np.isfinite(coarse), np.nan_to_num(coarse)
    overlap = Overlap(known, track.valid)
    common = overlap.correlate(coarse, np.abs(track.velocity_mps), 0.01 * coarse.std() + 1e-30, 0.05)[0].real
    evidence = -overlap.count * np.log(1.02 - np.maximum(common, 0) ** 2)
    best, lag_s, _ = peak(evidence, len(coarse), [match.lag_s + origin_s])
    delay = match.lag_s + origin_s - lag_s if common[best] > 0.8 else 0.0

    at = fit.time_s[:, :-1:4] - origin_s
    travel = np.array([1.0, fit.value[model.TRAVEL_Y], fit.value[model.TRAVEL_Z]])
    forward = fit.velocity[:, :-1:4] @ travel / np.linalg.norm(travel)
    speed, turning = np.abs(forward), fit.yaw_rate[:, ::4] * np.sign(forward)
    gain = np.gradient(speed, at[0], axis=1)
    for _ in range(6):
        reading = logged(at + delay)
        used = (speed > _MOVING_MPS) & (reading > 0)
        if used.sum() < 20:
            return None
        scale = float(np.median(speed[used] / reading[used]))
        # The IMU need not sit midway between the wheels: its speed differs from theirs in a turn.
        design, residual = np.stack([speed, gain, turning], axis=-1), np.nan_to_num(speed - scale * reading)
        spread = 1.4826 * np.median(np.abs(residual[used])) + 1e-3
        weighted = design * (used / (spread**2 + (residual / 2.4) ** 2))[..., None]
        covariance = np.linalg.inv(np.einsum("wni,wnj->ij", weighted, design) + np.diag([1e-6, 1.0, 1.0]))
        step = covariance @ np.einsum("wni,wn->i", weighted, residual)
        delay += float(np.clip(step[1], -1, 1))
    if spread > 0.1 + 0.1 * np.median(speed[used]):
        return None
    pulls = np.einsum("wni,wn->wi", weighted, residual - design @ step) @ covariance
    sigma = np.sqrt(np.diag(covariance) + np.sum(pulls**2, axis=0) * (1 + 4 / len(pulls)))

    direction = np.sign(np.interp(at + delay, time_s, wheel.speed_mps))
    ahead, back = (float(np.sum(direction[used & side])) for side in (forward > 0, forward < 0))
    sign: Literal["signed", "unsigned"] | None = None if abs(back) < 5 else "signed" if ahead * back < 0 else "unsigned"
    return WheelFit(
        (scale * (1 + float(step[0])), scale * float(np.hypot(sigma[0], _SCALE_FLOOR))),
        (delay, float(np.hypot(sigma[1], _DELAY_FLOOR_S))),
        ahead < 0,
        sign,
    )
