"""Notices from the data that the filter has gone astray, as after a wrong fix."""

import math
from typing import NamedTuple

import numpy as np

from nav.estimation import Rows
from nav.estimation.update import update
from nav.fusion.ranging.arcs import HELD, PREDICTED, Arcs
from nav.fusion.ranging.fixing import LEAST_SATELLITES, Epoch, Fixer
from nav.gnss.noise import CODE, FADE
from sensors.arrays import Floats
from sensors.time import SECOND
from sensors.tune import T

_CODE_CHI_SQUARE = T("rcx", 25.0)
_CODE_PATIENCE_NS = round(T("rcp", 2.0) * SECOND)
_CODE_EVERY_NS = SECOND // 2
_STRAY_PATIENCE_NS = round(T("rsp", 1.0) * SECOND)
_WRONG_FIX_M = 0.5  # how far a wrong fix may be off without the code noticing
_MISFIT = T("mis", 2.5)
_AXES = np.arange(3)


class Trouble(NamedTuple):
    text: str
    distance_m: float
    speed_mps: float


class Watchdog:
    def __init__(self) -> None:
        self._checked_ns = 0
        self._code_since: tuple[int, Floats] | None = None
        self._strays_since_ns: int | None = None
        self._misfit_since_ns: int | None = None

    def check(self, epoch: Epoch, code_m: Floats, arcs: Arcs, fixer: Fixer, position_cov: Floats) -> Trouble | None:
        trouble = (
            self._phases(epoch, arcs, fixer.strays)
            or self._floats(epoch, fixer, position_cov)
            or self._code(epoch, code_m, position_cov)
        )
        if trouble:
            self._code_since = self._strays_since_ns = self._misfit_since_ns = None
        return trouble

    def _phases(self, epoch: Epoch, arcs: Arcs, strays: int) -> Trouble | None:
        """Right integers keep fitting, and let new satellites fall on integers too."""
        satellites = epoch.signals["satellite"]
        if strays >= 3 and strays > 0.5 * len(set(satellites[arcs.table["stage"] == HELD].tolist())):
            self._strays_since_ns = self._strays_since_ns or epoch.time_ns
            if epoch.time_ns - self._strays_since_ns >= _STRAY_PATIENCE_NS:
                return Trouble(f"{strays} clean satellites disagree with the held integers", _WRONG_FIX_M, 0.05)
        else:
            self._strays_since_ns = None
        refused = (arcs.slips == PREDICTED) & (epoch.sigmas[FADE] == 0)
        if refused.sum() >= LEAST_SATELLITES:
            count = len(set(satellites[refused].tolist()))
            if count >= LEAST_SATELLITES and refused.sum() > np.isfinite(epoch.phase_m).sum():
                return Trouble(f"the phases of {count} satellites left the prediction at once", _WRONG_FIX_M, 0.5)
        return None

    def _floats(self, epoch: Epoch, fixer: Fixer, position_cov: Floats) -> Trouble | None:
        """Floats that lie far from every integer vector come from a position that is worse than it claims."""
        if fixer.misfit < _MISFIT or fixer.settled:
            self._misfit_since_ns = None
            return None
        self._misfit_since_ns = self._misfit_since_ns or epoch.time_ns
        if epoch.time_ns - self._misfit_since_ns < _STRAY_PATIENCE_NS:
            return None
        return Trouble(
            "the float ambiguities fit no integers", _WRONG_FIX_M + 2 * math.sqrt(position_cov.trace()), 0.05
        )

    def _code(self, epoch: Epoch, code_m: Floats, position_cov: Floats) -> Trouble | None:
        """The clean signals' code, on its own, must not keep pointing somewhere else."""
        now, signals = epoch.time_ns, epoch.signals
        if now - self._checked_ns < _CODE_EVERY_NS:
            return None
        self._checked_ns, clean = now, epoch.sigmas[FADE] < 1.0
        count = len(set(signals["satellite"][clean].tolist()))
        if count <= LEAST_SATELLITES:
            return None
        sight, miss, sigma = np.ascontiguousarray(signals["sight"][clean]), code_m[clean], epoch.sigmas[CODE, clean]
        share = count / len(miss)  # a satellite's bands err together
        rows = Rows(_AXES, sight, miss, sigma, share, knee=2.0, clocks=np.zeros(len(miss), np.int64))
        offset, cov, fit = update(np.zeros(3), np.eye(3) * 300.0**2, _AXES, rows, miss)
        agreeing = len(set(signals["satellite"][clean][fit.weight > 0.5].tolist()))
        chi_square = offset @ np.linalg.solve(cov + position_cov, offset)
        if chi_square < _CODE_CHI_SQUARE or agreeing < max(LEAST_SATELLITES + 1, 0.75 * count):
            self._code_since = None
            return None
        since_ns, first = self._code_since = self._code_since or (now, offset)
        if now - since_ns < _CODE_PATIENCE_NS:
            return None
        distance_m, speed_mps = math.hypot(*offset), math.dist(offset, first) / ((now - since_ns) / SECOND)
        return Trouble(
            f"the code kept {distance_m:.1f} m from the filter's position", distance_m, min(speed_mps, distance_m / 5)
        )
