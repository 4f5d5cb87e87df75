"""Tests of the whole integer vector, from the costs of the best two candidates."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nav.ambiguity import _kernels
from nav.ambiguity.problem import FloatSolution, Prior, Problem
from nav.ambiguity.protocols import ABSTAIN, Candidates, Verdict
from nav.ambiguity.reduction import Reduced
from nav.ambiguity.thresholds import chi_square_limit


def quotient(candidates: Candidates, added: float = 0.0) -> float:
    best, second = float(candidates.costs[0]) + added, float(candidates.costs[1]) + added
    return max(second, 1e-12) / max(best, 1e-12)


@dataclass(frozen=True)
class ChiSquare:
    """The best cost plus the float residual sum, against the quantile for the fixed solution's redundancy."""

    false_alarm: float = 0.001

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        statistic = float(candidates.costs[0]) + problem.residual_sum
        threshold = chi_square_limit(problem.redundancy + problem.rank, self.false_alarm)
        return Verdict(statistic, threshold, statistic < threshold)


@dataclass(frozen=True)
class Ratio:
    """The second cost over the best, both above the float minimum."""

    threshold: float = 3.0

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        statistic = quotient(candidates)
        return Verdict(statistic, self.threshold, statistic > self.threshold)


@dataclass(frozen=True)
class FRatio:
    """The ratio with the float residual sum added to both costs. They are not independent, so no F quantile applies."""

    threshold: float = 2.0

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        statistic = quotient(candidates, problem.residual_sum)
        return Verdict(statistic, self.threshold, statistic > self.threshold)


@dataclass(frozen=True)
class WRatio:
    """The costs' difference over its standard deviation, `2 sqrt(step @ information @ step)` for the step between them.

    `significance` is the chance of passing when the floats' mean lies midway between the two.
    """

    significance: float = 0.001

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        step = candidates.integers[1] - candidates.integers[0]
        sigma = 2.0 * math.sqrt(max(float(step @ problem.information @ step), 1e-12))
        statistic = float(candidates.costs[1] - candidates.costs[0]) / sigma
        threshold = -NormalDist().inv_cdf(self.significance)
        return Verdict(statistic, threshold, statistic > threshold)


@dataclass(frozen=True)
class SuccessRate:
    """The bootstrapped failure rate, which depends on the covariance alone, against a limit."""

    failure_rate: float = 0.001

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        if problem.covariance is None:
            return ABSTAIN
        statistic = 1.0 - problem.reduced().success_rate
        return Verdict(statistic, self.failure_rate, statistic < self.failure_rate)


@dataclass(frozen=True)
class FixedFailureRatio:
    """The ratio, against the threshold at which wrong integers pass with probability `failure_rate`.

    The threshold comes from seeded draws of this problem's own covariance, so it is only as good as that covariance.
    """

    failure_rate: float = 0.001

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        if problem.covariance is None:
            return ABSTAIN
        statistic, threshold = quotient(candidates), self._threshold(problem.reduced())
        return Verdict(statistic, threshold, statistic > threshold)

    def _threshold(self, reduced: Reduced) -> float:
        success_rate = reduced.success_rate
        if 1.0 - success_rate <= self.failure_rate:
            return 1.0
        if success_rate < _HOPELESS:
            return math.inf
        ratios = np.empty(math.ceil(_FAILURES / self.failure_rate))
        _kernels.wrong_ratios(reduced.lower, reduced.variances, np.random.default_rng(0), ratios)
        return max(float(np.partition(ratios, -_FAILURES)[-_FAILURES]), 1.0)


_FAILURES = 10  # draws beyond the threshold: its failure rate is right to about a third
_HOPELESS = 0.2  # below this success rate next to nothing would pass, and the draws are slow to search
