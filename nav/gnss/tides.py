"""How a point on the ground moves: solid, ocean and pole tides (IERS Conventions 2010, chapter 7).

The permanent tide is part of the displacement, so coordinates come out tide-free, as the ITRF's are.
"""

import warnings

import numpy as np

from sensors.arrays import Floats, Ints, Table
from sensors.time import DAY, SECOND, WEEK, to_utc

_EARTH_RADIUS_M, _SUN_MASS, _MOON_MASS = 6378136.6, 332946.0482, 0.0123000371  # masses in Earths
_JD_AT_GPS_EPOCH, _J2000_DAYS, _TT_MINUS_GPS_S = 2444244.5, 7300.5, 51.184
_SECULAR_POLE_FROM_NS = 2238 * WEEK  # with IGS20 the products changed their mean pole

# Multiples of s, h, p, N' and ps; then radial and transverse amplitudes in mm, in and out of phase (table 7.3a).
_DIURNAL = np.array(
    [
        [-2, 0, 1, 0, 0, -0.08, 0.00, -0.01, 0.01],
        [-1, 0, 0, -1, 0, -0.10, 0.00, 0.00, 0.00],
        [-1, 0, 0, 0, 0, -0.51, 0.00, -0.02, 0.03],
        [0, 0, 1, 0, 0, 0.06, 0.00, 0.00, 0.00],
        [1, -3, 0, 0, 1, -0.06, 0.00, 0.00, 0.00],
        [1, -2, 0, 0, 0, -1.23, -0.07, 0.06, 0.01],
        [1, 0, 0, -1, 0, -0.22, 0.01, 0.01, 0.00],
        [1, 0, 0, 0, 0, 12.00, -0.80, -0.67, -0.03],
        [1, 0, 0, 1, 0, 1.73, -0.12, -0.10, 0.00],
        [1, 1, 0, 0, -1, -0.50, -0.01, 0.03, 0.00],
        [1, 2, 0, 0, 0, -0.11, 0.01, 0.01, 0.00],
    ]
)
_LONG_PERIOD = np.array(  # table 7.3b
    [
        [0, 0, 0, 1, 0, 0.47, 0.16, 0.23, 0.07],
        [0, 2, 0, 0, 0, -0.20, -0.11, -0.12, -0.05],
        [1, 0, -1, 0, 0, -0.11, -0.09, -0.08, -0.04],
        [2, 0, 0, 0, 0, -0.13, -0.15, -0.11, -0.07],
        [2, 0, 0, 1, 0, -0.05, -0.06, -0.05, -0.03],
    ]
)
# Multiples of tau, s, h and p, and a phase in degrees; then the 18.6-year modulation: mean, cosine, degrees of sine.
_OCEAN = np.array(
    [
        [2, 0, 0, 0, 0, 1.000, -0.037, -2.1],  # M2
        [2, 2, -2, 0, 0, 1.000, 0.000, 0.0],  # S2
        [2, -1, 0, 1, 0, 1.000, -0.037, -2.1],  # N2
        [2, 2, 0, 0, 0, 1.024, 0.286, -17.7],  # K2
        [1, 1, 0, 0, 90, 1.006, 0.115, -8.9],  # K1
        [1, -1, 0, 0, -90, 1.009, 0.187, 10.8],  # O1
        [1, 1, -2, 0, -90, 1.000, 0.000, 0.0],  # P1
        [1, -2, 0, 1, -90, 1.009, 0.187, 10.8],  # Q1
        [0, 2, 0, 0, 0, 1.043, 0.414, -23.7],  # Mf
        [0, 1, 0, -1, 0, 1.000, -0.130, 0.0],  # Mm
        [0, 0, 2, 0, 0, 1.000, 0.000, 0.0],  # Ssa
    ]
)


def sun_and_moon(time_ns: Ints) -> tuple[Floats, Floats]:
    """ECEF positions in metres. UTC stands in for UT1, which moves a tide by less than 0.1 mm."""
    import erfa

    tt, ut = time_ns / DAY + _TT_MINUS_GPS_S / 86_400, to_utc(time_ns) / DAY
    ecef_from_sky = erfa.c2t00b(_JD_AT_GPS_EPOCH, tt, _JD_AT_GPS_EPOCH, ut, 0.0, 0.0)
    with warnings.catch_warnings(action="ignore"):  # of dates after 2100
        bodies = -erfa.epv00(_JD_AT_GPS_EPOCH, tt)[0]["p"], erfa.moon98(_JD_AT_GPS_EPOCH, tt)["p"]
    sun, moon = (np.einsum("nij,nj->ni", ecef_from_sky, body) * erfa.DAU for body in bodies)
    return sun, moon


def solid_tide_m(time_ns: Ints, position: Floats, sun: Floats, moon: Floats) -> Floats:
    """The displacement in ECEF, for positions of shape (n, 3)."""
    up = position / np.linalg.norm(position, axis=1, keepdims=True)
    lat, lon = np.arcsin(up[:, 2]), np.arctan2(up[:, 1], up[:, 0])
    sin, cos, sin2, cos2 = np.sin(lat), np.cos(lat), np.sin(2 * lat), np.cos(2 * lat)
    legendre = 1.5 * sin**2 - 0.5
    love, shida = (0.6078 - 0.0006 * legendre)[:, None], (0.0847 + 0.0002 * legendre)[:, None]
    total = np.zeros_like(up)
    radial, north, east = np.zeros((3, len(up)))
    for body, mass in ((sun, _SUN_MASS), (moon, _MOON_MASS)):
        nearness = _EARTH_RADIUS_M / np.linalg.norm(body, axis=1, keepdims=True)
        towards, scale = body * nearness / _EARTH_RADIUS_M, mass * _EARTH_RADIUS_M * nearness**3
        c = np.sum(towards * up, axis=1, keepdims=True)
        across = towards - c * up
        total += scale * (love * (1.5 * c**2 - 0.5) * up + 3 * shida * c * across)  # 7.5
        total += scale * nearness * (0.292 * (2.5 * c**3 - 1.5 * c) * up + 0.015 * (7.5 * c**2 - 1.5) * across)  # 7.6
        # 7.8 to 7.11: the mantle's lag and the latitude's part, diurnal and semidiurnal.
        declination, hour = np.arcsin(towards[:, 2]), lon - np.arctan2(towards[:, 1], towards[:, 0])
        once = scale[:, 0] * np.sin(2 * declination) * np.exp(1j * hour)
        twice = scale[:, 0] * np.cos(declination) ** 2 * np.exp(2j * hour)
        radial += 0.75 * (0.0025 * sin2 * once.imag + 0.0022 * cos**2 * twice.imag)
        north += 0.0007 * (1.5 * cos2 * once.imag - 0.75 * sin2 * twice.imag)
        east += 0.0007 * 1.5 * (sin * once.real + cos * twice.real)
        north -= 1.5 * sin * (0.0012 * sin * once.real + 0.0024 * cos * twice.real)
        east += 1.5 * sin * (0.0012 * cos2 * once.imag - 0.0024 * sin * cos * twice.imag)
    # 7.12 and 7.13: the Love numbers depend on the frequency.
    angles = _doodson_angles(time_ns)
    waves = np.exp(1j * (angles[:, 1:] @ _DIURNAL[:, :5].T + (angles[:, 0] + lon)[:, None])) * 1e-3
    vertical, level = (waves @ (_DIURNAL[:, k] + 1j * _DIURNAL[:, k + 1]) for k in (5, 7))
    waves = np.exp(-1j * angles[:, 1:] @ _LONG_PERIOD[:, :5].T) * 1e-3
    slow_vertical, slow_level = ((waves @ (_LONG_PERIOD[:, k] + 1j * _LONG_PERIOD[:, k + 1])).real for k in (5, 7))
    radial += sin2 * vertical.imag + legendre * slow_vertical
    north += cos2 * level.imag + sin2 * slow_level
    east += sin * level.real
    eastward = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=1)
    result: Floats = total + radial[:, None] * up + north[:, None] * np.cross(up, eastward) + east[:, None] * eastward
    return result


def ocean_loading_ned_m(time_ns: Ints, coefficients: Floats) -> Floats:
    """From a station's BLQ table."""
    angles = _doodson_angles(time_ns)
    node = -angles[:, 4:5]
    phase = angles[:, :4] @ _OCEAN[:, :4].T + np.radians(_OCEAN[:, 4] + _OCEAN[:, 7] * np.sin(node))
    waves = (_OCEAN[:, 5] + _OCEAN[:, 6] * np.cos(node)) * np.exp(1j * phase)
    up, west, south = (waves @ (coefficients[:3] * np.exp(-1j * coefficients[3:])).T).real.T
    return -np.stack([south, west, up], axis=1)


def pole_tide_ned_m(time_ns: Ints, geodetic: Floats, pole: Table) -> Floats:
    """Equation 7.26, about the mean pole that the IGS used at that date."""
    years = (time_ns / DAY - _J2000_DAYS) / 365.25
    secular = 55.0 + 1.677 * years, 320.5 + 3.460 * years
    recent = 23.513 + 7.6141 * years, 358.891 - 0.6287 * years
    early = [
        np.polyval(p, years) for p in ([0.007024, 0.18413, 1.8243, 55.974], [-0.000908, -0.10729, 1.7896, 346.346])
    ]
    mean_mas = np.where(time_ns >= _SECULAR_POLE_FROM_NS, secular, np.where(years >= 10, recent, early))
    x, y = [
        np.degrees(np.interp(time_ns, pole["time_ns"], pole[k])) * 3600 for k in ("x_rad", "y_rad")
    ] - mean_mas / 1e3
    lat, lon, _ = geodetic.T
    along, across = x * np.cos(lon) - y * np.sin(lon), x * np.sin(lon) + y * np.cos(lon)
    moved_mm: Floats = np.stack(
        [-9 * np.cos(2 * lat) * along, 9 * np.sin(lat) * across, 33 * np.sin(2 * lat) * along], axis=1
    )
    return moved_mm / 1e3


def _doodson_angles(time_ns: Ints) -> Floats:
    """Columns tau, s, h, p, N' and ps, in radians."""
    centuries = ((time_ns / DAY - _J2000_DAYS) / 36_525)[:, None]
    at_2000 = [218.31664563, 280.46645, 83.35324312, 234.95544499, 282.93734098]
    slow = at_2000 + centuries * [481267.88194, 36000.7697489, 4069.01363525, 1934.13626197, 1.71945766667]
    tau = to_utc(time_ns) % DAY / (240 * SECOND) + slow[:, 1] - slow[:, 0]
    return np.radians(np.column_stack([tau, slow]) % 360)
