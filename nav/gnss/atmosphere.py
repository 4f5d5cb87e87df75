"""Signal delays in the atmosphere. Each is a compiled function of scalars that other kernels can call."""

import math

import numpy as np

from sensors.arrays import Floats, kernel
from sensors.signals import LIGHT_MPS

L1_HZ = 1575.42e6
DEFAULT_KLOBUCHAR = np.array([1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7, 1.167e5, -2.294e5, -1.311e5, 1.049e6])
"""For when none were broadcast: those of 1 January 2004, a day of middling solar activity."""

_EARTH_RADIUS_M, _SHELL_HEIGHT_M = 6371e3, 350e3
_HUMIDITY = 0.7

# Niell's (1996) coefficients a, b, c at latitudes 15, 30, 45, 60 and 75 degrees.
_NIELL = np.array(
    [
        [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],  # hydrostatic: mean
        [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
        [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
        [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],  # hydrostatic: yearly amplitude
        [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
        [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
        [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],  # wet
        [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
        [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
    ]
).reshape(3, 3, 5)


@kernel
def klobuchar_m(coefficients: Floats, tow_s: float, lat: float, lon: float, azimuth: float, elevation: float) -> float:
    """The ionosphere's slant delay of the code on L1 (IS-GPS-200). On another carrier it is (L1 / f)^2 times that."""
    rise = max(elevation, 0.0) / math.pi  # the model counts in semicircles
    reach = 0.0137 / (rise + 0.11) - 0.022
    pierce_lat = min(max(lat / math.pi + reach * math.cos(azimuth), -0.416), 0.416)
    pierce_lon = lon / math.pi + reach * math.sin(azimuth) / math.cos(pierce_lat * math.pi)
    magnetic = pierce_lat + 0.064 * math.cos((pierce_lon - 1.617) * math.pi)
    amplitude = period = 0.0
    for k in range(3, -1, -1):
        amplitude, period = amplitude * magnetic + coefficients[k], period * magnetic + coefficients[k + 4]
    phase = 2 * math.pi * ((43200.0 * pierce_lon + tow_s) % 86400.0 - 50400.0) / max(period, 72000.0)
    daytime = max(amplitude, 0.0) * (1 - phase**2 / 2 + phase**4 / 24) if abs(phase) < 1.57 else 0.0
    return LIGHT_MPS * (1 + 16 * (0.53 - rise) ** 3) * (5e-9 + daytime)


@kernel
def obliquity(elevation: float) -> float:
    """Slant over vertical delay, for an ionosphere that is a thin shell at 350 km."""
    sine = _EARTH_RADIUS_M / (_EARTH_RADIUS_M + _SHELL_HEIGHT_M) * math.cos(elevation)
    return 1 / math.sqrt(1 - sine * sine)


@kernel
def zenith_delays_m(lat: float, height_m: float) -> tuple[float, float]:
    """Saastamoinen's hydrostatic and wet delays in the standard atmosphere."""
    height_m = min(max(height_m, -1000.0), 30000.0)  # a first guess of position may be anywhere
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    kelvin = max(288.16 - 6.5e-3 * height_m, 216.66)
    vapour_hpa = 6.108 * _HUMIDITY * math.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
    hydrostatic = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * lat) - 0.28e-6 * height_m)
    return hydrostatic, 0.002277 * (1255.0 / kelvin + 0.05) * vapour_hpa


@kernel
def niell(day_of_year: float, lat: float, height_m: float, elevation: float) -> tuple[float, float]:
    """Slant over zenith delay, hydrostatic and wet. Below one degree it gives the values at one degree."""
    place = min(max(math.degrees(abs(lat)) / 15 - 1, 0.0), 4.0) if math.isfinite(lat) else 0.0
    season = math.cos(2 * math.pi * (day_of_year - 28) / 365.25) * (1.0 if lat >= 0 else -1.0)
    sine = math.sin(max(elevation, math.radians(1.0)))
    below = min(int(place), 3)
    mean_a, mean_b, mean_c = _between(_NIELL[0], below, place - below)
    swing_a, swing_b, swing_c = _between(_NIELL[1], below, place - below)
    a, b, c = mean_a - swing_a * season, mean_b - swing_b * season, mean_c - swing_c * season
    per_km = 1 / sine - _fraction(sine, 2.53e-5, 5.49e-3, 1.14e-3)
    hydrostatic = _fraction(sine, a, b, c) + per_km * min(max(height_m, -1000.0), 30000.0) / 1000
    return hydrostatic, _fraction(sine, *_between(_NIELL[2], below, place - below))


@kernel
def day_of_year(time_ns: int) -> float:
    """1.0 at the start of January, to within a day: enough for the seasons."""
    return (time_ns / 86400e9 + 4.5) % 365.25 + 1


@kernel
def _between(table: Floats, below: int, part: float) -> tuple[float, float, float]:
    a = table[0, below] + (table[0, below + 1] - table[0, below]) * part
    b = table[1, below] + (table[1, below + 1] - table[1, below]) * part
    return a, b, table[2, below] + (table[2, below + 1] - table[2, below]) * part


@kernel
def _fraction(sine: float, a: float, b: float, c: float) -> float:
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
