"""What every source of broadcast ephemerides shares: one row from named values, and the accuracy scales."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sensors.arrays import Floats
from sensors.ephemerides import GLONASS, KEPLER, Ephemerides
from sensors.signals import System
from sensors.time import BEIDOU_LAG, WEEK

Row = dict[str, Any]  # by the field names of KEPLER or GLONASS

FIRST_WEEK = {System.GALILEO: 1024, System.BEIDOU: 1356}  # the GPS week of a system's week 0
INAV, FNAV = 0x205, 0x102  # Galileo's data sources, as RINEX counts them

# The nominal user range accuracy of each index (IS-GPS-200, 20.3.3.3.1.3); BeiDou and QZSS use the same.
URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 14)))
# Galileo's signal-in-space accuracy; the indices beyond these say "no prediction", which RINEX writes as -1.
SISA_M = tuple(
    cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16), *[-100] * 130)
)


def lag_ns(satellite: int) -> int:
    """How far the time scale of a satellite's messages is behind GPS time."""
    return BEIDOU_LAG if satellite // 100 == System.BEIDOU else 0


def nearest(time_ns: int, near_ns: int, period_ns: int = WEEK) -> int:
    """The time nearest to `near_ns` that differs from `time_ns` by whole periods."""
    return time_ns + (near_ns - time_ns + period_ns // 2) // period_ns * period_ns


def is_orbit(row: Mapping[str, Any]) -> bool:
    """Whether the values could be those of a navigation satellite. Receivers log zeros before they know better."""
    if "sqrt_a" in row:
        return bool(3000 < row["sqrt_a"] < 8000 and 0 <= row["e"] < 0.9)
    return bool(1e7 < np.abs(row["position_m"]).max() < 5e7 and -7 <= row["channel"] <= 24)


def collect(rows: Sequence[Row], klobuchar: Floats | None = None) -> Ephemerides:
    def table(dtype: np.dtype[Any], kepler: bool) -> Any:
        names = dtype.names or ()
        return np.array([tuple(row[name] for name in names) for row in rows if ("sqrt_a" in row) == kepler], dtype)

    return Ephemerides(table(KEPLER, True), table(GLONASS, False), klobuchar)
