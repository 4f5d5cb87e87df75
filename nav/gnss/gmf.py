"""The troposphere for precise positioning: GPT pressure and the Global Mapping Function (IERS Conventions 2010, 9)."""

from typing import NamedTuple

import numpy as np

from nav.gnss.gmf_tables import COEFFICIENTS
from sensors.arrays import Floats, Ints
from sensors.time import DAY

_LEAST_SINE = 0.02  # about one degree


class Climate(NamedTuple):
    """One value for each place and time."""

    pressure_hpa: Floats
    hydrostatic_m: Floats  # at the zenith
    wet_m: Floats  # a first guess
    hydrostatic_a: Floats
    hydrostatic_c: Floats
    wet_a: Floats
    height_m: Floats


def fields(geodetic: Floats) -> Floats:
    """The models' maps at some places, shape (n, 7). They change only over many kilometres."""
    return (COEFFICIENTS @ _harmonics(geodetic[:, 0], geodetic[:, 1])).T


def climate(time_ns: Ints, geodetic: Floats, maps: Floats) -> Climate:
    """`maps` are the `fields` at or near each place."""
    lat, _, height = geodetic.T
    season = np.cos(2 * np.pi * (time_ns / DAY - 22) / 365.25)  # from 28 January 1980
    hydrostatic_a, wet_a, sea_level_hpa = maps.T[:3] + maps.T[3:6] * season
    height = np.clip(height, -1000, 30_000)  # a first guess of position may be anywhere
    above_sea_m = height - maps[:, 6]
    pressure_hpa = sea_level_hpa * (1 - 2.26e-5 * above_sea_m) ** 5.225
    hydrostatic_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * np.cos(2 * lat) - 0.28e-6 * above_sea_m)
    wet_m = (0.04 + 0.2 * np.cos(lat) ** 2) * np.exp(-above_sea_m / 2000)
    swing = np.where(lat < 0, (1 - season) * 0.0035 + 0.002, (1 + season) * 0.0025 + 0.001)
    hydrostatic_c = 0.062 + swing * (1 - np.cos(lat))
    return Climate(pressure_hpa, hydrostatic_m, wet_m, hydrostatic_a * 1e-5, hydrostatic_c, wet_a * 1e-5, height)


def mappings(at: Climate, sine: Floats) -> tuple[Floats, Floats]:
    """Slant over zenith delay, hydrostatic and wet, from the sine of the elevation."""
    sine = np.maximum(sine, _LEAST_SINE)
    per_km = 1 / sine - _fraction(sine, 2.53e-5, 5.49e-3, 1.14e-3)
    hydrostatic = _fraction(sine, at.hydrostatic_a, 0.0029, at.hydrostatic_c) + per_km * at.height_m / 1000
    return hydrostatic, _fraction(sine, at.wet_a, 0.00146, 0.04391)


def gradient_mappings(towards_ned: Floats) -> Floats:
    """Slant delay for a unit north and east gradient, shape (n, 2): Chen and Herring's function."""
    sine = np.maximum(-towards_ned[:, 2:], _LEAST_SINE)
    result: Floats = towards_ned[:, :2] / (sine**2 + 0.0032 * np.sqrt(np.maximum(1 - sine**2, 0)))
    return result


def _fraction(sine: Floats, a: Floats | float, b: float, c: Floats | float) -> Floats:
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def _harmonics(lat: Floats, lon: Floats) -> Floats:
    sine, equatorial = np.sin(lat), np.cos(lat) * np.exp(1j * lon)
    terms = {(0, 0): np.ones_like(equatorial)}
    for n in range(1, 10):
        for m in range(n):
            terms[n, m] = ((2 * n - 1) * sine * terms[n - 1, m] - (n + m - 1) * terms.get((n - 2, m), 0)) / (n - m)
        terms[n, n] = (2 * n - 1) * equatorial * terms[n - 1, n - 1]
    values = np.array(list(terms.values()))
    return np.concatenate([values.real, values.imag])
