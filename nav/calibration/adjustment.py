"""The fine fit: one robust least-squares adjustment of all windows, by Gauss-Newton steps.

The windows' own unknowns are eliminated from the normal equations. No stated sigma is trusted for more than the
weight of one epoch against its neighbours: the size of every noise comes from the residuals.
"""

from dataclasses import dataclass

import numpy as np

from nav.calibration import model
from nav.calibration.model import ATTITUDE, NOISE, OWN, OWN_GYRO_BIAS, UNKNOWNS, WAVES
from nav.calibration.motion import rotations
from nav.calibration.windows import NODE_S, Windows
from sensors.arrays import Floats

LEVER_PRIOR_M = 1.0
_CAUCHY = 2.4  # sigmas
_SLIP_SIGMA_MPS = 0.1
_FLOORS = (0.003, 0.003, 0.01, 0.01, 0.02, 0.02)  # level and down position, the same of velocity, slip right and down


@dataclass(frozen=True)
class Adjustment:
    value: Floats  # indexed by the constants of `model`
    sigma: Floats
    covariance: Floats
    pivot_s: float  # the IMU time at which OFFSET holds, and is independent of DRIFT
    time_s: Floats  # (w, nodes), on the IMU's clock
    attitude: Floats  # (w, nodes, 3, 3)
    velocity: Floats  # (w, nodes, 3), in the windows' axes
    yaw_rate: Floats  # (w, nodes - 1)
    position_sigma_m: float  # the usual one, as the source states it


def adjust(windows: Windows, car: bool, rounds: int) -> Adjustment:
    x, start, prior = np.zeros((len(windows.start_s), UNKNOWNS)), windows.attitude, _prior_sigmas() ** 2
    x[:, model.VELOCITY] = windows.velocity
    pivot_s = float(np.mean(windows.start_s))
    leverage: Floats | float = 0.0
    for index in range(rounds):
        prediction = model.predict(windows, start, x, windows.start_s - pivot_s)
        rows = _rows(windows, prediction, car, leverage)
        own_inverse, gain, reduced = _eliminated(rows, x[:, :OWN], prior[:OWN])
        covariance = np.linalg.inv(reduced[..., :-1].sum(axis=0) + np.diag(1 / prior[OWN:]))
        step = covariance @ (reduced[..., -1].sum(axis=0) - x[0, OWN:] / prior[OWN:])
        x[:, OWN:] += step
        x[:, :OWN] += gain[..., -1] - gain[..., :-1] @ step
        start, x[:, ATTITUDE] = rotations(x[:, ATTITUDE]) @ start, 0
        leverage = np.einsum("wri,wri->wr", rows[..., :OWN] @ own_inverse, rows[..., :OWN])
        if index >= 3:
            _learn_priors(prior, x, np.einsum("wii->wi", own_inverse))

    # Errors last for seconds, so the formal covariance flatters. The scatter between the windows does not.
    pulls = (reduced[..., -1] - reduced[..., :-1] @ step) @ covariance
    total = np.zeros((UNKNOWNS, UNKNOWNS))
    total[OWN:, OWN:] = covariance + pulls.T @ pulls * (1 + 4 / len(x))
    shift = np.eye(UNKNOWNS)
    shift[model.OFFSET, model.DRIFT] = later = -total[model.OFFSET, model.DRIFT] / total[model.DRIFT, model.DRIFT]
    total = shift @ total @ shift.T
    time_s = windows.start_s[:, None] + np.arange(prediction.velocity.shape[1]) * NODE_S
    return Adjustment(
        shift @ x[0],
        np.sqrt(np.diag(total)),
        total,
        pivot_s + float(later),
        time_s,
        prediction.attitude,
        prediction.velocity,
        windows.gyro[..., 2],
        float(np.median(windows.sigma[..., 0])),
    )


def _eliminated(rows: Floats, own: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
    """For each window: its own unknowns' covariance, their gain on the other columns, and the equations that remain.

    Those are squares of what the gain leaves. As a difference of two normal matrices they would lose every digit:
    over a window, a gyro bias moves the position by millions of sigmas.
    """
    normal = rows[..., :OWN].transpose(0, 2, 1) @ rows
    normal[..., :OWN] += np.diag(1 / prior)
    normal[..., -1] -= own / prior
    gain = np.asarray(np.linalg.solve(normal[..., :OWN], normal[..., OWN:]), float)
    of_priors = -gain
    of_priors[..., -1] -= own
    left = np.hstack([rows[..., OWN:] - rows[..., :OWN] @ gain, of_priors / np.sqrt(prior)[:, None]])
    inverse = np.asarray(np.linalg.inv(normal[..., :OWN]), float)
    return inverse, gain, left[..., :-1].transpose(0, 2, 1) @ left


def _prior_sigmas() -> Floats:
    sigma = np.full(UNKNOWNS, 1e3)
    for unknown, value in (
        (ATTITUDE, 0.5),  # folded into the attitude after each step, so this only damps the steps
        (OWN_GYRO_BIAS, 0.002),
        (NOISE, 0.03),
        (model.GYRO_BIAS, 0.03),
        (model.ACCEL_BIAS, 0.3),
        (model.LEVER, LEVER_PRIOR_M),
        (model.GYRO_SCALE, 0.05),
        (model.ACCEL_SCALE, 0.02),
        (model.OFFSET, 0.5),
        (model.DRIFT, 1e-3),
        (model.VELOCITY_DELAY, 0.05),
        (model.TRAVEL_Y, 0.3),
        (model.TRAVEL_Z, 0.3),
        (model.AXLE, 1.5),
        (model.SLIP, 0.01),
        (model.SQUAT, 0.005),
    ):
        sigma[unknown] = value
    return sigma


def _learn_priors(prior: Floats, x: Floats, variance: Floats) -> None:
    """MacKay's update of the noise that the windows' own unknowns stand for. Level axes share theirs."""
    groups = [(np.r_[OWN_GYRO_BIAS], 5e-5)]
    groups += [(NOISE.start + 3 * wave + np.array(axes), 5e-4) for wave in range(WAVES) for axes in ([0, 1], [2])]
    for group, floor in groups:
        determined = np.sum(1 - variance[:, group] / prior[group])
        prior[group] = max((np.sum(x[:, group] ** 2) + prior[group[0]]) / (determined + 1), floor**2)


def _rows(windows: Windows, prediction: model.Prediction, car: bool, leverage: Floats | float) -> Floats:
    """The weighted equations of each window, with their residuals in the last column."""
    count, epochs, checks = *windows.epoch_s.shape, prediction.slip.shape[1]
    rows = np.concatenate(
        [part.reshape(count, -1, UNKNOWNS + 1) for part in (prediction.gnss, prediction.slip)], axis=1
    )
    measured = np.hstack([windows.measured.reshape(count, -1), np.full((count, 2 * checks), 0 if car else np.nan)])
    sigma = np.hstack([windows.sigma.reshape(count, -1), np.full((count, 2 * checks), _SLIP_SIGMA_MPS)])
    kinds = np.concatenate([np.tile([0, 0, 1, 2, 2, 3], epochs), np.tile([4, 5], checks)])
    residual = measured - rows[..., -1]
    size = np.abs(residual) / np.sqrt(np.maximum(1 - leverage, 0.05))
    for kind, floor in enumerate(_FLOORS):
        columns = kinds == kind
        scale = 1.4826 * _medians(size[:, columns] / sigma[:, columns])
        typical = _medians(scale[None])
        sigma[:, columns] = np.fmax(sigma[:, columns] * np.fmax(scale, typical)[:, None], floor)
    rows[..., -1] = np.nan_to_num(residual)
    rows *= np.nan_to_num(1 / np.hypot(sigma, size / _CAUCHY))[..., None]
    return rows


def _medians(values: Floats) -> Floats:
    """Of each row's numbers; NaN if it has none."""
    return np.sort(values, axis=1)[np.arange(len(values)), np.isfinite(values).sum(axis=1) // 2]  # type: ignore[no-any-return]
