"""Code, Doppler and phase as rows of the filter. Single differences with a free clock equal double differences."""

from typing import Any

import numpy as np

from nav.estimation import Belief
from nav.estimation.algebra import place
from nav.fusion.motion import Point
from nav.fusion.ranging.delays import AMBIGUITY, CODE_BIAS, IONOSPHERE, PHASE_BIAS, RANGE, SLOPE, TROPOSPHERE
from nav.gnss.noise import CODE, PHASE, RATE
from nav.gnss.residuals import Residuals
from sensors.arrays import Floats, Ints, Table, kernel
from sensors.signals import LIGHT_MPS

_L1_M = LIGHT_MPS / 1575.42e6


def linearised(
    belief: Belief, antenna: Point, residuals: Residuals, links: Ints, kinds: Ints, which: Ints, cycles: Floats
) -> tuple[Floats, Floats]:
    """The Jacobian by all states, and measured less predicted, for rows of these kinds of these signals.

    `cycles` are taken off each signal's phase. The receiver's clock and its drift remain in the residuals.
    """
    where = antenna.pose, antenna.jacobian, residuals.position, residuals.clock_s
    return _linearised(belief.ids, belief.mean, *where, residuals.signals, links, kinds, which, cycles)


@kernel
def _linearised(
    ids: Ints,
    mean: Floats,
    pose: Floats,
    by_motion: Floats,
    modelled_at: Floats,
    clock_s: float,
    signals: Table,
    links: Ints,
    kinds: Ints,
    which: Ints,
    cycles: Floats,
) -> tuple[Floats, Floats]:
    jacobian, residual = np.zeros((len(which), len(mean))), np.empty(len(which))
    for row in range(len(which)):
        i, kind, h = which[row], kinds[row], jacobian[row]
        signal, first, predicted = signals[i], 3 if kind == RATE else 0, 0.0
        for axis in range(3):
            # The epoch was measured when the receiver's clock, not GPS time, read its tag.
            moved = pose[0, axis] - modelled_at[axis] - pose[1, axis] * clock_s
            predicted += signal["sight"][axis] * (pose[1, axis] if kind == RATE else moved)
            for j in range(by_motion.shape[1]):
                h[j] += signal["sight"][axis] * by_motion[first + axis, j]
        if kind == RATE:
            residual[row] = signal["rate_mps"] - predicted
            continue
        dispersion = signal["obliquity"] * (signal["wavelength_m"] / _L1_M) ** 2
        for link, factor in (
            (TROPOSPHERE, signal["wet_mapping"]),
            (IONOSPHERE, dispersion if kind == CODE else -dispersion),
            (RANGE, 1.0),
            (CODE_BIAS, 1.0 * (kind == CODE)),
            (PHASE_BIAS, 1.0 * (kind == PHASE)),
            (SLOPE, signal["channel"] * (kind == PHASE)),
            (AMBIGUITY, signal["wavelength_m"] * (kind == PHASE)),
        ):
            if factor != 0 and links[link, i] >= 0:
                at = place(ids, links[link, i])
                h[at] = factor
                predicted += factor * mean[at]
        measured = signal["code_m"] if kind == CODE else signal["phase_m"] - cycles[i] * signal["wavelength_m"]
        residual[row] = measured - predicted
    return jacobian, residual


def fresh_share(dt: Floats | float, lasts_s: float) -> Any:
    """How much of a measurement's information is new, if its error is a Gauss-Markov process."""
    return np.tanh(dt / lasts_s / 2)
