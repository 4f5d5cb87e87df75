"""Correlation of two series with gaps, at every lag at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nav.calibration.motion import STEP_S
from sensors.arrays import Bools, Floats


class Overlap:
    """Sums over the samples that two gappy series have in common, at every lag. Index 0 is the most negative lag."""

    def __init__(self, first: Bools, second: Bools) -> None:
        self._masks = first, second
        self._length = len(first) + len(second) - 1
        self.size = 1 << (self._length - 1).bit_length()
        self._first, self._second = np.fft.fft(first[::-1], self.size), np.fft.fft(second, self.size)
        self.count = np.rint(self._sum(self._first, self._second).real)

    def _sum(self, first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
        return np.fft.ifft(first * second)[: self._length]

    def spread_of_second(self, values: NDArray[Any]) -> Floats:
        total, squares = (self._sum(self._first, np.fft.fft(v, self.size)) for v in (values, np.abs(values) ** 2))
        return np.maximum(squares.real - np.abs(total) ** 2 / np.maximum(self.count, 1), 0)  # type: ignore[no-any-return]

    def correlate(
        self, first: NDArray[Any], second: NDArray[Any], first_noise: float, second_noise: float
    ) -> tuple[NDArray[Any], Floats]:
        """Pearson's coefficient, and the ratio of the second's spread to the first's. Noise alone matches nothing."""
        first, second, count = (first.conj() * self._masks[0])[::-1], second * self._masks[1], np.maximum(self.count, 1)
        a, aa, b = (np.fft.fft(values, self.size) for values in (first, np.abs(first) ** 2, second))
        sum_a, sum_b = self._sum(a, self._second), self._sum(self._first, b)
        spread_a = np.maximum(self._sum(aa, self._second).real - np.abs(sum_a) ** 2 / count, 0) + count * first_noise**2
        spread_b = self.spread_of_second(second) + count * second_noise**2
        return (self._sum(a, b) - sum_a * sum_b / count) / np.sqrt(spread_a * spread_b), np.sqrt(spread_b / spread_a)


def near(count: int, first_samples: int, lags_s: Sequence[float]) -> Bools:
    """Which of `count` lags lie within a second of any of those given."""
    lags = (np.arange(count) - first_samples + 1) * STEP_S
    return np.asarray((np.abs(lags[:, None] - np.array(lags_s)) < 1).any(axis=1))


def peak(evidence: Floats, first_samples: int, expected_lags_s: Sequence[float]) -> tuple[int, float, bool]:
    """The best index, its lag between the samples, and whether it has a rival. An expected lag wins a near tie."""
    lags = (np.arange(len(evidence)) - first_samples + 1) * STEP_S
    padded = np.pad(evidence, 1, mode="edge")
    peaks = np.flatnonzero((evidence >= padded[:-2]) & (evidence >= padded[2:]) & (evidence >= 0.85 * evidence.max()))
    expected = [i for lag in expected_lags_s for i in peaks[np.abs(lags[peaks] - lag) < 1]]
    best = int(expected[0] if expected else np.argmax(evidence))
    before, here, after = padded[best : best + 3]
    shift = (after - before) / (2 * (2 * here - before - after) + 1e-30)
    return best, float(lags[best] + shift * STEP_S), not expected and bool(np.any(np.abs(lags[peaks] - lags[best]) > 3))
