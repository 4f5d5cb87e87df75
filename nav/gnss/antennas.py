"""Antenna phase centres, as what they add to the range to the antenna's reference point (ANTEX 1.4)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sensors.arrays import Floats
from sensors.products import Antenna, Pattern
from sensors.records import Note
from sensors.signals import CARRIER_HZ


def find_receiver_antenna(antennas: Sequence[Antenna], name: str, source: str) -> tuple[Antenna | None, list[Note]]:
    """The calibration for an IGS antenna name; failing that, the one without its radome. Notes say what is missing."""
    model, radome = _model_and_radome(name)
    if not model:
        return None, [Note(source, "the log names no antenna: heights may be off by 10 cm")]
    # A type's mean is preferred to the calibration of what may be another unit.
    receivers = sorted((a for a in antennas if a.satellite is None), key=lambda antenna: not antenna.serial)
    known = {_model_and_radome(antenna.name): antenna for antenna in receivers}
    if antenna := known.get((model, radome)):
        return antenna, []
    if antenna := known.get((model, "NONE")):
        return antenna, [Note(source, f"antenna {model} has no calibration with radome {radome}: used that with none")]
    return None, [Note(source, f"antenna {model} {radome} has no calibration: heights may be off by 10 cm")]


def _model_and_radome(name: str) -> tuple[str, str]:
    words = name.upper().split()
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    return " ".join(words), "NONE"


def pattern_for(antenna: Antenna, system: int, band: int) -> Pattern:
    """The band's own pattern, or that of the nearest frequency that was calibrated."""
    if (system, band) in antenna.patterns:
        return antenna.patterns[system, band]
    # Within 30 MHz, one of the same system or of GPS serves best: that is what the analysis centres use.
    distance = {key: abs(CARRIER_HZ[key] - CARRIER_HZ[system, band]) for key in antenna.patterns}
    nearest = min(distance, key=lambda key: np.nan_to_num(distance[key], nan=1e10) + 3e7 * (key[0] not in (system, 0)))
    return antenna.patterns[nearest]


def variation_m(pattern: Pattern, zenith_rad: Floats, azimuth_rad: Floats) -> Floats:
    """Bilinear in the calibration's grid, and constant beyond its last angle."""
    grid, angles = pattern.variation_m, pattern.zenith_rad
    if len(grid) == 1 or len(angles) == 1:
        return np.interp(zenith_rad, angles, grid[0])
    column = np.interp(zenith_rad, angles, np.arange(len(angles)))
    row = np.nan_to_num(azimuth_rad) / (2 * np.pi) % 1 * (len(grid) - 1)
    i, j = np.minimum(row.astype(int), len(grid) - 2), np.minimum(np.nan_to_num(column).astype(int), len(angles) - 2)
    u, v = row - i, column - j
    near, far = (grid[k, j] * (1 - v) + grid[k, j + 1] * v for k in (i, i + 1))
    result: Floats = near * (1 - u) + far * u
    return result


def receiver_range_m(antenna: Antenna | None, satellite: ArrayLike, band: ArrayLike, towards_ned: Floats) -> Floats:
    """What a level, north-pointing antenna adds to each signal's range.

    `towards_ned`, of shape (n, 3), holds unit vectors from the receiver to the satellites.
    """
    result = np.zeros(len(towards_ned))
    if antenna is None:
        return result
    towards_neu = towards_ned * (1, 1, -1)
    zenith, azimuth = np.arccos(np.clip(towards_neu[:, 2], -1, 1)), np.arctan2(towards_neu[:, 1], towards_neu[:, 0])
    keys = np.broadcast_to(np.asarray(satellite) // 100 * 10 + np.asarray(band), result.shape)
    for key in np.unique(keys):
        rows, pattern = keys == key, pattern_for(antenna, *divmod(int(key), 10))
        result[rows] = variation_m(pattern, zenith[rows], azimuth[rows]) - towards_neu[rows] @ pattern.offset_m
    return result
