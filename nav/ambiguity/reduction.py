"""Integer decorrelation, and the measures of a problem's strength that follow from it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from nav.ambiguity import _kernels
from sensors.arrays import Floats, Ints

Reduction = Literal["lambda", "lll"]

# (pivot, gain). LAMBDA starts from the most precise ambiguity and swaps for any gain; LLL starts from the order
# given and swaps for a gain of a quarter.
_RULES = {"lambda": (1, 0.999), "lll": (0, 0.75)}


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
        return (points @ self.basis + self.whole).astype(np.int64)

    @property
    def success_rate(self) -> float:
        """Of integer bootstrapping, a lower bound for the exact search (Teunissen): prod(2 Phi(1 / 2 sigma) - 1)."""
        return math.prod([math.erf((8.0 * variance) ** -0.5) for variance in self.variances.tolist()])

    @property
    def adop(self) -> float:
        """The ambiguity dilution of precision, det(covariance) ** (1 / 2n), in cycles."""
        return math.exp(0.5 * float(np.log(self.variances).sum()) / len(self.variances))


def factor(covariance: Floats, pivot: int) -> tuple[Floats, Floats, Ints]:
    n = len(covariance)
    lower, variances, order = np.empty((n, n)), np.empty(n), np.empty(n, np.int64)
    if not _kernels.factor(np.ascontiguousarray(covariance), pivot, lower, variances, order):
        finite = np.isfinite(covariance).all()
        raise NoSolution("the covariance is singular" if finite else "the covariance is not finite")
    return lower, variances, order


def decorrelate(covariance: Floats, vectors: Floats, method: Reduction) -> tuple[Floats, Floats, Floats, Floats]:
    """The reduced factors, `vectors` (as columns) in the new basis, and that basis."""
    pivot, gain = _RULES[method]
    lower, variances, order = factor(covariance, pivot)
    vectors = np.ascontiguousarray(vectors[order])
    return lower, variances, vectors, _kernels.decorrelate(lower, variances, order, vectors, gain)


def reduce(floats: Floats, covariance: Floats, method: Reduction) -> Reduced:
    pivot, gain = _RULES[method]
    lower, variances, order = factor(covariance, pivot)
    whole, fractions = np.empty(len(floats)), np.empty((len(floats), 1))
    if not _kernels.split(floats, order, whole, fractions):
        raise NoSolution("the floats are not finite")
    basis = _kernels.decorrelate(lower, variances, order, fractions, gain)
    return Reduced(fractions.ravel(), lower, variances, basis, whole)
