"""Tests on this epoch's code and phase, which name the satellites at fault and accept the rest.

Each statistic is the largest residual over its sigma, and the threshold holds the false-alarm probability for the
epoch as a whole. Each test abstains where the problem has no signals, or not the bands or satellites that it needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nav.ambiguity._gaussian import inverse
from nav.ambiguity.combinations import align_bands, groups
from nav.ambiguity.problem import FloatSolution, Prior, Problem, Signals
from nav.ambiguity.protocols import ABSTAIN, Candidates, Verdict
from nav.ambiguity.thresholds import normal_limit
from sensors.arrays import Bools, Floats


def _noise(problem: Problem, signals: Signals, sigma_m: Floats) -> Floats:
    """The covariance of double differences: a group shares its reference's noise."""
    variances = np.nan_to_num(np.asarray(sigma_m, np.float64) ** 2, posinf=0.0)
    covariance = np.zeros((len(problem),) * 2)
    for group in groups(problem):
        known = group[variances[group] > 0]
        if len(known):
            share = 0.5 if signals.reference_share is None else signals.reference_share[known]
            covariance[np.ix_(known, known)] = (share * variances[known]).min()
    np.fill_diagonal(covariance, variances)
    return covariance


def _verdict(problem: Problem, statistic: float, threshold: float, faulty: list[int]) -> Verdict:
    """A satellite goes with all its bands, and a reference with all that rest on it."""
    subset = ~(np.isin(problem.satellites, faulty) | np.isin(problem.references, faulty))
    return Verdict(statistic, threshold, statistic < threshold, subset)


@dataclass(frozen=True)
class _GeometryFree:
    """Weighted sums of one satellite's fixed phase ranges and codes in which the range cancels."""

    false_alarm: float = 0.001

    def _sums(self, per_metre: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The weights of phase and of code, for bands with these cycles per metre, highest first."""
        raise NotImplementedError

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        signals = problem.signals
        if signals is None:
            return ABSTAIN
        matrix, pairs = align_bands(problem)
        owners, weights = [], []
        for (satellite, _), rows in pairs.items():
            for phase, code in self._sums(1.0 / problem.wavelengths_m[rows]):
                owners.append(satellite)
                weights.append(np.concatenate((phase @ matrix[rows], code @ matrix[rows])))
        if not owners:
            return ABSTAIN
        n, sums = len(problem), np.array(weights)
        values = np.concatenate((signals.phase_m - problem.wavelengths_m * candidates.integers[0], signals.code_m))
        missing = ~np.isfinite(values + np.concatenate((signals.phase_sigma_m, signals.code_sigma_m)))
        usable = ~(sums[:, missing] != 0).any(1)
        if not usable.any():
            return ABSTAIN
        sums = sums[usable]
        variances = ((sums[:, :n] @ _noise(problem, signals, signals.phase_sigma_m)) * sums[:, :n]).sum(1)
        variances += ((sums[:, n:] @ _noise(problem, signals, signals.code_sigma_m)) * sums[:, n:]).sum(1)
        scores = np.abs(sums @ np.where(missing, 0.0, values)) / np.sqrt(variances)
        threshold = normal_limit(self.false_alarm, len(scores))
        faulty = np.array(owners)[usable][~(scores < threshold)]
        return _verdict(problem, float(scores.max()), threshold, faulty.tolist())


def _range(per_metre: Floats, coefficients: dict[int, int]) -> Floats:
    """The weights of a combination in metres."""
    weights = np.zeros(len(per_metre))
    for band, coefficient in coefficients.items():
        weights[band] = coefficient * per_metre[band]
    weights /= weights.sum()
    return weights


class WideLane(_GeometryFree):
    """The fixed wide-lane range of the first two bands against their narrow-lane code (Melbourne-Wubbena)."""

    def _sums(self, per_metre: Floats) -> Iterator[tuple[Floats, Floats]]:
        if len(per_metre) >= 2 and per_metre[0] > per_metre[1]:
            yield _range(per_metre, {0: 1, 1: -1}), -_range(per_metre, {0: 1, 1: 1})


class PhasePhase(_GeometryFree):
    """The first band's fixed range against the second's. Nearly blind to errors such as (4, 3), (5, 4) and (9, 7)."""

    def _sums(self, per_metre: Floats) -> Iterator[tuple[Floats, Floats]]:
        if len(per_metre) >= 2:
            yield _range(per_metre, {0: 1}) - _range(per_metre, {1: 1}), np.zeros(len(per_metre))


class ExtraWideLane(_GeometryFree):
    """The fixed (0, 1, -1) range against the (1, 1, 1) code."""

    def _sums(self, per_metre: Floats) -> Iterator[tuple[Floats, Floats]]:
        if len(per_metre) >= 3 and per_metre[1] > per_metre[2]:
            yield _range(per_metre, {1: 1, 2: -1}), -_range(per_metre, {0: 1, 1: 1, 2: 1})


class ThreePhases(_GeometryFree):
    """The fixed ranges of three or more bands against each other. The nearest blind error is (4, 3, 3)."""

    def _sums(self, per_metre: Floats) -> Iterator[tuple[Floats, Floats]]:
        if len(per_metre) >= 3:
            for high, low in combinations(range(len(per_metre)), 2):
                yield _range(per_metre, {high: 1}) - _range(per_metre, {low: 1}), np.zeros(len(per_metre))


class _FixedRanges:
    """The fixed phase ranges, as rows for the position."""

    def __init__(self, problem: Problem, signals: Signals, candidates: Candidates) -> None:
        ranges = signals.phase_m - problem.wavelengths_m * candidates.integers[0]
        used: Bools = np.isfinite(ranges + signals.phase_sigma_m + signals.sight.sum(1))
        self.ranges, self.sight = ranges[used], signals.sight[used]
        self.noise = _noise(problem, signals, signals.phase_sigma_m)[np.ix_(used, used)]
        self.satellites, self.references = problem.satellites[used], problem.references[used]
        self.bands = problem.bands[used]

    def signals(self) -> tuple[list[int], Floats]:
        """Each single-difference signal's satellite, and as a row what an error in it adds to the ranges."""
        shared = sorted(set(zip(self.references.tolist(), self.bands.tolist(), strict=True)))
        rows = [(self.references == reference) & (self.bands == band) for reference, band in shared]
        owners = [*self.satellites.tolist(), *(reference for reference, _ in shared)]
        return owners, np.vstack((np.eye(len(self.ranges)), *rows))


@dataclass(frozen=True)
class LeaveOneOut:
    """Each satellite's fixed ranges against the position from all the other satellites; references too.

    One fault spoils every position that it enters, so the worst satellite is removed and the rest are judged again.
    """

    false_alarm: float = 0.001

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        if problem.signals is None:
            return ABSTAIN
        fixed = _FixedRanges(problem, problem.signals, candidates)
        owners, errors = fixed.signals()
        errors_of = {satellite: errors[np.equal(owners, satellite)] for satellite in owners}
        weight = inverse(fixed.noise)
        scale = float(np.trace(weight))
        weight = _free(weight, fixed.sight.T, scale)
        scores = _scores(weight, errors_of, fixed.ranges, scale)
        if not scores:
            return ABSTAIN
        statistic, threshold = max(scores.values()), normal_limit(self.false_alarm, len(owners))
        faulty: list[int] = []
        while scores and max(scores.values()) >= threshold:
            faulty.append(max(scores, key=scores.__getitem__))
            weight = _free(weight, errors_of.pop(faulty[-1]), scale)
            scores = _scores(weight, errors_of, fixed.ranges, scale)
        if faulty and (len(errors_of) < _CHECKED or len(faulty) > len(errors_of) / 2 or not scores):
            return Verdict(statistic, threshold, False)
        return _verdict(problem, statistic, threshold, faulty)


_CHECKED = 6  # satellites that must remain: four give a position, and among a few any fifth may fit by chance


def _free(weight: Floats, directions: Floats, scale: float) -> Floats:
    """The weight that is left once each row of `directions` has an unknown of its own."""
    cross = weight @ directions.T
    return weight - cross @ _spread(directions @ cross, scale)[0] @ cross.T


def _spread(information: Floats, scale: float) -> tuple[Floats, Bools]:
    """A covariance, and which unknowns are observed at all."""
    values, vectors = np.linalg.eigh(information)
    kept = values > 1e-10 * scale
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, (vectors[:, ~kept] ** 2).sum(1) < 1e-6


def _scores(weight: Floats, errors_of: dict[int, Floats], ranges: Floats, scale: float) -> dict[int, float]:
    """For each satellite that the others can check, its largest prediction error over that error's sigma."""
    scores, weighted = {}, weight @ ranges
    for satellite, errors in errors_of.items():
        covariance, observed = _spread(errors @ weight @ errors.T, scale)
        if observed.any():
            misfit = (covariance @ (errors @ weighted))[observed]
            scores[satellite] = float(np.max(np.abs(misfit) / np.sqrt(np.diag(covariance)[observed])))
    return scores


@dataclass(frozen=True)
class Ransac:
    """Positions from three double differences each gather the satellites that agree; the largest consensus wins.

    The statistic is the share of satellites outside it, and must be zero to pass. The consensus is accepted as a
    subset if it holds two thirds of them. A faulty reference takes its whole group out.
    """

    false_alarm: float = 0.001
    draws: int = 200

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        if problem.signals is None:
            return ABSTAIN
        fixed = _FixedRanges(problem, problem.signals, candidates)
        satellites, owner = np.unique(fixed.satellites, return_inverse=True)
        if len(satellites) < 4:
            return ABSTAIN
        n = len(owner)
        picks = np.random.default_rng(0).integers(n, size=(self.draws, 3))
        volumes = np.abs(np.linalg.det(fixed.sight[picks]))
        # A weak position agrees with anything, so only the better geometries vote.
        picks = picks[volumes > max(0.25 * volumes.max(), 1e-6)]
        if not len(picks):
            return ABSTAIN
        gains = fixed.sight @ np.linalg.inv(fixed.sight[picks])  # (draw, range, pick)
        residuals = fixed.ranges - np.einsum("drp,dp->dr", gains, fixed.ranges[picks])
        variances = (
            np.diag(fixed.noise)
            - 2.0 * np.einsum("drp,dpr->dr", gains, fixed.noise[picks])
            + ((gains @ fixed.noise[picks[:, :, None], picks[:, None, :]]) * gains).sum(2)
        )
        limit = normal_limit(self.false_alarm, n)
        scores = np.abs(residuals) / np.sqrt(np.maximum(variances, 1e-12))
        outside = (scores >= limit) @ (owner[:, None] == np.arange(len(satellites)))
        best = np.lexsort((np.minimum(scores, limit).sum(1), outside.sum(1)))[0]
        faulty = satellites[outside[best]]
        statistic, threshold = len(faulty) / len(satellites), 0.5 / len(satellites)
        if len(faulty) and (statistic > 1 / 3 or len(satellites) - len(faulty) + 1 < _CHECKED):
            return Verdict(statistic, threshold, False)
        return _verdict(problem, statistic, threshold, faulty.tolist())
