"""A compiled reader of rows of short decimal numbers, for long logs. It gives the floats that Python would."""

import numpy as np
from numpy.typing import NDArray

from sensors.arrays import Floats, kernel

_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # each is exact as a float
_MOST_DIGITS = 15  # and so is a whole number this long, so one division rounds correctly
_NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _NINE, _E = b"\n -.09e"


def read_decimals(text: str, separator: str, rows: int, width: int) -> Floats | None:
    """Shape (rows, width), or None if any line is anything else."""
    values = np.empty((rows, width))
    characters = np.frombuffer(f"{text}\n".encode(errors="replace"), np.uint8)
    return values if _fill(characters, ord(separator), _POWERS, values) else None


@kernel
def _fill(text: NDArray[np.uint8], separator: int, powers: Floats, values: Floats) -> bool:
    at = 0  # never passes the line end that closes the text, as there are as many line ends as rows
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            while text[at] == _SPACE:
                at += 1
            sign = -1.0 if text[at] == _MINUS else 1.0
            at += text[at] == _MINUS
            whole, digits, point = 0, 0, -1
            while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and point < 0):
                if text[at] == _POINT:
                    point = digits
                else:
                    whole, digits = 10 * whole + text[at] - _ZERO, digits + 1
                at += 1
            decimals = 0 if point < 0 else digits - point
            if text[at] == _E and text[at + 1] == _MINUS and text[at + 2] == _ZERO and _ZERO <= text[at + 3] <= _NINE:
                decimals += text[at + 3] - _ZERO  # as Python writes small numbers: 2e-06
                at += 4
            end = separator if column + 1 < values.shape[1] else _NEWLINE
            if text[at] != end or not 0 < digits <= _MOST_DIGITS or decimals >= len(powers):
                return False
            values[row, column] = sign * (whole / powers[decimals])
            at += 1
    return True
