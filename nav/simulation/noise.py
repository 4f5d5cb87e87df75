"""Random processes that carry on from one piece of a drive to the next."""

import math
import zlib

import numpy as np

from sensors.arrays import Floats, Ints, kernel


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A stream for each purpose, so that changing one sensor leaves the others' errors as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


class Markov:
    """Independent first-order Gauss-Markov processes of unit variance."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self._rng, self.last = rng, rng.standard_normal(count)

    def draw(self, steps: Floats, columns: Ints | None = None) -> Floats:
        """A row for each step, whose length is in correlation times."""
        columns = np.arange(len(self.last)) if columns is None else columns
        last, values = self.last[columns], self._rng.standard_normal((len(steps), len(columns)))
        _correlate(values, steps, last)
        self.last[columns] = last
        return values


@kernel
def _correlate(white: Floats, steps: Floats, last: Floats) -> None:
    for row in range(len(steps)):
        kept = math.exp(-steps[row])
        fresh = math.sqrt(1 - kept * kept)
        for column in range(len(last)):
            white[row, column] = last[column] = kept * last[column] + fresh * white[row, column]


class Waves:
    """A smooth random field of unit RMS slope: plane waves that travel over north and east."""

    def __init__(self, rng: np.random.Generator, wavelengths_m: tuple[float, ...], speed_mps: float) -> None:
        self._numbers = 2 * np.pi / (np.array(wavelengths_m) * rng.uniform(0.8, 1.25, len(wavelengths_m)))
        bearings, self._phases = rng.uniform(0, 2 * np.pi, (2, len(wavelengths_m)))
        self._directions, self._speed_mps = np.array([np.cos(bearings), np.sin(bearings)]), speed_mps

    def at(self, north_east_m: Floats, time_s: Floats) -> Floats:
        along = north_east_m @ self._directions - self._speed_mps * time_s[..., None]
        height: Floats = np.sin(along * self._numbers + self._phases) @ (1 / self._numbers)
        return height * math.sqrt(2 / len(self._numbers))
