"""Notices from the data that the filter has gone astray, as after a wrong fix."""

import math
from typing import NamedTuple

import numpy as np

from nav.estimation import Rows
from nav.estimation.algebra import spread, squared_length
from nav.estimation.update import update
from nav.fusion.ranging.arcs import HELD, LEAST_SATELLITES, PREDICTED, Arcs
from nav.fusion.ranging.epoch import Epoch
from nav.fusion.ranging.fixing import MISFIT, Fixer
from nav.gnss.noise import CODE, FADE, PHASE
from sensors.arrays import Bools, Floats
from sensors.time import SECOND

_CODE_CHI_SQUARE, _PHASE_CHI_SQUARE = 25.0, 8.0
_CODE_PATIENCE_NS = round(2.0 * SECOND)
_CODE_EVERY_NS = SECOND // 2
_PATIENCE_NS = round(1.0 * SECOND)
_WRONG_FIX_M = 0.5  # how far a wrong fix may be off without the code noticing
_AXES = np.arange(3)
_NO_PRIOR = np.zeros(3), np.eye(3) * 300.0**2


class Trouble(NamedTuple):
    text: str
    distance_m: float
    speed_mps: float


class _Offset(NamedTuple):
    """Where some residuals, on their own, would move the antenna."""

    shift_m: Floats
    cov: Floats
    agreeing: int
    satellites: int


class Watchdog:
    def __init__(self) -> None:
        self._checked_ns = self._retries = 0
        self._code_since: tuple[int, Floats] | None = None
        self._since_ns: dict[str, int] = {}

    def check(self, epoch: Epoch, code_m: Floats, arcs: Arcs, fixer: Fixer, position_cov: Floats) -> Trouble | None:
        """Trouble calls for new ambiguities and a reopened position."""
        trouble = self._integers(epoch, arcs, fixer, position_cov) or self._code(epoch, code_m, position_cov)
        if trouble:
            self._code_since, self._since_ns = None, {}
        return trouble

    def pull_m(self, epoch: Epoch) -> float:
        """How far the phases agree that the antenna is from where the motion model keeps it; mostly zero.

        Without this they would be rejected one by one, as soon as the model is more wrong than it knows.
        """
        misfit = (epoch.phase_m / epoch.sigmas[PHASE])[epoch.tracked]
        if misfit.dot(misfit) < max(len(misfit) * 0.7, _PHASE_CHI_SQUARE):
            return 0.0
        offset = _offset(epoch, epoch.tracked, epoch.phase_m, PHASE)
        if offset is None or offset.agreeing <= LEAST_SATELLITES or _chi_square(offset) < _PHASE_CHI_SQUARE:
            return 0.0
        return math.hypot(*offset.shift_m)

    def _lasts(self, symptom: str, present: bool, now_ns: int, times: int = 1) -> bool:
        if not present:
            self._since_ns.pop(symptom, None)
        return present and now_ns - self._since_ns.setdefault(symptom, now_ns) >= times * _PATIENCE_NS

    def _integers(self, epoch: Epoch, arcs: Arcs, fixer: Fixer, position_cov: Floats) -> Trouble | None:
        """Right integers keep fitting, and let new satellites fall on integers too."""
        now, strays = epoch.time_ns, fixer.strays
        many = strays >= 3 and 2 * strays > epoch.satellites(arcs.table["stage"] == HELD)
        if self._lasts("strays", many, now):
            return Trouble(f"{strays} clean satellites disagree with the held integers", _WRONG_FIX_M, 0.05)
        if self._retries and arcs.table["stage"].max() == HELD:
            self._retries = 0
        if self._lasts("misfit", fixer.misfit > MISFIT, now, 2 ** min(self._retries, 5)):
            self._retries += 1  # if starting afresh does not help, the phases are at fault
            distance_m = _WRONG_FIX_M + 2 * spread(position_cov)
            return Trouble("the float ambiguities fit no integers", distance_m, 0.05)
        if np.count_nonzero(arcs.slips) >= LEAST_SATELLITES:
            refused = (arcs.slips == PREDICTED) & (epoch.sigmas[FADE] == 0)
            count = epoch.satellites(refused)
            if count >= LEAST_SATELLITES and refused.sum() > epoch.tracked.sum():
                return Trouble(f"the phases of {count} satellites left the prediction at once", _WRONG_FIX_M, 0.5)
        return None

    def _code(self, epoch: Epoch, code_m: Floats, position_cov: Floats) -> Trouble | None:
        """The clean signals' code, on its own, must not keep pointing somewhere else."""
        now = epoch.time_ns
        if now - self._checked_ns < _CODE_EVERY_NS:
            return None
        self._checked_ns = now
        offset = _offset(epoch, epoch.sigmas[FADE] < 1.0, code_m, CODE)
        if offset is None:
            return None
        united = offset.agreeing >= max(LEAST_SATELLITES + 1, 0.75 * offset.satellites)
        if not united or _chi_square(offset._replace(cov=offset.cov + position_cov)) < _CODE_CHI_SQUARE:
            self._code_since = None
            return None
        since_ns, first = self._code_since = self._code_since or (now, offset.shift_m)
        if now - since_ns < _CODE_PATIENCE_NS:
            return None
        distance_m = math.hypot(*offset.shift_m)
        speed_mps = min(math.dist(offset.shift_m, first) / ((now - since_ns) / SECOND), distance_m / 5)
        return Trouble(f"the code kept {distance_m:.1f} m from the filter's position", distance_m, speed_mps)


def _offset(epoch: Epoch, which: Bools, residual_m: Floats, kind: int) -> _Offset | None:
    count = epoch.satellites(which)
    if count <= LEAST_SATELLITES:
        return None
    sight, miss, sigma = epoch.signals["sight"][which], residual_m[which], epoch.sigmas[kind][which]
    share = count / len(miss)  # a satellite's bands err together
    rows = Rows(_AXES, sight, miss, sigma, share=share, knee=2.0, clocks=np.zeros(len(miss), np.int64))
    shift_m, cov, fit = update(*_NO_PRIOR, _AXES, rows, miss)
    agreeing = which.copy()
    agreeing[which] = fit.weight > 0.5
    return _Offset(shift_m, cov, epoch.satellites(agreeing), count)


def _chi_square(offset: _Offset) -> float:
    return squared_length(offset.shift_m, offset.cov)
