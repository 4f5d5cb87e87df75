"""Cleans an IMU's samples as they arrive.

A sensor samples at a steady rate, but many loggers tag samples when they fetch them, and fetch some twice. Under
vibration that makes the integrals walk, so a repeat gives way to the recent mean, and jittery tags are steadied.
Tags that do not jitter stay exactly as they are.
"""

import numpy as np

from sensors.arrays import Floats, Ints, kernel

_TAG, _STEADY, _COUNT, _FRESH, _INTERVAL = range(5)  # the entries of `clock`
_PERIOD, _JITTER, _SAMPLE, _MEAN = 0, 1, 2, 8  # of `memory`: two in nanoseconds, the last sample, the recent mean
_MEAN_NS = 100_000_000
_LARGEST = 70.0, 2000.0  # rad/s and m/s^2: beyond any navigation sensor
_FOLLOW = 0.02  # how much of a tag's error moves the steady clock
_LEAST_JITTER_NS = 20_000


class Intake:
    def __init__(self) -> None:
        self._clock, self._memory = np.array([-(2**62), -(2**62), 0, 0, 0]), np.zeros(14)

    def clean(self, time_ns: Ints, samples: Floats) -> tuple[Ints, Floats, int, int]:
        """The samples to use with their times, how many were absurd or out of order, and how many repeats."""
        return _clean(time_ns, samples, self._clock, self._memory)


@kernel
def _clean(time_ns: Ints, samples: Floats, clock: Ints, memory: Floats) -> tuple[Ints, Floats, int, int]:
    times, kept, count, unsound, repeats = np.empty(len(time_ns), np.int64), np.empty(samples.shape), 0, 0, 0
    for k in range(len(time_ns)):
        sound, changes = time_ns[k] > clock[_TAG], 0
        for i in range(6):
            sound &= abs(samples[k, i]) < _LARGEST[i // 3]
            changes += samples[k, i] != memory[_SAMPLE + i]
        if not sound:
            unsound += 1
            continue
        repeat = changes == 0 and clock[_FRESH]  # a signal that really is constant is left alone
        clock[_FRESH], times[count] = changes >= 5, _steadied(time_ns[k], clock, memory)
        blend = 1.0 if clock[_COUNT] == 1 else min(memory[_PERIOD] / _MEAN_NS, 1.0)
        for i in range(6):
            memory[_SAMPLE + i] = samples[k, i]
            kept[count, i] = memory[_MEAN + i] if repeat else samples[k, i]
            memory[_MEAN + i] += blend * (kept[count, i] - memory[_MEAN + i])
        count, repeats = count + 1, repeats + repeat
    return times[:count], kept[:count], unsound, repeats


@kernel
def _steadied(tag_ns: int, clock: Ints, memory: Floats) -> int:
    steady_ns, period_ns, count = tag_ns, memory[_PERIOD], clock[_COUNT]
    if count == 1:
        memory[_PERIOD] = tag_ns - clock[_TAG]
    elif count > 1:
        error_ns, interval_ns = tag_ns - clock[_STEADY] - period_ns, tag_ns - clock[_TAG]
        jitter_ns = memory[_JITTER]
        # The upper quartile of the intervals' changes, which rare gaps do not move.
        memory[_JITTER] = max(jitter_ns * (1.03 if abs(interval_ns - clock[_INTERVAL]) > jitter_ns else 0.99), 1000.0)
        clock[_INTERVAL] = interval_ns
        if jitter_ns > _LEAST_JITTER_NS and abs(error_ns) < min(8 * jitter_ns, 3 * period_ns):
            steady_ns = clock[_STEADY] + round(period_ns + _FOLLOW * error_ns)
            memory[_PERIOD] += _FOLLOW**2 / 4 * error_ns
        else:
            memory[_PERIOD] += (min(interval_ns, 3 * period_ns) - period_ns) / min(count, 100)
    steady_ns = max(steady_ns, clock[_STEADY] + 1)
    clock[_TAG], clock[_STEADY], clock[_COUNT] = tag_ns, steady_ns, count + 1
    return steady_ns
