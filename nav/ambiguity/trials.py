"""Random problems with known integers, for comparing methods without a drive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nav.ambiguity.box import Chen, Lms
from nav.ambiguity.combinations import GPS_HZ
from nav.ambiguity.problem import Prior, Problem
from nav.ambiguity.protocols import Search
from nav.ambiguity.searches import Mlambda
from sensors.arrays import Floats, Ints
from sensors.signals import LIGHT_MPS

__all__ = [
    "Trial",
    "aided_success",
    "moving_sky",
    "multi_epoch_success",
    "observe",
    "random_prior",
    "random_sky",
    "unaided_success",
]

_SKY_RATE_RADPS = 2 * np.pi / 43_082  # a GPS orbit takes half a sidereal day


class Trial(NamedTuple):
    """A problem and its true integers. The antenna is at the origin of east, north, up."""

    problem: Problem
    integers: Ints


def random_sky(random: np.random.Generator, satellites: int) -> Floats:
    """Unit vectors from satellites to the antenna: azimuth uniform, elevation uniform from 10 to 90 degrees."""
    azimuth, elevation = random.uniform(0, 2 * np.pi, satellites), np.radians(random.uniform(10, 90, satellites))
    level = np.cos(elevation)
    return -np.column_stack((level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)))


def moving_sky(random: np.random.Generator, satellites: int, times_s: Sequence[float]) -> list[Floats]:
    """One random sky at several times, each satellite moving at the orbital rate in a direction of its own."""
    sky = random_sky(random, satellites)
    along = np.cross(sky, random.normal(size=sky.shape))
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    return [sky * np.cos(_SKY_RATE_RADPS * time) + along * np.sin(_SKY_RATE_RADPS * time) for time in times_s]


def observe(
    random: np.random.Generator,
    sky: Floats,
    phase_sigma_m: float,
    *,
    code_sigma_m: float | None = None,
    bands: int = 1,
    integers: Ints | None = None,
    phase_error_cycles: Floats | float = 0.0,
    code_error_m: Floats | float = 0.0,
) -> Trial:
    """One epoch on the first `bands` of L1, L2 and L5, with white noise on the single differences.

    Without `code_sigma_m` there is phase alone.
    Give an earlier trial's `integers` for a later epoch of the same arcs. The errors, of shape (bands, satellites), are
    added without the noise model's knowledge. The last satellite is the reference.
    """
    k = len(sky)
    if integers is None:
        integers = random.integers(-1000, 1000, bands * (k - 1))
    wavelengths = np.repeat(LIGHT_MPS / np.array(GPS_HZ[:bands]), k)
    cycles = np.column_stack((integers.reshape(bands, k - 1), np.zeros(bands))) + phase_error_cycles
    problem = Problem.from_rows(
        cycles.ravel() + random.normal(0.0, phase_sigma_m / wavelengths),
        np.tile(sky, (bands, 1)) / wavelengths[:, None],
        np.diag((phase_sigma_m / wavelengths) ** 2),
        satellites=np.tile(np.arange(1, k + 1), bands),
        bands=np.repeat((1, 2, 5)[:bands], k),
        wavelengths_m=wavelengths,
        code_m=None if code_sigma_m is None else random.normal(code_error_m, code_sigma_m, (bands, k)).ravel(),
        code_sigma_m=code_sigma_m or 1.0,
    )
    return Trial(problem, integers)


def random_prior(random: np.random.Generator, sigma_m: float) -> Prior:
    """An INS position with this error on each axis."""
    return Prior(random.normal(0.0, sigma_m, 3), sigma_m**2 * np.eye(3))


# The experiments of Chen's thesis: L1 phase alone, D the last satellites, the box on the true integers.


def _right(search: Search, problem: Problem, integers: Ints) -> bool:
    return bool((search.search(problem).integers[0] == integers).all())


def aided_success(satellites: int, phase_sigma_m: float, prior_sigma_m: float, count: int, *, seed: int = 0) -> float:
    """The share of `count` trials that the exact search gets right with an INS prior."""
    random, right = np.random.default_rng(seed), 0
    for _ in range(count):
        problem, integers = observe(random, random_sky(random, satellites), phase_sigma_m)
        right += _right(Mlambda(), problem.with_prior(random_prior(random, prior_sigma_m)), integers)
    return right / count


def unaided_success(satellites: int, phase_sigma_m: float, count: int, *, seed: int = 0) -> Floats:
    """The shares that LMS and Chen's search get right, in a box of half width 2."""
    random, right = np.random.default_rng(seed), np.zeros(2)
    searches = [kind(half_width=2, choose=False, neighbours=False) for kind in (Lms, Chen)]
    for _ in range(count):
        trial = observe(random, random_sky(random, satellites), phase_sigma_m)
        right += [_right(search, *trial) for search in searches]
    return right / count


def multi_epoch_success(satellites: int, real_sky: bool, count: int, *, seed: int = 0, epochs: int = 3) -> Floats:
    """The shares that Chen's search gets right after 1, 2, ... epochs of 0.01 m phase, in a box of half width 1.

    Epochs are 1 s apart under a real sky; the thesis draws a new sky for each.
    """
    random, right = np.random.default_rng(seed), np.zeros(epochs)
    search = Chen(half_width=1, choose=False, neighbours=False)
    for _ in range(count):
        if real_sky:
            skies = moving_sky(random, satellites, range(epochs))
        else:
            skies = [random_sky(random, satellites) for _ in range(epochs)]
        problem, integers = observe(random, skies[0], 0.01)
        right[0] += _right(search, problem, integers)
        for epoch in range(1, epochs):
            problem += observe(random, skies[epoch], 0.01, integers=integers).problem
            right[epoch] += _right(search, problem, integers)
    return right / count
