"""The exact search, and the two classic baselines."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nav.ambiguity import _kernels
from nav.ambiguity.problem import Problem
from nav.ambiguity.protocols import Candidates
from nav.ambiguity.reduction import GAVE_UP, NoSolution, Reduction, solve
from sensors.arrays import Floats, Ints

_MAX_NODES = 100_000


def mlambda(
    floats: ArrayLike,
    covariance: ArrayLike,
    *,
    count: int = 2,
    reduction: Reduction = "lambda",
    max_nodes: int = _MAX_NODES,
) -> Candidates:
    """Integer least squares on bare arrays: the `count` best vectors as rows, and their costs.

    Raises NoSolution for a singular or non-finite problem, or if `max_nodes` steps cannot prove them the best.
    """
    integers, costs, _ = solve(floats, covariance, count, reduction, max_nodes)
    return Candidates(integers, costs)


@dataclass(frozen=True)
class Mlambda:
    """The same for a problem, whose reduction the tests then share."""

    reduction: Reduction = "lambda"

    def search(self, problem: Problem) -> Candidates:
        reduced = problem.reduced(method=self.reduction)
        points, costs = np.empty((2, len(problem))), np.empty(2)
        if not _kernels.nearest(reduced.lower, reduced.variances, reduced.floats, _MAX_NODES, points, costs):
            raise NoSolution(GAVE_UP)
        return Candidates(reduced.restore(points), costs)


@dataclass(frozen=True)
class Rounding:
    """Each float to its nearest integer. The reduction serves only to find a rival."""

    reduction: Reduction = "lambda"

    def search(self, problem: Problem) -> Candidates:
        reduced = problem.reduced(method=self.reduction)
        return with_rival(problem, reduced.whole.astype(np.int64)[None], reduced.basis)


@dataclass(frozen=True)
class Bootstrapping:
    """Teunissen's integer bootstrapping: rounds the decorrelated floats in turn, each given those before it."""

    reduction: Reduction = "lambda"

    def search(self, problem: Problem) -> Candidates:
        reduced = problem.reduced(method=self.reduction)
        point, cost = np.empty((1, len(problem))), np.empty(1)
        # The exact search's first descent is the bootstrapped solution.
        _kernels.nearest(reduced.lower, reduced.variances, reduced.floats, len(problem), point, cost)
        return with_rival(problem, reduced.restore(point), reduced.basis)


def with_rival(problem: Problem, found: Ints, basis: Floats) -> Candidates:
    """The first of `found`, and the cheapest among the rest and its neighbours at +-1 on each axis and basis row."""
    steps = np.vstack((np.eye(len(problem)), basis))
    weighted = steps @ problem.information
    slope = weighted @ (found[0] - problem.floats)
    best = np.argmin((weighted * steps).sum(1) - 2.0 * np.abs(slope))
    neighbour = found[0] + (-steps[best] if slope[best] > 0 else steps[best]).astype(np.int64)
    integers = np.vstack((found, neighbour))
    costs = problem.cost(integers)
    kept = [0, 1 + int(np.argmin(costs[1:]))]
    return Candidates(integers[kept], costs[kept])
