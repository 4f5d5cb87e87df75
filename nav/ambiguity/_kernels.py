"""Compiled loops of the reductions and searches.

A covariance is held as `lower @ diag(variances) @ lower.T` with a unit lower triangle, so `variances[k]` is that of
ambiguity k given all before it, and every search runs from the first to the last.
"""

import numpy as np

from sensors.arrays import Floats, Ints, kernel

_SINGULAR = 1e-13  # a conditional variance this far below the marginal one is rounding error
_LARGEST = 2.0**50  # beyond it a float64 holds no useful fraction

SOLVED, NOT_POSITIVE, NOT_FINITE, GAVE_UP = range(4)


@kernel
def factor(covariance: Floats, pivot: int, lower: Floats, variances: Floats, order: Ints) -> bool:
    """Factors `covariance[order][:, order]`; False unless it is finite and positive definite.

    `pivot` takes the smallest conditional variance next (1), the largest (-1), or keeps the order (0).
    """
    n = len(variances)
    scaled = np.empty(n)
    for i in range(n):
        order[i] = i
        variances[i] = covariance[i, i]
    for k in range(n):
        chosen = k
        for i in range(k + 1, n):
            if pivot * variances[i] < pivot * variances[chosen]:
                chosen = i
        order[k], order[chosen] = order[chosen], order[k]
        variances[k], variances[chosen] = variances[chosen], variances[k]
        for j in range(k):
            lower[k, j], lower[chosen, j] = lower[chosen, j], lower[k, j]
            scaled[j] = lower[k, j] * variances[j]
        if not (max(_SINGULAR * covariance[order[k], order[k]], 1e-200) < variances[k] < 1e200):
            return False
        lower[k, k] = 1.0
        for i in range(k + 1, n):
            shared = 0.5 * (covariance[order[k], order[i]] + covariance[order[i], order[k]])
            for j in range(k):
                shared -= lower[i, j] * scaled[j]
            lower[i, k] = shared / variances[k]
            lower[k, i] = 0.0
            variances[i] -= shared * lower[i, k]
    return True


@kernel
def _shorten(row: int, column: int, lower: Floats, vectors: Floats, basis: Floats) -> None:
    """An integer Gauss transformation that leaves |lower[row, column]| at most 1/2."""
    times = np.rint(lower[row, column])
    for j in range(column + 1):
        lower[row, j] -= times * lower[column, j]
    for j in range(vectors.shape[1]):
        vectors[row, j] -= times * vectors[column, j]
    for j in range(basis.shape[1]):
        basis[column, j] += times * basis[row, j]


@kernel
def decorrelate(lower: Floats, variances: Floats, order: Ints, vectors: Floats, gain: float, basis: Floats) -> None:
    """Swaps neighbours while that cuts the earlier one's variance below `gain` times itself (Lovasz's condition).

    Works in place; the columns of `vectors`, given in `order`, are transformed along. Fills the new basis:
    `z @ basis` are the original ambiguities.
    """
    n = len(variances)
    for i in range(n):
        for j in range(n):
            basis[i, j] = 1.0 if j == order[i] else 0.0
    k, swaps = 1, 0
    while k < n and swaps < 1000 * n:
        rest = lower[k, k - 1] - np.rint(lower[k, k - 1])
        first = variances[k] + rest * rest * variances[k - 1]
        if not first < gain * variances[k - 1]:
            k += 1
            continue
        # Only a row about to be swapped needs reducing now; all of it, or its entries grow without bound.
        for j in range(k - 1, -1, -1):
            if abs(lower[k, j]) > 0.5:
                _shorten(k, j, lower, vectors, basis)
        old = lower[k, k - 1]
        new, kept = old * variances[k - 1] / first, variances[k] / first
        variances[k - 1], variances[k] = first, kept * variances[k - 1]
        lower[k, k - 1] = new
        for j in range(k - 1):
            lower[k - 1, j], lower[k, j] = lower[k, j], lower[k - 1, j]
        for i in range(k + 1, n):
            left, right = lower[i, k - 1], lower[i, k]
            lower[i, k - 1], lower[i, k] = new * left + kept * right, left - old * right
        for j in range(vectors.shape[1]):
            vectors[k - 1, j], vectors[k, j] = vectors[k, j], vectors[k - 1, j]
        for j in range(n):
            basis[k - 1, j], basis[k, j] = basis[k, j], basis[k - 1, j]
        k, swaps = max(k - 1, 1), swaps + 1
    for i in range(1, n):
        for j in range(i - 1, -1, -1):
            if abs(lower[i, j]) > 0.5:
                _shorten(i, j, lower, vectors, basis)


@kernel
def _keep(point: Floats, cost: float, points: Floats, costs: Floats) -> None:
    """Puts a point into the sorted list in place of the last."""
    place = len(costs) - 1
    while place > 0 and costs[place - 1] > cost:
        costs[place] = costs[place - 1]
        for j in range(len(point)):
            points[place, j] = points[place - 1, j]
        place -= 1
    costs[place] = cost
    for j in range(len(point)):
        points[place, j] = point[j]


@kernel
def nearest(lower: Floats, variances: Floats, floats: Floats, nodes: int, points: Floats, costs: Floats) -> bool:
    """The nearest integer points, depth first in a shrinking ellipsoid. False if `nodes` steps did not suffice."""
    n = len(floats)
    point, step, centre, error, spent = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(len(costs)):
        costs[i] = np.inf
    k, descending = 0, True
    spent[0] = 0.0
    for _ in range(nodes):
        if descending:
            mean = floats[k]
            for j in range(k):
                mean -= lower[k, j] * error[j]
            centre[k], point[k] = mean, np.rint(mean)
            step[k] = 1.0 if mean > point[k] else -1.0
        else:  # the next integer, on alternate sides of the centre
            point[k] += step[k]
            step[k] = -step[k] - 1.0 if step[k] > 0 else 1.0 - step[k]
        error[k] = centre[k] - point[k]
        cost = spent[k] + error[k] * error[k] / variances[k]
        descending = False
        if not cost < costs[-1]:
            if k == 0:
                return True
            k -= 1
        elif k == n - 1:
            _keep(point, cost, points, costs)
        else:
            k, descending = k + 1, True
            spent[k] = cost
    return False


@kernel
def solve(
    floats: Floats, covariance: Floats, pivot: int, gain: float, nodes: int, work: Floats, integers: Ints, costs: Floats
) -> int:
    """All of MLAMBDA in one call; with no room for `costs`, the reduction alone.

    `work` is left with n rows of the lower factor, n of the basis, and one each of the variances, the reduced floats
    and the whole numbers that were taken off first to keep the arithmetic exact.
    """
    n = len(floats)
    lower, basis, variances, fractions, whole = work[:n], work[n : 2 * n], work[-3], work[-2], work[-1]
    order, column = np.empty(n, np.int64), np.empty((n, 1))
    if not factor(covariance, pivot, lower, variances, order):
        return NOT_POSITIVE
    for i in range(n):
        value = floats[order[i]]
        if not abs(value) < _LARGEST:
            return NOT_FINITE
        whole[order[i]], column[i, 0] = np.rint(value), value - np.rint(value)
    decorrelate(lower, variances, order, column, gain, basis)
    for i in range(n):
        fractions[i] = column[i, 0]
    points = np.empty((len(costs), n))
    if len(costs) and not nearest(lower, variances, fractions, nodes, points, costs):
        return GAVE_UP
    for rank in range(len(costs)):
        for j in range(n):
            value = whole[j]
            for i in range(n):
                value += points[rank, i] * basis[i, j]
            integers[rank, j] = int(value)
    return SOLVED


@kernel
def walk_box(
    middle: Floats,
    widths: Ints,
    weight: Floats,
    lower: Floats,
    variances: Floats,
    means: Floats,
    points: Floats,
    costs: Floats,
) -> None:
    """Completes each point of a 3-D box by rounding, and keeps the best as (rounded integers, steps from the middle).

    At an offset x from the floats, the rest's mean is `means[:, 0] + means[:, 1:] @ x`. The point's own cost
    `x @ weight @ x` is a lower bound, so skipping by it changes no result; the walk goes outwards to skip the most.
    """
    n = len(variances)
    point, error = np.empty(n + 3), np.empty(n)
    for i in range(len(costs)):
        costs[i] = np.inf
    for a in range(2 * widths[0] + 1):
        for b in range(2 * widths[1] + 1):
            for c in range(2 * widths[2] + 1):
                point[n], point[n + 1], point[n + 2] = _outwards(a), _outwards(b), _outwards(c)
                x, y, z = middle[0] + point[n], middle[1] + point[n + 1], middle[2] + point[n + 2]
                cost = x * (weight[0, 0] * x + 2.0 * (weight[0, 1] * y + weight[0, 2] * z))
                cost += y * (weight[1, 1] * y + 2.0 * weight[1, 2] * z) + weight[2, 2] * z * z
                for k in range(n):
                    if not cost < costs[-1]:
                        break
                    mean = means[k, 0] + means[k, 1] * x + means[k, 2] * y + means[k, 3] * z
                    point[k] = np.rint(mean)
                    mean -= point[k]
                    for j in range(k):
                        mean -= lower[k, j] * error[j]
                    error[k] = mean
                    cost += mean * mean / variances[k]
                if cost < costs[-1]:
                    _keep(point, cost, points, costs)


@kernel
def _outwards(index: int) -> int:
    """0, -1, 1, -2, 2 and so on."""
    return (index >> 1) ^ -(index & 1)


@kernel
def wrong_ratios(lower: Floats, variances: Floats, random: np.random.Generator, ratios: Floats) -> None:
    """Searches random floats round the integer zero. Gives the ratio where the answer is wrong, and else 0."""
    n = len(variances)
    noise, floats, points, costs = np.empty(n), np.empty(n), np.empty((2, n)), np.empty(2)
    for draw in range(len(ratios)):
        true_cost = 0.0
        for k in range(n):
            unit = random.standard_normal()
            true_cost += unit * unit
            noise[k] = unit * np.sqrt(variances[k])
            floats[k] = 0.0
            for j in range(k + 1):
                floats[k] += lower[k, j] * noise[j]
        nearest(lower, variances, floats, 200 * n, points, costs)
        ratios[draw] = costs[1] / costs[0] if costs[0] < true_cost * (1.0 - 1e-9) else 0.0
