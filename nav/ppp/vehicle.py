"""Precise products as a source of corrections: PPP through the Navigator's own filter, with no base."""

import math
from dataclasses import replace

import numpy as np

from nav.fusion.settings import NavigatorSettings
from nav.gnss.broadcast import one_for_each_band
from nav.gnss.precise import PreciseModel
from nav.gnss.residuals import RESIDUAL, Leftover, Residuals, Unused
from nav.ppp.first_position import code_positions
from sensors.arrays import Floats, Table
from sensors.products import CLOCK_BANDS, Products
from sensors.records import Lock, Note, Observations, Station
from sensors.signals import SYSTEM_LETTERS
from sensors.time import DAY, SECOND

# The whole ionosphere is left, and it walks: by 2 mm in a second, so that after a short outage it is still known.
_IONOSPHERE_M, _IONOSPHERE_WALK_M = 5.0, 0.002
_TROPOSPHERE_M, _TROPOSPHERE_WALK_M = 0.12, 0.0002
_LEFTOVER = Leftover(
    _IONOSPHERE_M,
    2 * (_IONOSPHERE_M / _IONOSPHERE_WALK_M) ** 2,
    _TROPOSPHERE_M,
    2 * (_TROPOSPHERE_M / _TROPOSPHERE_WALK_M) ** 2,
    shift_m=0.005,
    range_m=0.004,
    range_s=3600.0,
)
_CODE_BIAS_M, _UNKNOWN_CODE_BIAS_M = 0.1, 2.0
_SHELL = 6371 / (6371 + 350)  # the Earth's radius over the ionosphere's


class PreciseCorrections:
    """PPP for a `Navigator`: pass it as `corrections`.

    `station` names the antenna, whose reference point is positioned. `settings` are the Navigator's, for the systems
    and the elevation mask. `source` names the receiver in messages.
    """

    def __init__(
        self,
        products: Products,
        *,
        station: Station | None = None,
        settings: NavigatorSettings | None = None,
        source: str = "the rover",
    ) -> None:
        gnss = (settings or NavigatorSettings()).gnss
        self._station = replace(station or Station(), antenna_offset_enu_m=(0.0, 0.0, 0.0))
        self._model = PreciseModel(products, self._station, source)
        self._allowed = np.array([letter in gnss.systems for letter in SYSTEM_LETTERS])
        self._mask = math.sin(math.radians(gnss.elevation_mask_deg))

    @property
    def notes(self) -> list[Note]:
        """What the products have lacked so far."""
        return self._model.notes

    def single_point(self, time_ns: int, rows: Table) -> Floats | None:
        """A first position, where no navigation message gives one."""
        rows = rows[np.isfinite(rows["code_m"]) & self._allowed[rows["satellite"] // 100]]
        satellites, first = np.unique(rows["satellite"].astype(np.int64), return_index=True)
        found = code_positions(self._model, np.array([time_ns]), 0 * first, satellites, rows["code_m"][first])[0]
        return found if np.isfinite(found[0]) else None

    def residuals(self, time_ns: int, rows: Table, position: Floats) -> Residuals | None:
        """None outside the products' span."""
        epoch = Observations(np.array([time_ns]), np.array([0, len(rows)]), rows, self._station)
        seen = self._model.correct(epoch, position)
        if not np.isfinite(seen.code_m).any():
            return None
        table = np.zeros(len(rows), RESIDUAL)
        for name in ("satellite", "signal", "cn0_dbhz"):
            table[name] = rows[name]
        satellite, band, sine = table["satellite"], table["signal"] // 256, -seen.towards_ned[:, 2]
        system = satellite // 100
        table["group"] = (system * 4096 + table["signal"]) * 256
        # A phase may borrow the code of another signal of its band: GPS's C1W has a known bias, but no phase.
        kin = (
            (satellite[:, None] == satellite) & (band[:, None] == band) & seen.code_unbiased & np.isfinite(seen.code_m)
        )
        lender = np.where(~seen.code_unbiased & kin.any(axis=1), kin.argmax(axis=1), np.arange(len(rows)))
        code_m, unbiased = seen.code_m[lender], seen.code_unbiased[lender]
        # A phase whose satellite bias is unknown is no more an integer than one that may be half a cycle off.
        integer = seen.integer & unbiased & np.isfinite(seen.narrow_cycles)
        table["lock"] = rows["lock"] | ~integer * int(Lock.HALF_CYCLE)
        table["since_ns"] = (time_ns + SECOND // 100) // DAY * DAY  # each day's products have their own integers
        table["wavelength_m"], table["code_m"], table["phase_m"] = seen.wavelength_m, code_m, seen.phase_m
        table["rate_mps"] = -rows["doppler_hz"] * seen.wavelength_m - seen.rate_mps
        table["sight"], table["sin_elevation"], table["wet_mapping"] = -seen.towards_ecef, sine, seen.wet
        table["obliquity"], table["open_cn0_dbhz"] = (1 - _SHELL**2 * (1 - sine**2)) ** -0.5, np.nan
        table["code_variance_m2"] = np.where(unbiased, _CODE_BIAS_M, _UNKNOWN_CODE_BIAS_M) ** 2
        table["phase_variance_m2"] = seen.clock_variance_m2

        # A third band is worth having only with its biases, which wander; a second one always is.
        main = (band[:, None] == CLOCK_BANDS[system]) & np.isfinite(seen.phase_m)[:, None]
        both = np.all([np.bincount(satellite, has)[satellite] > 0 for has in main.T], axis=0)
        spare = both & ~integer & (band[:, None] != CLOCK_BANDS[system]).all(axis=1)
        for reason, where in (
            (Unused.OTHER_CODE, spare),
            (Unused.LOW, sine < self._mask),
            (Unused.NO_EPHEMERIS, np.isnan(seen.code_m)),
            (Unused.NO_CODE, np.isnan(rows["code_m"])),
            (Unused.UNKNOWN_BAND, np.isnan(seen.wavelength_m)),
            (Unused.SYSTEM, ~self._allowed[system]),
        ):
            table["unused"][where] = reason
        signals = table[one_for_each_band(table)]
        clock_s = float(seen.receiver_clock_s[0])
        return Residuals(signals, table[table["unused"] > 0], position, "products", _LEFTOVER, clock_s)
