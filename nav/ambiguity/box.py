"""The searches of A. Chen's thesis (UC Riverside, 2011), which work on phase alone.

Three double differences D fix the position. Walk a box of their integers; at each point the others, C, have the real
minimiser `floats_C - inv(Q_CC) Q_CD (N_D - floats_D)` with covariance `inv(Q_CC)`, and are rounded.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nav.ambiguity import _kernels
from nav.ambiguity._gaussian import block, inverse, others
from nav.ambiguity.problem import Problem
from nav.ambiguity.protocols import Candidates
from nav.ambiguity.reduction import NoSolution, Reduction, decorrelate, factor
from nav.ambiguity.searches import with_rival
from sensors.arrays import Floats, Ints

_SIGMAS = 4.0  # the box's least reach
_WIDEST = 20  # half width in cycles: floats that need more are too weak to fix
_PHASE_ONLY_HALF_WIDTH = 2  # the thesis's, where no covariance can size the box


@dataclass(frozen=True)
class Lms:
    """Least mean squares: rounds C as it is.

    `half_width` fixes the box; by default it follows the covariance, and past a cap there is no solution.
    Without `choose`, D is the last three. Without `neighbours`, the rival is the box's runner-up alone, which misses
    vectors that differ only in C and so flatters the ratio.
    """

    half_width: int | None = None
    choose: bool = True
    neighbours: bool = True
    reduction: Reduction = "lambda"
    _rounds_decorrelated: ClassVar[bool] = False

    def search(self, problem: Problem) -> Candidates:
        n, floats, information = len(problem), problem.floats, problem.information
        if not (np.abs(floats).max() < 2.0**50 and np.isfinite(information).all()):
            raise NoSolution("the problem is not finite")
        if problem.rank < max(n - 3, 1):
            raise NoSolution("the problem is singular: too few satellites for a position and a check")
        walked = _strongest(problem) if self.choose else np.arange(max(n - 3, 0), n)
        rest = others(walked, n)
        middle, widths = self._box(problem, walked)

        coupling = block(information, rest, walked)
        covariance = inverse(block(information, rest, rest))
        slope = -covariance @ coupling
        # With fewer than three ambiguities the box is flat along the other axes.
        d, whole = len(walked), np.rint(floats[rest])
        start, reach, weight, means = np.zeros(3), np.zeros(3, np.int64), np.zeros((3, 3)), np.zeros((len(rest), 4))
        start[:d], reach[:d] = middle - floats[walked], widths
        weight[:d, :d] = block(information, walked, walked) + coupling.T @ slope
        means[:, 0], means[:, 1 : d + 1] = floats[rest] - whole, slope
        if self._rounds_decorrelated or self.neighbours:
            reduced = decorrelate(covariance, means, self.reduction)
        if self._rounds_decorrelated:
            lower, variances, means, basis = reduced
        else:
            (lower, variances, _), basis = factor(covariance, 0), np.eye(len(rest))

        points, costs = np.empty((2, len(rest) + 3)), np.empty(2)
        _kernels.walk_box(start, reach, weight, lower, variances, means, points, costs)
        if not np.isfinite(costs).all():
            raise NoSolution("the problem is not finite")
        if self.half_width is None and problem.covariance is not None:
            # A point k sigmas out costs k**2 at least. High costs thus say that the covariance is too small, as it is
            # in cities, and how far a better point can lie.
            wider = np.minimum(_widths(problem.covariance, walked, abs(costs[1]) ** 0.5), _WIDEST)
            if (wider > widths).any():
                reach[:d] = np.maximum(wider, widths)
                _kernels.walk_box(start, reach, weight, lower, variances, means, points, costs)
        found = np.empty((2, n), np.int64)
        found[:, walked], found[:, rest] = middle + points[:, -3:][:, :d], whole + points[:, :-3] @ basis
        if not self.neighbours:
            return Candidates(found, np.maximum(costs, 0.0))
        steps = np.zeros((len(rest), n))
        steps[:, rest] = reduced.basis
        if problem.covariance is not None:  # rounding spoils the box's rivals; these steps reach them directly
            steps = np.vstack((steps, problem.reduced(method=self.reduction).basis))
        return with_rival(problem, found, steps)

    def _box(self, problem: Problem, walked: Ints) -> tuple[Floats, Floats | int]:
        """The middle and the half widths."""
        covariance = problem.covariance
        if self.half_width is not None or covariance is None:
            return np.rint(problem.centre[walked]), max(self.half_width or _PHASE_ONLY_HALF_WIDTH, 1)
        widths = _widths(covariance, walked, _SIGMAS)
        if not widths.max() <= _WIDEST:
            raise NoSolution("the floats are too uncertain: the box would pass its cap")
        return np.rint(problem.floats[walked]), widths


@dataclass(frozen=True)
class Chen(Lms):
    """Chen's search: as LMS, but rounds C after decorrelating it, once for the whole box."""

    _rounds_decorrelated: ClassVar[bool] = True


def _widths(covariance: Floats, walked: Ints, sigmas: float) -> Floats:
    widths: Floats = np.maximum(np.ceil(sigmas * np.sqrt(np.abs(covariance[walked, walked]))), 1.0)
    return widths


def _strongest(problem: Problem) -> Ints:
    """The three with the best geometry: greedily the largest det(cov_D), which leaves the smallest det(cov_C|D)."""
    covariance = problem.covariance
    if covariance is None:  # a vague prior turns the unobserved directions, the position's, into the widest
        covariance = inverse(problem.information + 1e-6 * np.trace(problem.information) * np.eye(len(problem)))
    return factor(covariance, -1).order[:3]
