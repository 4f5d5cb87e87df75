"""Integer decorrelation, and the measures of a problem's strength that follow from it."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nav.ambiguity import _kernels
from sensors.arrays import Floats, Ints
from sensors.errors import InputError

Reduction = Literal["lambda", "lll"]

# (pivot, gain). LAMBDA starts from the most precise ambiguity and swaps for any gain; LLL starts from the order
# given and swaps for a gain of a quarter.
_RULES = {"lambda": (1, 0.999), "lll": (0, 0.75)}
GAVE_UP = "too many candidates are alike: the search gave up"


class NoSolution(Exception):
    """A search cannot answer. The text says why, and becomes the attempt's `reason`."""


class Reduced(NamedTuple):
    """Ambiguities z with covariance `lower @ diag(variances) @ lower.T`; the original ones are `whole + z @ basis`."""

    floats: Floats
    lower: Floats
    variances: Floats
    basis: Floats
    whole: Floats

    def restore(self, points: Floats) -> Ints:
        """The original integers of decorrelated ones: of one vector, or of each row."""
        return (points @ self.basis + self.whole).astype(np.int64)

    @property
    def success_rate(self) -> float:
        """Of integer bootstrapping, a lower bound for the exact search (Teunissen): prod(2 Phi(1 / 2 sigma) - 1)."""
        return math.prod([math.erf((8.0 * variance) ** -0.5) for variance in self.variances.tolist()])

    @property
    def adop(self) -> float:
        """The ambiguity dilution of precision, det(covariance) ** (1 / 2n), in cycles."""
        return math.exp(0.5 * float(np.log(self.variances).sum()) / len(self.variances))


class Factors(NamedTuple):
    lower: Floats
    variances: Floats
    order: Ints


class Decorrelated(NamedTuple):
    lower: Floats
    variances: Floats
    vectors: Floats
    basis: Floats


def _failure(status: int, covariance: Floats) -> NoSolution:
    if status == _kernels.GAVE_UP:
        return NoSolution(GAVE_UP)
    if status == _kernels.NOT_FINITE or not np.isfinite(covariance).all():
        return NoSolution("the problem is not finite")
    return NoSolution("the covariance is singular or not positive")


def factor(covariance: Floats, pivot: int) -> Factors:
    n = len(covariance)
    lower, variances, order = np.empty((n, n)), np.empty(n), np.empty(n, np.int64)
    if not _kernels.factor(np.ascontiguousarray(covariance), pivot, lower, variances, order):
        raise _failure(_kernels.NOT_POSITIVE, covariance)
    return Factors(lower, variances, order)


def decorrelate(covariance: Floats, vectors: Floats, method: Reduction) -> Decorrelated:
    """The reduced factors, `vectors` (as columns) in the new basis, and that basis."""
    pivot, gain = _RULES[method]
    lower, variances, order = factor(covariance, pivot)
    vectors, basis = np.ascontiguousarray(vectors[order]), np.empty_like(lower)
    _kernels.decorrelate(lower, variances, order, vectors, gain, basis)
    return Decorrelated(lower, variances, vectors, basis)


def reduce(floats: Floats, covariance: Floats, method: Reduction) -> Reduced:
    n, work = len(floats), solve(floats, covariance, 0, method, 0)[2]
    return Reduced(work[-2], work[:n], work[-3], work[n : 2 * n], work[-1])


def solve(
    floats: ArrayLike, covariance: ArrayLike, count: int, method: Reduction, max_nodes: int
) -> tuple[Ints, Floats, Floats]:
    """The `count` best vectors, their costs, and the kernel's work array."""
    mean, matrix = np.ascontiguousarray(floats, float), np.ascontiguousarray(covariance, float)
    n = len(mean)
    if mean.ndim != 1 or matrix.shape != (n, n) or not n:
        raise InputError("covariance", f"has shape {matrix.shape}, and the floats {mean.shape}")
    pivot, gain = _RULES[method]
    work, integers, costs = np.empty((2 * n + 3, n)), np.empty((count, n), np.int64), np.empty(count)
    if status := _kernels.solve(mean, matrix, pivot, gain, max_nodes, work, integers, costs):
        raise _failure(status, matrix)
    return integers, costs, work
