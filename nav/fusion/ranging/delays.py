"""The states for all that lengthens a range but the ambiguity: atmosphere and receiver biases."""

import math

import numpy as np

from nav.estimation import Filter
from nav.gnss.residuals import Residuals
from sensors.arrays import Ints
from sensors.signals import SATELLITE_SLOTS
from sensors.time import SECOND

# The rows of a table of links: for each signal, the ids of the states that it depends on, or -1.
IONOSPHERE, RANGE, TROPOSPHERE, CODE_BIAS, PHASE_BIAS, SLOPE, AMBIGUITY = range(7)

# By the rows from CODE_BIAS on. GLONASS's phase bias has a slope over its frequency channels.
_BIAS_M = (10.0, 10.0, 0.03)
_BIAS_WALK_M = (0.02, 0.0003, 1e-5)  # per root second
_FIRST_CODE_BIAS_M = 0.01  # one group's bias is the clock's

# Slow states change in steps, so that in between the smoother needs no room for them.
_STEP_NS = 5 * SECOND
_KEPT_NS = 10 * SECOND, 120 * SECOND  # an unseen satellite's ionosphere, if it is small and if it is worth keeping
_WORTH_KEEPING_M = 0.05


class Delays:
    def __init__(self, estimate: Filter) -> None:
        self._filter = estimate
        self._ionosphere = np.full(SATELLITE_SLOTS, -1)
        self._range = np.full(SATELLITE_SLOTS, -1)  # of those that have an ionosphere, if the source needs it
        self._seen_ns = np.zeros(SATELLITE_SLOTS, np.int64)
        self._troposphere = -1
        self._groups: dict[int, tuple[int, int, int]] = {}
        self._lookup = np.zeros(0, np.int64), np.zeros((3, 0), np.int64)  # the same as arrays
        self._stepped_ns = 0

    def clear(self) -> None:
        states = [*self._ionosphere.tolist(), self._troposphere, *(i for ids in self._groups.values() for i in ids)]
        states, self._range = states + self._range.tolist(), np.full(SATELLITE_SLOTS, -1)
        self._filter.remove(np.array(sorted(state for state in states if state >= 0), np.int64))
        self._ionosphere, self._troposphere, self._groups = np.full(SATELLITE_SLOTS, -1), -1, {}

    def links(self, time_ns: int, residuals: Residuals) -> Ints:
        """Brings the states up to this epoch, and adds those that its signals need. Leaves AMBIGUITY empty."""
        estimate, signals, leftover = self._filter, residuals.signals, residuals.leftover
        satellites, groups = signals["satellite"], signals["group"].tolist()
        self._seen_ns[satellites] = time_ns
        if self._troposphere < 0:
            self._troposphere, self._stepped_ns = int(estimate.add(0.0, leftover.troposphere_m)[0]), time_ns
        if time_ns - self._stepped_ns >= _STEP_NS:
            self._step(time_ns, residuals)
        links = np.empty((7, len(signals)), np.int64)
        links[IONOSPHERE] = self._ionosphere[satellites]
        if links[IONOSPHERE].min() < 0:
            new = np.unique(satellites[links[IONOSPHERE] < 0])
            self._ionosphere[new] = estimate.add(np.zeros(len(new)), leftover.ionosphere_m)
            links[IONOSPHERE] = self._ionosphere[satellites]
            if leftover.range_m:
                self._range[new] = estimate.add(np.zeros(len(new)), leftover.range_m)
        links[RANGE] = self._range[satellites]
        for group in sorted(set(groups).difference(self._groups)):
            mine = signals[signals["group"] == group]
            count = 1 if residuals.source == "broadcast" else 3 if mine["satellite"][0] // 100 == 1 else 2
            sigma = (_BIAS_M[0] if self._groups else _FIRST_CODE_BIAS_M, *_BIAS_M[1:count])
            code, phase, slope = (*estimate.add(np.zeros(count), sigma).tolist(), -1, -1)[:3]
            self._groups[group] = code, phase, slope
            known = sorted(self._groups)
            self._lookup = np.array(known), np.array([self._groups[group] for group in known]).T
        links[CODE_BIAS:AMBIGUITY] = self._lookup[1].take(self._lookup[0].searchsorted(signals["group"]), 1)
        links[TROPOSPHERE], links[AMBIGUITY] = self._troposphere, -1
        return links

    def _step(self, time_ns: int, residuals: Residuals) -> None:
        dt, self._stepped_ns, leftover = (time_ns - self._stepped_ns) / SECOND, time_ns, residuals.leftover
        kept_ns = _KEPT_NS[leftover.ionosphere_m > _WORTH_KEEPING_M]
        gone = (self._ionosphere >= 0) & (self._seen_ns < time_ns - kept_ns)
        self._filter.remove(self._ionosphere[gone])
        self._filter.remove(self._range[gone & (self._range >= 0)])
        self._ionosphere[gone] = self._range[gone] = -1

        def fading(sigma_m: float, lasts_s: float) -> tuple[float, float]:
            keep = math.exp(-dt / lasts_s)
            return sigma_m**2 * (1 - keep**2), keep

        ionosphere = fading(leftover.ionosphere_m, leftover.ionosphere_s)
        steps = [(state, *ionosphere) for state in self._ionosphere[self._ionosphere >= 0].tolist()]
        steps += [(state, *fading(leftover.range_m, leftover.range_s)) for state in self._range[self._range >= 0]]
        steps.append((self._troposphere, *fading(leftover.troposphere_m, leftover.troposphere_s)))
        for biases in self._groups.values():
            steps += [
                (state, walk**2 * dt, 1.0) for state, walk in zip(biases, _BIAS_WALK_M, strict=True) if state >= 0
            ]
        states, variance, keep = map(np.array, zip(*steps, strict=True))
        self._filter.drift(states, variance, keep)
