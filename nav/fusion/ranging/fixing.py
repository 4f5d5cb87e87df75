"""Chooses which ambiguities to search, and decides what to make of a validated answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nav.ambiguity import Attempt, Prior, Problem, Resolver, Signals
from nav.estimation import Belief, Filter, Rows
from nav.estimation.steps import Update
from nav.fusion.journal import Journal
from nav.fusion.motion import Point
from nav.fusion.ranging.arcs import FLOAT, HELD, Arcs
from nav.fusion.ranging.delays import PHASE_BIAS, RANGE
from nav.gnss.noise import CODE, FADE, PHASE
from sensors.arrays import Bools, Floats, Ints, Table, kernel
from sensors.signals import System

LEAST_SATELLITES = 4
MISFIT = 2.5  # integers that cost more for each ambiguity do not fit
_FADE_DB = 2.0  # a signal that has faded more is not fixed
_TRIES = 4
_MOST = 40  # ambiguities in one search
_SHARP_CYCLES = 0.12  # a float this good is either near its integer or a bad signal's
_STRAY_SIGMAS = 3.0
# By whether the satellites are few or enough: the least success rate, and the least lead over the runner-up.
_SUCCESS = 0.98, 0.8
_LEAD = 26.0, 18.0
_HOPEFUL = 0.9  # with a lower success rate, one satellite fewer will not help
_VOTES = 3


@dataclass(slots=True)
class Epoch:
    """What the fixer needs to know of the present epoch. Arrays have one entry for each signal."""

    time_ns: int
    signals: Table
    links: Ints
    sigmas: Floats
    antenna: Point
    code_m: Floats
    """Less the estimate; NaN for a rejected code."""
    phase_m: Floats
    """Less the estimate, whose float ambiguity is included; NaN for a phase that was not used."""
    prior: Callable[[], Prior] | None
    aided: bool


@dataclass(slots=True)
class Integers:
    """Validated double differences: of each arc in `which`, less its pivot (-1 where the group is anchored)."""

    which: Ints
    pivots: Ints
    values: Ints
    attempt: Attempt


class Fixer:
    def __init__(self, estimate: Filter, arcs: Arcs, resolver: Resolver, journal: Journal) -> None:
        self._filter, self._arcs, self._resolver, self._journal = estimate, arcs, resolver, journal
        self.strays = 0
        """Satellites with clean signals and sharp floats that lie off their integers."""
        self.ratio = math.nan
        self._glonass_turn = False
        self.misfit = 0.0
        """If no subset could be fixed: the cost of the best integers for each ambiguity, which should be near 1."""

    def search(self, epoch: Epoch, settled: bool) -> Integers | None:
        """Tries all clean floats, then fewer. `settled` says that held integers already fix the position."""
        arcs, belief, satellites = self._arcs.table, self._filter.belief, epoch.signals["satellite"]
        usable = np.isfinite(epoch.phase_m)
        held = usable & (arcs["stage"] == HELD)
        open_ = usable & (arcs["stage"] == FLOAT) & (arcs["half"] == 0) & (epoch.sigmas[FADE] < _FADE_DB)
        self.strays, self.ratio, self.misfit = 0, math.nan, 0.0
        if not open_.any():
            return None
        places = belief.ids.searchsorted(arcs["state"])
        noise = epoch.sigmas[PHASE] / epoch.signals["wavelength_m"]
        variance = belief.cov.diagonal()[places] + noise**2
        if settled:
            open_ = self._without_strays(open_, satellites, belief.mean[places], variance)
        open_ = self._glonass_apart(open_, satellites, settled)
        if open_.sum() > _MOST:
            # Where the ionosphere is unknown, a satellite is of use only with all its bands.
            rank = -epoch.signals["sin_elevation"] if epoch.links[RANGE, 0] >= 0 else noise
            open_ &= rank <= np.sort(rank[open_])[_MOST]

        for tried in range(_TRIES):
            which, pivots = _differences(arcs, open_, variance, noise)
            count = len(
                {*satellites[which].tolist(), *satellites[pivots[pivots >= 0]].tolist(), *satellites[held].tolist()}
            )
            if not len(which) or count < LEAST_SATELLITES + (not settled):
                return None
            problem = self._problem(epoch, belief, places, which, pivots, held)
            attempt = self._resolver.resolve(problem, epoch.prior and epoch.prior(), aided=epoch.aided)
            if epoch.aided and attempt.prior and not attempt.fixed and _misfit(attempt) > MISFIT:
                attempt = self._resolver.resolve(problem, attempt.prior, aided=False)  # the prior may be the one astray
            if attempt.fixed and not _convincing(attempt, settled or count > LEAST_SATELLITES + 1):
                attempt.reason, attempt.accepted[:] = "the model is too weak", False
            self.ratio = attempt.ratio
            self._journal.attempt(epoch.time_ns, attempt)
            if tried == 0 and not (settled or attempt.fixed) and count > LEAST_SATELLITES + 1:
                self.misfit = _misfit(attempt)
            if attempt.fixed:
                self.misfit = 0.0
                keep = attempt.accepted
                return Integers(which[keep], pivots[keep], attempt.integers[keep], attempt)
            worst = _worst(attempt, satellites[which], noise[which])
            if worst is None:
                return None
            open_ &= satellites != worst
        return None

    def _without_strays(self, open_: Bools, satellites: Ints, floats: Floats, variance: Floats) -> Bools:
        """A sharp float that is off its integer is a bad signal's, and takes its satellite out."""
        off = (floats - np.rint(floats)) ** 2 > _STRAY_SIGMAS**2 * variance
        strays = set(satellites[open_ & off & (variance < _SHARP_CYCLES**2)].tolist())
        self.strays = len(strays)
        for satellite in strays:
            open_ = open_ & (satellites != satellite)
        return open_

    def _glonass_apart(self, open_: Bools, satellites: Ints, settled: bool) -> Bools:
        """GLONASS's biases are unknown until the others have fixed the position. From then on the two take turns."""
        glonass: Bools = open_ & (satellites // 100 == System.GLONASS)
        others, its_turn, self._glonass_turn = open_ & ~glonass, self._glonass_turn, not self._glonass_turn
        if not glonass.any() or not others.any():
            return open_
        if settled:
            return glonass if its_turn else others
        return others if len(set(satellites[others].tolist())) > LEAST_SATELLITES else open_

    def rows(self, integers: Integers, sigma: Floats) -> Rows:
        """The integers as measurements."""
        states = self._arcs.table["state"]
        paired = np.flatnonzero(integers.pivots >= 0)
        pivots, column = np.unique(integers.pivots[paired], return_inverse=True)
        ids, count = states[np.concatenate([integers.which, pivots])], len(integers.which)
        jacobian = np.eye(count, len(ids))
        jacobian[paired, count + column] = -1.0
        return Rows(ids, jacobian, integers.values - jacobian @ self._filter.mean(ids), sigma)

    def confirmed(self, integers: Integers | None) -> bool:
        """Counts this epoch's vote. Says whether most of the integers have now stood for long enough to be held."""
        arcs = self._arcs.table
        if integers is None:
            arcs["votes"] = 0
            return False
        votes, arcs["votes"] = arcs["votes"].copy(), 0
        # Relative to the pivot's float, so that a vote outlives a change of pivot.
        which = integers.which
        origin = np.where(integers.pivots >= 0, arcs["integer"][integers.pivots], 0.0)
        same = (votes[which] > 0) & (arcs["integer"][which] == integers.values + origin)
        arcs["votes"][which], arcs["integer"][which] = np.where(same, votes[which] + 1, 1), integers.values + origin
        return bool(2 * (arcs["votes"][which] >= _VOTES).sum() > len(which))

    def hold(self, integers: Integers, epoch: Epoch) -> Ints:
        """Returns the states that are no longer needed."""
        arcs = self._arcs
        members = np.concatenate([integers.which, np.unique(integers.pivots[integers.pivots >= 0])])
        states = arcs.table["state"][members]
        self._filter.drift(states, _lasting(epoch)[members])
        if len(members) > len(integers.which):
            self._filter.update(self.rows(integers, np.full(len(integers.which), 1e-4)))
        for pivot in set(integers.pivots.tolist()) - {-1}:
            arcs.anchor(pivot, epoch.links[PHASE_BIAS, pivot], epoch.signals["wavelength_m"][pivot])
        arcs.hold(integers.which, np.where(integers.pivots < 0, integers.values, np.nan))
        resolved: Ints = states
        return resolved

    def preview(self, integers: Integers, epoch: Epoch) -> Belief:
        """The estimate given the integers. The filter keeps its own."""
        return Update(self.rows(integers, np.sqrt(_lasting(epoch)[integers.which]))).apply(self._filter.belief)

    def _problem(self, epoch: Epoch, belief: Belief, places: Ints, which: Ints, pivots: Ints, held: Bools) -> Problem:
        signals, antenna = epoch.signals, epoch.antenna
        references = _references(self._arcs.table, which, pivots, held, epoch.sigmas[PHASE])
        others = np.where(pivots >= 0, places[pivots], -1)
        floats, cov, cross = _moments(belief.mean, belief.cov, places[which], others, antenna.jacobian)
        lasting = _lasting(epoch)
        cov += np.diag(lasting[which]) + (pivots[:, None] == pivots) * np.where(pivots >= 0, lasting[pivots], 0.0)
        return Problem.from_float(
            floats,
            cov,
            satellites=signals["satellite"][which],
            bands=signals["signal"][which] // 256,
            references=signals["satellite"][references],
            wavelengths_m=signals["wavelength_m"][which],
            position=(antenna.position, antenna.position_cov(belief), cross),
            signals=partial(_double_differences, epoch, which, references, floats),
        )


def _lasting(epoch: Epoch) -> Floats:
    """The variance, in cycles, by which each float may stay off its integer: multipath that no averaging removes."""
    variance: Floats = (epoch.sigmas[PHASE] / epoch.signals["wavelength_m"]) ** 2
    return variance


def _misfit(attempt: Attempt) -> float:
    """The best integers' cost for each ambiguity, with the prior's disagreement if there is one."""
    if attempt.candidates is None:
        return 0.0
    return float(attempt.candidates.costs[0] + attempt.searched.residual_sum) / len(attempt.problem)


def _convincing(attempt: Attempt, enough: bool) -> bool:
    """A ratio says nothing where the model is weak. The lead is twice the log of the odds, if the noise is as seen."""
    assert attempt.candidates is not None
    best, second = attempt.candidates.costs[:2]
    lead = (second - best) / max(best / len(attempt.problem), 0.6 if len(attempt.problem) >= 10 else 1.0)
    return bool(lead >= _LEAD[enough] and attempt.success_rate >= _SUCCESS[enough])


def _worst(attempt: Attempt, satellites: Ints, noise: Floats) -> int | None:
    """The satellite to try without: the one that fits its integers worst, or else the one least well known."""
    if attempt.candidates is None:
        return None
    problem = attempt.searched
    information = problem.information
    pull = information @ (problem.floats - attempt.integers)
    misfit = pull**2 / information.diagonal()
    if misfit.max() > _STRAY_SIGMAS**2:
        return int(satellites[misfit.argmax()])
    rival = attempt.candidates.integers[1] != attempt.integers
    doubted = np.unique(satellites[rival])
    if len(doubted) <= 2:
        return int(satellites[np.where(rival, noise, 0).argmax()])
    return None if attempt.success_rate < _HOPEFUL else int(satellites[noise.argmax()])


def _double_differences(epoch: Epoch, which: Ints, references: Ints, floats: Floats) -> Signals:
    signals, code, phase = epoch.signals, epoch.sigmas[CODE], epoch.sigmas[PHASE]
    return Signals(
        epoch.phase_m[which] - epoch.phase_m[references] + floats * signals["wavelength_m"][which],
        epoch.code_m[which] - epoch.code_m[references],
        np.hypot(phase[which], phase[references]),
        np.hypot(code[which], code[references]),
        signals["sight"][which] - signals["sight"][references],
        phase[references] ** 2 / (phase[which] ** 2 + phase[references] ** 2),
    )


@kernel
def _differences(arcs: Table, open_: Bools, variance: Floats, noise: Floats) -> tuple[Ints, Ints]:
    """The arcs to search, and the pivot of each. A group needs none if its phase bias is known from held integers."""
    which, pivots, count = np.empty(len(arcs), np.int64), np.empty(len(arcs), np.int64), 0
    for i in range(len(arcs)):
        if open_[i]:
            pivot, anchored = i, False
            for j in range(len(arcs)):
                if arcs[j]["group"] == arcs[i]["group"]:
                    anchored |= arcs[j]["stage"] == HELD or (open_[j] and variance[j] < 1.0)
                    if open_[j] and (noise[j] < noise[pivot] or (noise[j] == noise[pivot] and j < pivot)):
                        pivot = j
            if anchored or pivot != i:
                which[count], pivots[count] = i, -1 if anchored else pivot
                count += 1
    return which[:count], pivots[:count]


@kernel
def _references(arcs: Table, which: Ints, pivots: Ints, held: Bools, sigma: Floats) -> Ints:
    """The signal that each ambiguity is taken against: its pivot, or the best held one, of its group if possible."""
    references = pivots.copy()
    for k in range(len(which)):
        least = np.inf
        for j in range(len(arcs) if pivots[k] < 0 else 0):
            cost = sigma[j] + (not held[j]) * 2 + (arcs[j]["group"] != arcs[which[k]]["group"]) + (j == which[k]) * 4
            if cost < least:
                references[k], least = j, cost
    return references


@kernel
def _moments(mean: Floats, cov: Floats, own: Ints, others: Ints, by_motion: Floats) -> tuple[Floats, Floats, Floats]:
    """The double differences, their covariance, and the antenna's covariance with them."""
    n, k = len(own), by_motion.shape[1]
    floats, rows = np.empty(n), np.empty((n, len(mean)))
    for a in range(n):
        floats[a] = mean[own[a]] - (mean[others[a]] if others[a] >= 0 else 0.0)
        for j in range(len(mean)):
            rows[a, j] = cov[own[a], j] - (cov[others[a], j] if others[a] >= 0 else 0.0)
    spread, cross = np.empty((n, n)), np.zeros((3, n))
    for a in range(n):
        for b in range(a + 1):
            spread[a, b] = spread[b, a] = rows[a, own[b]] - (rows[a, others[b]] if others[b] >= 0 else 0.0)
    for axis in range(3):
        for j in range(k):
            for a in range(n):
                cross[axis, a] += by_motion[axis, j] * rows[a, j]
    return floats, spread, cross
