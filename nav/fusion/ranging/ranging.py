"""One epoch of raw GNSS in a filter, whatever moves that filter: code and Doppler, then phase, then integers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nav.ambiguity import Prior, Resolver
from nav.estimation import Belief, Fit, Rows
from nav.fusion.journal import Journal
from nav.fusion.motion import Kinematic
from nav.fusion.ranging import arcs as arc
from nav.fusion.ranging.arcs import Arcs, Phases
from nav.fusion.ranging.delays import AMBIGUITY, Delays
from nav.fusion.ranging.diagnostics import record
from nav.fusion.ranging.fixing import LEAST_SATELLITES, MISFIT, Epoch, Fixer
from nav.fusion.ranging.protection import Protection
from nav.fusion.ranging.recovery import Watchdog
from nav.fusion.ranging.rows import fresh_share, linearised
from nav.gnss.noise import CODE, FADE, PHASE, RATE, Weighting
from nav.gnss.residuals import Residuals
from sensors.arrays import Bools, Floats, Ints
from sensors.records import Status
from sensors.signals import SATELLITE_SLOTS
from sensors.time import SECOND

# How long multipath lasts: it changes with the place, so at rest it stays.
_CODE_LASTS_S, _CODE_AT_REST_S = 6.0, 20.0
_PHASE_LASTS_S, _PHASE_AT_REST_S = 0.4, 3.0
_RATE_LASTS_S = 0.03
_REST_MPS = 0.5
_KNEE = np.array([0, 2.0, 2.5, 2.0])  # by kind of row
_GATE = np.array([0, 5.0, 4.5, 5.0])
_LENIENCE = np.array([0, 2.5, 1.0, 1.0])  # a reflection can only lengthen the code
_DOUBT, _WIDEST_M = 3.0, 1.0  # a widening adds this many times the variance, up to this sigma
_CODE_EVERY_NS = SECOND
_PLENTY = 16  # held phases
_OUTAGE_S = 2.5  # a longer gap in GNSS calls for one
_PULL_S = 0.8  # how long an offset that the phases agree on may have taken to build up
_REFLECTED_M = 4.0  # a code that is longer came the long way
_USELESS_DB = 6.0  # a phase that has faded more is not worth a state
_FIXED_M = 0.04, 0.07  # the largest sigma of a position that is called fixed: with no satellite to spare, and with one


class Outcome(NamedTuple):
    status: Status
    satellites: float
    fixed: Belief | None
    """The estimate given integers that are validated, but not held."""
    phases: Phases | None
    fault_m: tuple[float, float] = (0.0, 0.0)
    shift_m: float = 0.0
    """See `Leftover`."""
    facts: tuple[float, ...] = (0, 0, 0, math.nan, math.nan, math.nan)
    """For the journal; see `record`."""


class Ranging:
    def __init__(self, motion: Kinematic, resolver: Resolver, journal: Journal, risk: float) -> None:
        self._motion, self._filter, self._journal = motion, motion.filter, journal
        self._mode = resolver.settings.mode
        self.weighting, self.delays, self.arcs = Weighting(), Delays(motion.filter), Arcs(motion.filter)
        self.fixer = Fixer(motion.filter, self.arcs, resolver, journal)
        self.watchdog, self.protection = Watchdog(), Protection(risk)
        self._last_ns = 0
        self._heard_ns = np.zeros(SATELLITE_SLOTS, np.int64)
        self._coded_ns = 0
        self._source = ""

    def update(self, residuals: Residuals, prior: Callable[[], Prior] | None, aided: bool) -> Outcome:
        """`prior` is the inertial prediction. The tests see it; only if `aided` does it enter the search."""
        now, signals, arcs = self._motion.time_ns, residuals.signals, self.arcs
        dt, self._last_ns = (now - self._last_ns) / SECOND, now
        if residuals.source != self._source or self._mode == "instantaneous":
            arcs.end()
        if residuals.source != self._source:
            self.delays.clear()
            self._source = residuals.source
        arcs.follow(signals, min(dt, 30.0))
        if len(signals) < 2:
            return Outcome(Status.INERTIAL, 0, None, None)
        if dt > _OUTAGE_S and self._motion.aligned:
            self._widen(self._motion.antenna().position_cov(self._filter.belief))
        links, sigmas = self.delays.links(now, residuals), self.weighting.sigmas(signals, dt)
        moving = min(math.hypot(*self._filter.belief.mean[3:6].tolist()) / _REST_MPS, 1.0) ** 2

        code = self._update_code(residuals, links, sigmas, 1 / (1 / _CODE_AT_REST_S + moving / _CODE_LASTS_S), dt)
        code_m = code.residual[: len(signals)]
        reflected = self._reflected(signals["satellite"], code_m)
        wanted = np.isfinite(signals["phase_m"]) & (sigmas[FADE] < _USELESS_DB) & ~reflected
        if (ended := ~wanted & (arcs.table["stage"] != arc.NONE)).any():
            arcs.end(ended, arc.REFLECTED)
        phase_share = fresh_share(dt, 1 / (1 / _PHASE_AT_REST_S + moving / _PHASE_LASTS_S))
        phase_m = self._update_phase(residuals, links, sigmas, wanted, code_m, phase_share)

        accepted_m = np.where(code.weight[: len(signals)] > 0, code_m, np.nan)
        epoch = Epoch(now, signals, links, sigmas, self._motion.antenna(), accepted_m, phase_m, prior, aided)
        outcome = self._fix(epoch)
        position_cov = epoch.antenna.position_cov(self._filter.belief)
        outcome = outcome._replace(
            fault_m=self.protection.fault_m(epoch, code_m, position_cov, outcome.status == Status.FIXED),
            shift_m=residuals.leftover.shift_m,
            facts=record(self._journal, residuals, epoch, code, arcs, self.fixer.ratio),
        )
        if trouble := self.watchdog.check(epoch, code_m, arcs, self.fixer, position_cov):
            arcs.end()
            self.delays.clear()  # the biases were learnt from the same mistake
            self._heard_ns[:] = 0
            self._motion.reopen(trouble.distance_m, trouble.speed_mps)
            self._journal.event(now, "reset", trouble.text)
            return outcome._replace(status=min(outcome.status, Status.FLOAT), fixed=None)
        if self._motion.aligned and self.fixer.misfit > MISFIT:
            self._widen(position_cov)
        elif self._motion.aligned and (pull_m := self.watchdog.pull_m(epoch)):
            self._motion.reopen(pull_m, pull_m / _PULL_S)
            self._journal.counts["epochs where the phases overruled the IMU"] += 1
        return outcome

    def _widen(self, position_cov: Floats) -> None:
        """Inertial errors have heavy tails: GNSS gets more say after an outage, and when no integers fit."""
        if position_cov.trace() < _WIDEST_M**2:
            self._filter.widen(self._filter["position"], _DOUBT * position_cov)
            self._heard_ns[:] = 0

    def _code_share(self, residuals: Residuals, lasts_s: float) -> Floats:
        """A code error lasts, so a satellite says little that is new unless it has been away."""
        now, signals = self._motion.time_ns, residuals.signals
        away_s = (now - self._heard_ns[signals["satellite"]]) / SECOND
        self._heard_ns[signals["satellite"]] = now
        linked = self._motion.aligned or self.arcs.table["stage"].any() or np.isfinite(signals["rate_mps"]).any()
        return fresh_share(away_s, lasts_s) if linked else np.ones(len(signals))  # unlinked, the past is forgotten

    def _update_code(self, residuals: Residuals, links: Ints, sigmas: Floats, lasts_s: float, dt: float) -> Fit:
        """Code for every signal, then Doppler.

        Beside plenty of held phases and a converged IMU they add nothing but the code's biases, so most epochs
        only judge the code.
        """
        now, signals, belief = self._motion.time_ns, residuals.signals, self._filter.belief
        which, kinds, share = np.arange(len(signals)), np.full(len(signals), CODE), np.zeros(len(signals))
        idle = now - self._coded_ns < _CODE_EVERY_NS and self._motion.converged
        if not (idle and np.count_nonzero(self.arcs.table["stage"] == arc.HELD) >= _PLENTY):
            rates, self._coded_ns = np.flatnonzero(np.isfinite(signals["rate_mps"])), now
            which, kinds = np.concatenate([which, rates]), np.concatenate([kinds, np.full(len(rates), RATE)])
            share = np.concatenate(
                [self._code_share(residuals, lasts_s), np.full(len(rates), fresh_share(dt, _RATE_LASTS_S))]
            )
        jacobian, residual = linearised(belief, self._motion.antenna(), residuals, links, kinds, which, sigmas[0])
        rows = Rows(
            belief.ids,
            jacobian,
            residual,
            sigmas[kinds, which],
            share,
            _KNEE[kinds],
            _GATE[kinds],
            kinds // RATE,
            _LENIENCE[kinds],
        )
        return self._filter.update(rows) if self._coded_ns == now else self._filter.judge(rows)

    def _reflected(self, satellites: Ints, code_m: Floats) -> Bools:
        """A satellite is dropped whole if the code of any of its bands came the long way."""
        long_way = code_m > _REFLECTED_M + 2 * math.sqrt(self._filter.belief.cov[:3, :3].trace())
        marked = np.zeros(satellites[-1] + 1, bool)
        marked[satellites[long_way]] = True
        reflected: Bools = marked[satellites]
        return reflected

    def _update_phase(
        self, residuals: Residuals, links: Ints, sigmas: Floats, wanted: Bools, code_m: Floats, share: float
    ) -> Floats:
        """Returns the residuals, NaN for the phases that were not used."""
        arcs, signals, estimate = self.arcs, residuals.signals, self._filter
        which, result = np.flatnonzero(wanted), np.full(len(signals), np.nan)
        if len(which) < 2:
            return result
        kinds, table = np.full(len(which), PHASE), arcs.table

        def linear() -> tuple[Floats, Floats]:
            links[AMBIGUITY] = table["state"]
            cycles = np.ascontiguousarray(table["cycles"])
            return linearised(estimate.belief, self._motion.antenna(), residuals, links, kinds, which, cycles)

        jacobian, residual = linear()
        new = table["stage"][which] == arc.NONE
        if new.any():
            # The phase's clock, by the arcs that go on; or else the code's, which keeps GLONASS's integers small.
            clocks = np.sort(residual[~new] if not new.all() else signals["code_m"][which] - code_m[which])
            wavelength_m = signals["wavelength_m"][which[new]]
            cycles = (residual[new] - clocks[len(clocks) // 2]) / wavelength_m + table["cycles"][which[new]]
            arcs.begin(which[new], cycles, wavelength_m)
            jacobian, residual = linear()
        sigma, clock = sigmas[PHASE, which], np.zeros(len(which), np.int64)
        shares = np.where(new, 1.0, share)
        fit = estimate.update(
            Rows(estimate.belief.ids, jacobian, residual, sigma, shares, _KNEE[PHASE], _GATE[PHASE], clock)
        )
        result[which] = np.where(fit.weight > 0, fit.residual, np.nan)
        if not fit.weight.all():
            arcs.end(wanted & np.isnan(result), arc.PREDICTED)
        return result

    def _fix(self, epoch: Epoch) -> Outcome:
        arcs, fixer, satellites = self.arcs.table, self.fixer, epoch.signals["satellite"]
        tracked = np.isfinite(epoch.phase_m)

        def is_fixed(known: Bools, belief: Belief) -> bool:
            spare = len(set(satellites[known].tolist())) - LEAST_SATELLITES
            return bool(spare >= 0 and epoch.antenna.position_cov(belief).trace() < _FIXED_M[spare > 0] ** 2)

        held = tracked & (arcs["stage"] == arc.HELD)
        settled = fixed = is_fixed(held, self._filter.belief)
        integers, preview, resolved = fixer.search(epoch, settled), None, satellites[:0]
        if integers is not None and not settled:
            self.protection.searched(epoch.time_ns, integers.attempt)
        confirmed = fixer.confirmed(integers)
        if integers is not None and self._mode == "hold" and (settled or confirmed):
            resolved = fixer.hold(integers, epoch)
            held = tracked & (arcs["stage"] == arc.HELD)
            fixed = settled or is_fixed(held, self._filter.belief)
        elif integers is not None:
            preview, known = fixer.preview(integers, epoch), held.copy()
            known[integers.which], known[integers.pivots[integers.pivots >= 0]] = True, True
            fixed = is_fixed(known, preview)

        used = len(set(satellites[tracked | np.isfinite(epoch.code_m)].tolist()))
        floating = tracked & ~held
        phases = Phases(arcs["state"][floating], satellites[floating], satellites[held], resolved)
        if fixed:
            return Outcome(Status.FIXED, used, preview, phases)
        if not tracked.any():
            return Outcome(Status.CODE if used > 1 else Status.INERTIAL, used, None, None)
        return Outcome(Status.FLOAT, used, None, phases)
