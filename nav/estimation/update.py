"""The robust measurement update.

Rows enter one at a time. Each is then judged by its leave-one-out innovation, which is what all the other rows and
the prior predict for it, and a change of its weight is one more rank-one update. So a bad row cannot hide by pulling
the solution towards itself, and a good row that a bad one had spoilt comes back.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensors.arrays import Floats, Ints, kernel

_CLOCK_VARIANCE = 100.0**2  # about the median of its rows: no constraint, yet no loss of digits
_SWEEPS = 8
_SETTLED = 0.3  # a smaller relative change of a weight is not worth an update
_NO_CLOCKS = np.zeros(0, np.int64)
_UNCHECKED = 1e-5  # with less redundancy a row decides its own states, and nothing can judge it


@dataclass(slots=True)
class Rows:
    """Independent scalar measurements: `residual = jacobian @ (states - their mean) + noise`."""

    states: Ints
    """The filter's ids of the Jacobian's columns."""
    jacobian: Floats
    residual: Floats
    """Measured minus predicted."""
    sigma: Floats
    share: Floats | float = 1.0
    """How much of each row's information is new: below 1 where its error lasts over several epochs.

    A row with none is only judged, by the prior.
    """
    knee: Floats | float = math.inf
    """Beyond this many sigmas a row's weight falls with the square of its misfit."""
    gate: Floats | float = math.inf
    """Beyond this many sigmas it is rejected."""
    clocks: Ints | None = None
    """Rows with the same number (from 0) share an unknown offset that lasts for this update alone."""
    lenience: Floats | float = 1.0
    """Knee and gate are this many times wider for a measurement that falls short of its prediction."""


class Fit(NamedTuple):
    """How the rows fared."""

    weight: Floats
    """From 1 down to 0 for a rejected row."""
    misfit: Floats
    """The leave-one-out innovation, in its own sigmas."""
    residual: Floats
    """What is left after the update."""


def update(
    mean: Floats, cov: Floats, columns: Ints, rows: Rows, residual: Floats, weight: Floats | None = None
) -> tuple[Floats, Floats, Fit]:
    """The new mean and covariance. Given weights are used as they are."""
    noise, fit = np.empty((5, len(residual))), np.empty((3, len(residual)))
    noise[0], noise[1], noise[2], noise[3], noise[4] = rows.sigma, rows.share, rows.knee, rows.gate, rows.lenience
    clocks = _NO_CLOCKS if rows.clocks is None else rows.clocks
    if weight is not None:
        fit[0] = weight
    mean, cov = _update(mean, cov, columns, rows.jacobian, residual, noise, clocks, fit, weight is None)
    return mean, cov, Fit(fit[0], fit[1], fit[2])


@kernel
def decorrelate(cov: Floats, rows: Floats) -> None:
    """Divides the rows by the Cholesky factor of their covariance. Both are overwritten."""
    for i in range(len(cov)):
        for j in range(i + 1, len(cov)):
            factor = cov[j, i] / cov[i, i]
            for k in range(len(cov)):
                cov[j, k] -= factor * cov[i, k]
            for k in range(rows.shape[1]):
                rows[j, k] -= factor * rows[i, k]
        for k in range(rows.shape[1]):
            rows[i, k] /= math.sqrt(cov[i, i])


@kernel
def squared_length(vector: Floats, cov: Floats) -> float:
    """Mahalanobis's."""
    scaled, total = np.empty((len(vector), 1)), 0.0
    for i in range(len(vector)):
        scaled[i, 0] = vector[i]
    decorrelate(cov.copy(), scaled)
    for i in range(len(vector)):
        total += scaled[i, 0] ** 2
    return total


@kernel
def place(ids: Ints, state: int) -> int:
    """Where a state is among the filter's."""
    low, high = 0, len(ids) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ids[middle] < state else (low, middle)
    return low


@kernel
def robust_weight(misfit: float, knee: float, gate: float, lenience: float) -> float:
    size = misfit if misfit > 0 else -misfit / lenience
    if not size <= gate:
        return 0.0
    return 1.0 if size <= knee else (knee / size) ** 2


@kernel
def _update(
    mean: Floats,
    prior: Floats,
    columns: Ints,
    jacobian: Floats,
    residual: Floats,
    noise: Floats,
    clocks: Ints,
    fit: Floats,
    judge: bool,
) -> tuple[Floats, Floats]:
    n, m = len(mean), len(residual)
    size = n
    if len(clocks) == 0:
        clocks = np.full(m, -1)
    for i in range(m):
        size = max(size, n + clocks[i] + 1)
    starts, where, values = _sparse(columns, jacobian, clocks, n)
    cov, shift, scratch = np.zeros((size, size)), np.zeros(size), np.empty(size)
    for a in range(n):
        for b in range(n):
            cov[a, b] = prior[a, b]
    sigma, share, knee, gate, weight = noise[0], noise[1], noise[2], noise[3], fit[0]

    # First judgement, by the prior alone.
    spread = np.empty(m)
    for i in range(m):
        spread[i] = sigma[i] ** 2 + _variance(cov, where[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]])
    for clock in range(size - n):
        shift[n + clock] = _weighted_median(residual, spread, clocks, clock)
        cov[n + clock, n + clock] = _CLOCK_VARIANCE
    for i in range(m):
        at, h = where[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]
        fit[1, i] = (residual[i] - (shift[n + clocks[i]] if clocks[i] >= 0 else 0.0)) / math.sqrt(spread[i])
        if judge:
            weight[i] = robust_weight(fit[1, i], knee[i], gate[i], noise[4, i])
    for i in range(m):
        at, h = where[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]
        if weight[i] * share[i] > 0:
            _absorb(cov, shift, scratch, at, h, residual[i], weight[i] * share[i] / sigma[i] ** 2)

    # Then by all the others. The worst rows change first, since they spoil the misfits of the rest.
    worst = math.inf
    for _ in range(_SWEEPS + 1):
        bar, worst = 0.6 * worst, -1.0
        for i in range(m):
            at, h = where[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]
            fit[2, i] = residual[i] - _project(shift, at, h)
            information = share[i] / sigma[i] ** 2
            variance = max(_variance(cov, at, h), 0.0) if information else 0.0
            redundancy = 1 - variance * weight[i] * information
            if redundancy < _UNCHECKED or information == 0:
                continue
            fit[1, i] = fit[2, i] / redundancy / math.sqrt(sigma[i] ** 2 + variance / redundancy)
            wanted = robust_weight(fit[1, i], knee[i], gate[i], noise[4, i])
            if judge and abs(wanted - weight[i]) > _SETTLED * max(wanted, weight[i]):
                worst = max(worst, abs(fit[1, i]))
                if abs(fit[1, i]) >= bar or (wanted > weight[i] and bar < math.inf):
                    _absorb(cov, shift, scratch, at, h, residual[i], (wanted - weight[i]) * information)
                    weight[i] = wanted
        if worst < 0:
            break

    posterior, moved = np.empty((n, n)), np.empty(n)
    for a in range(n):
        moved[a] = mean[a] + shift[a]
        for b in range(n):
            posterior[a, b] = 0.5 * (cov[a, b] + cov[b, a])
    return moved, posterior


@kernel
def _sparse(columns: Ints, jacobian: Floats, clocks: Ints, first_clock: int) -> tuple[Ints, Ints, Floats]:
    """The rows' non-zero entries, packed one row after another."""
    m, k = jacobian.shape
    starts, where, values = np.zeros(m + 1, np.int64), np.empty(m * (k + 1), np.int64), np.empty(m * (k + 1))
    used = 0
    for i in range(m):
        for j in range(k):
            if jacobian[i, j] != 0:
                where[used], values[used] = columns[j], jacobian[i, j]
                used += 1
        if clocks[i] >= 0:
            where[used], values[used] = first_clock + clocks[i], 1.0
            used += 1
        starts[i + 1] = used
    return starts, where, values


@kernel
def _project(vector: Floats, at: Ints, h: Floats) -> float:
    total = 0.0
    for j in range(len(at)):
        total += h[j] * vector[np.uint64(at[j])]
    return total


@kernel
def _variance(cov: Floats, at: Ints, h: Floats) -> float:
    total = 0.0
    for j in range(len(at)):
        a = np.uint64(at[j])
        across = 0.5 * h[j] * cov[a, a]
        for k in range(j):
            across += h[k] * cov[a, np.uint64(at[k])]
        total += h[j] * across
    return 2 * total


@kernel
def _absorb(cov: Floats, shift: Floats, gain: Floats, at: Ints, h: Floats, residual: float, information: float) -> None:
    """Adds one row's information, or takes some back if it is negative."""
    n = len(shift)
    for a in range(n):
        gain[a] = 0.0
    for j in range(len(at)):
        row, factor = cov[at[j]], h[j]
        for a in range(n):
            gain[a] += factor * row[a]
    innovation = residual - _project(shift, at, h)
    scale = information / (1 + information * _project(gain, at, h))
    for a in range(n):
        factor = scale * gain[a]
        shift[a] += factor * innovation
        for b in range(n):
            cov[a, b] -= factor * gain[b]


@kernel
def _weighted_median(residual: Floats, spread: Floats, clocks: Ints, clock: int) -> float:
    """The median of one clock's rows, each weighted by its inverse sigma."""
    values, weights = np.empty(len(residual)), np.empty(len(residual))
    count, total = 0, 0.0
    for i in range(len(residual)):
        if clocks[i] == clock:
            j = count
            while j > 0 and values[j - 1] > residual[i]:
                values[j], weights[j] = values[j - 1], weights[j - 1]
                j -= 1
            values[j], weights[j] = residual[i], 1 / math.sqrt(spread[i])
            total += weights[j]
            count += 1
    below = 0.0
    for j in range(count):
        below += weights[j]
        if below >= total / 2:
            return float(values[j])
    return 0.0
