"""Likely causes of a disagreement between a stated value and the data, in words."""

from itertools import permutations

import numpy as np

from sensors.arrays import Floats

OPPOSED = (
    "the gyros' turn direction is opposite to the GNSS track's, about the accelerometers' up: likely the gyros' signs "
    "are inverted, or the accelerometers give gravity instead of specific force (at rest an axis that points up must "
    "read +9.8 m/s^2)"
)
_WORDS = (("back", "forward"), ("left", "right"), ("up", "down"))


def axes_words(body_from_sensor: Floats) -> str:
    """The `axes` that come nearest to a mounting."""
    order = max(permutations(range(3)), key=lambda rows: np.abs(body_from_sensor[list(rows), [0, 1, 2]]).sum())
    return ",".join(_WORDS[row][int(body_from_sensor[row, column] > 0)] for column, row in enumerate(order))


def of_offset(error_s: float) -> str:
    """`error_s` is the found offset minus the stated one."""
    size = abs(error_s)
    hours = round(size / 1800) / 2
    if 12.5 < size < 19.5:
        return f"leap seconds ({size:.0f} s): one log is in UTC and the other in GPS time, or they were added twice"
    if 35.5 < size < 37.5:
        return "leap seconds applied with the wrong sign, or TAI taken for UTC"
    if 0 < hours <= 14 and abs(size - 3600 * hours) < 40:
        return f"a time zone or summer time ({hours:g} h)"
    if size > 86_000 and abs(size - 86_400 * round(size / 86_400)) < 40:
        return f"a wrong day or week ({size / 86_400:.0f} days)"
    return "the logger's latency" if size < 2 else "unrelated clocks, unless the logs are of different drives"


def of_tilt(angle_deg: float) -> str:
    if angle_deg > 135:
        return "the IMU is upside down against the stated axes: gravity has the wrong sign"
    return f"gravity is {angle_deg:.0f} degrees from the stated down"


def of_heading(angle_deg: float) -> str:
    if angle_deg > 150:
        return "the IMU faces backwards against the stated axes, unless the car mostly reversed"
    return f"the car travels {angle_deg:.0f} degrees from the stated forward"


def of_lever(stated: Floats, found: Floats, tolerance: Floats) -> str:
    if np.abs(stated).max() > 10 > np.abs(found).max():
        return "it is not in metres"
    for signs, cause in (
        ((1, 1, -1), "its third value counts up, and should count down"),
        ((1, -1, -1), "it is given as forward, left, up, and should be forward, right, down"),
        ((-1, -1, -1), "it leads from the antenna to the IMU, and should lead from the IMU to the antenna"),
    ):
        if np.all(np.abs(stated * signs - found) <= tolerance):
            return cause
    return "it was measured in other axes than forward, right, down, or to another antenna"
