"""The uncombined observation model with broadcast orbits, and the single point position."""

import math

import numpy as np

from nav.gnss.atmosphere import DEFAULT_KLOBUCHAR, L1_HZ, day_of_year, klobuchar_m, niell, obliquity, zenith_delays_m
from nav.gnss.orbits import UNHEALTHY, Orbits
from nav.gnss.residuals import RESIDUAL, Leftover, Residuals, Unused
from sensors.arrays import Bools, Floats, Ints, Table, kernel
from sensors.geodesy import ECCENTRICITY2, SEMI_MAJOR_M, to_ecef, to_geodetic
from sensors.signals import CARRIER_HZ, CHANNEL_STEP_HZ, LIGHT_MPS, SATELLITE_SLOTS, SYSTEM_LETTERS
from sensors.time import SECOND, WEEK

_SPIN_RADPS = 7.2921151467e-5
_LEFTOVER = Leftover(ionosphere_m=1.5, ionosphere_s=1800.0, troposphere_m=0.3, troposphere_s=3600.0)
_RANGE_VARIANCE_M2 = 0.7**2  # broadcast orbits, clocks and group delays

# Where a receiver tracks a band in several ways, the code that most satellites have is taken: a lower rank wins.
RANK = np.full((10, 256), 50)
for _band in range(10):
    for _rank, _attribute in enumerate("WPYCLSXDIQ" if _band == 2 else "CQXIPLWSBDZAE"):
        RANK[_band, ord(_attribute)] = _rank


class Broadcast:
    """Corrections from the navigation message alone: good for code and Doppler."""

    def __init__(self, orbits: Orbits, systems: str, mask_rad: float) -> None:
        self.orbits = orbits
        self._allowed = np.array([letter in systems for letter in SYSTEM_LETTERS])
        self._mask = math.sin(mask_rad)

    def model(self, time_ns: int, rows: Table, position: Floats, selection: Ints | None = None) -> tuple[Table, Ints]:
        """Every row less range, satellite clock, troposphere and Klobuchar's ionosphere.

        `selection` names each satellite's ephemeris, so that two receivers can use the same ones. It is returned.
        """
        satellites, travel_s, of_row = _satellites(rows)
        if selection is None:
            selection = np.full(SATELLITE_SLOTS, -1)
            selection[satellites] = self.orbits.select(satellites, time_ns)
        chosen, orbits = selection[satellites], self.orbits
        states = orbits.states(chosen, time_ns, travel_s)
        klobuchar = DEFAULT_KLOBUCHAR if orbits.klobuchar is None else orbits.klobuchar
        sky = _sky(states, position, klobuchar, time_ns % WEEK / SECOND, day_of_year(time_ns))
        table = np.empty(len(rows), RESIDUAL)
        _subtract(rows, of_row, chosen, sky, orbits.channels, self._allowed, self._mask, table)
        return table, selection

    def residuals(self, time_ns: int, rows: Table, position: Floats) -> Residuals:
        table, selection = self.model(time_ns, rows, position)
        used = one_for_each_band(table)
        signals = table[used]
        delay_s = self.orbits.group_delay_s(selection[signals["satellite"]], signals["signal"] // 256)
        signals["code_m"] -= LIGHT_MPS * delay_s
        signals["phase_m"], signals["code_variance_m2"] = np.nan, _RANGE_VARIANCE_M2
        return Residuals(signals, table[table["unused"] > 0], position, "broadcast", _LEFTOVER, clock_s(signals))

    def single_point(self, time_ns: int, rows: Table, near: Floats | None = None) -> Floats | None:
        """A position from code alone, good to some metres; None without four satellites that agree."""
        position = self._below_satellites(time_ns, rows) if near is None else near
        if position is None:
            return None
        for _ in range(12):
            table, _ = self.model(time_ns, rows, position)
            table = table[np.isin(table["unused"], (Unused.NO, Unused.LOW))]
            table = table[np.unique(table["satellite"], return_index=True)[1]]
            if len(table) < 4:
                return None
            design, code, weight = np.c_[table["sight"], np.ones(len(table))], table["code_m"], np.ones(len(table))
            for _ in range(6):
                step = np.linalg.lstsq(design * weight[:, None], code * weight)[0]
                miss = np.abs(code - design @ step)
                weight = 1 / np.hypot(1, miss / max(10.0, float(np.median(miss))))
            position = position + step[:3]
            if np.linalg.norm(step[:3]) < 30:
                sound = np.median(miss) < 100 and abs(to_geodetic(position)[2]) < 1e5
                return position if sound else None
        return None

    def _below_satellites(self, time_ns: int, rows: Table) -> Floats | None:
        satellites, travel_s, _ = _satellites(rows)
        places = self.orbits.states(self.orbits.select(satellites, time_ns), time_ns, travel_s)[:, :3]
        places = places[np.isfinite(places[:, 0])]
        return to_ecef(to_geodetic(places.mean(0)) * (1, 1, 0)) if len(places) >= 4 else None


@kernel
def clock_s(table: Table) -> float:
    """The receiver's clock offset: the median of the undifferenced code residuals."""
    code, count = np.zeros(len(table) + 1), 0
    for i in range(len(table)):
        if table[i]["unused"] == 0:
            j = count
            while j > 0 and code[j - 1] > table[i]["code_m"]:
                code[j] = code[j - 1]
                j -= 1
            code[j], count = table[i]["code_m"], count + 1
    return float(code[count // 2] / LIGHT_MPS)


@kernel
def _satellites(rows: Table) -> tuple[Ints, Floats, Ints]:
    """The distinct satellites, their signals' travel times, and each row's place among them."""
    place, count = np.full(SATELLITE_SLOTS, -1), 0
    satellites, travel_s, of_row = np.empty(len(rows), np.int64), np.empty(len(rows)), np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        satellite = rows[i]["satellite"]
        if place[satellite] < 0:
            place[satellite], satellites[count], travel_s[count] = count, satellite, math.nan
            count += 1
        of_row[i] = place[satellite]
        if math.isnan(travel_s[of_row[i]]):
            travel_s[of_row[i]] = rows[i]["code_m"] / LIGHT_MPS
    return satellites[:count], travel_s[:count], of_row


@kernel
def _sky(states: Floats, position: Floats, klobuchar: Floats, tow_s: float, day: float) -> Floats:
    """For each satellite: sight (3), modelled range and rate, ionosphere, sine of elevation, obliquity, wet mapping."""
    x, y, z = position[0], position[1], position[2]
    across, lon, lat, height = math.hypot(x, y), math.atan2(y, x), 0.0, 0.0
    for _ in range(5):
        normal = SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY2 * math.sin(lat) ** 2)
        height = across * math.cos(lat) + z * math.sin(lat) - SEMI_MAJOR_M**2 / normal
        lat = math.atan2(z + ECCENTRICITY2 * normal * math.sin(lat), across)
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)
    dry_m, wet_m = zenith_delays_m(lat, height)

    sky = np.empty((len(states), 9))
    for k in range(len(states)):
        sx, sy, sz, vx, vy, vz, offset_s, drift = states[k]
        distance = math.sqrt((x - sx) ** 2 + (y - sy) ** 2 + (z - sz) ** 2)
        ex, ey, ez = (x - sx) / distance, (y - sy) / distance, (z - sz) / distance
        outward = -(ex * cos_lon + ey * sin_lon)
        sine = outward * cos_lat - ez * sin_lat
        elevation = math.asin(sine)
        azimuth = math.atan2(ex * sin_lon - ey * cos_lon, -outward * sin_lat - ez * cos_lat)
        dry, wet = niell(day, lat, height, elevation)
        spun, spinning = _SPIN_RADPS * (sx * y - sy * x) / LIGHT_MPS, _SPIN_RADPS * (vx * y - vy * x) / LIGHT_MPS
        sky[k, 0], sky[k, 1], sky[k, 2] = ex, ey, ez
        sky[k, 3] = distance + spun - LIGHT_MPS * offset_s + dry * dry_m + wet * wet_m
        sky[k, 4] = spinning - (ex * vx + ey * vy + ez * vz) - LIGHT_MPS * drift
        sky[k, 5] = klobuchar_m(klobuchar, tow_s, lat, lon, azimuth, elevation)
        sky[k, 6], sky[k, 7], sky[k, 8] = sine, obliquity(elevation), wet
    return sky


@kernel
def _subtract(
    rows: Table, of_row: Ints, chosen: Ints, sky: Floats, channels: Floats, allowed: Bools, mask: float, table: Table
) -> None:
    for i in range(len(rows)):
        row, out, seen = rows[i], table[i], sky[of_row[i]]
        satellite, system, band = row["satellite"], row["satellite"] // 100, row["signal"] // 256
        frequency = CARRIER_HZ[system, band] + CHANNEL_STEP_HZ[system, band] * channels[satellite]
        wavelength = LIGHT_MPS / frequency
        out["satellite"], out["signal"], out["lock"], out["since_ns"] = satellite, row["signal"], row["lock"], 0
        out["group"], out["wavelength_m"] = (system * 4096 + row["signal"]) * 256, wavelength
        out["channel"] = channels[satellite] if CHANNEL_STEP_HZ[system, band] else 0.0
        ionosphere = seen[5] * (L1_HZ / frequency) ** 2
        out["code_m"] = row["code_m"] - seen[3] - ionosphere
        out["phase_m"] = row["phase_cycles"] * wavelength - seen[3] + ionosphere
        out["rate_mps"] = -row["doppler_hz"] * wavelength - seen[4]
        for axis in range(3):
            out["sight"][axis] = seen[axis]
        out["sin_elevation"], out["obliquity"], out["wet_mapping"] = seen[6], seen[7], seen[8]
        out["cn0_dbhz"], out["open_cn0_dbhz"] = row["cn0_dbhz"] if 0 < row["cn0_dbhz"] < 70 else math.nan, math.nan
        out["code_variance_m2"] = out["phase_variance_m2"] = 0.0
        if not allowed[system]:
            out["unused"] = Unused.SYSTEM.value
        elif chosen[of_row[i]] < 0:
            out["unused"] = Unused.UNHEALTHY.value if chosen[of_row[i]] == UNHEALTHY else Unused.NO_EPHEMERIS.value
        elif math.isnan(frequency):
            out["unused"] = Unused.UNKNOWN_BAND.value
        elif math.isnan(out["code_m"]):
            out["unused"] = Unused.NO_CODE.value
        else:
            out["unused"] = Unused.LOW.value if seen[6] < mask else Unused.NO.value


@kernel
def one_for_each_band(table: Table) -> Ints:
    """The rows to use, in the order of satellite and band. Marks the other codes of each band as unused."""
    order, keys, count = np.empty(len(table), np.int64), np.empty(len(table), np.int64), 0
    for i in range(len(table)):
        row = table[i]
        band = row["signal"] // 256
        if row["unused"] == 0:
            rank = RANK[band, row["signal"] % 256] + 100 * math.isnan(row["phase_m"])
            key, j = (row["satellite"] * 10 + band) * 256 + rank, count
            while j > 0 and keys[j - 1] > key:
                keys[j], order[j] = keys[j - 1], order[j - 1]
                j -= 1
            keys[j], order[j] = key, i
            count += 1
    kept = 0
    for j in range(count):
        if j > 0 and keys[j] // 256 == keys[j - 1] // 256:
            table[order[j]]["unused"] = Unused.OTHER_CODE.value
        else:
            order[kept] = order[j]
            kept += 1
    return order[:kept]
