"""Android GnssLogger: its accelerometer, gyroscope and GNSS position rows."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sensors import geodesy, time
from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.formats.files import Hints
from sensors.formats.pieces import Tally
from sensors.formats.table.cells import plain_number, split, split_lines
from sensors.records import Imu, Log, Solutions, Status

_SIGN = re.compile(rb"^\W*(# *(Raw|UncalAccel|Accel|Fix),(utc|Elapsed|Provider)|(Uncal)?(Accel|Gyro),\d{13},)", re.M)
_KINDS = {
    kind.lower(): kind
    for kind in (
        "MessageType",
        "Accel",
        "UncalAccel",
        "Gyro",
        "UncalGyro",
        "Mag",
        "UncalMag",
        "OrientationDeg",
        "Fix",
        "Raw",
        "Nav",
        "Status",
        "Agc",
        "NMEA",
    )
}
_SENSOR = ["", "utctimemillis", "elapsedrealtimenanos", "x", "y", "z"]
_FIX = {  # its columns, by their names in old and new versions
    "time": ("unixtimemillis", "utctimeinms"),
    "lat": ("latitudedegrees", "latitude"),
    "lon": ("longitudedegrees", "longitude"),
    "height": ("altitudemeters", "altitude"),  # ellipsoidal
    "accuracy": ("accuracymeters", "accuracy"),
    "vertical_accuracy": ("verticalaccuracymeters",),
    "speed": ("speedmps", "speed"),
    "bearing": ("bearingdegrees",),
    "speed_accuracy": ("speedaccuracymps",),
}
_RADIUS_68_IN_SIGMAS = 1.51  # Android's horizontal accuracy is the radius that holds 68 %
_UNIX_MS = (1e12, 4e12)

Rows = list[tuple[int, list[str]]]  # line number and cells


def recognises(head: bytes) -> bool:
    return _SIGN.search(head[:8192].translate(bytes.maketrans(b"\r;\t", b"\n,,"), b'"')) is not None


def parse(data: bytes, source: str, hints: Hints) -> Log:
    tally = Tally(source)
    headers: dict[str, list[str]] = {}
    rows: dict[str, Rows] = defaultdict(list)
    for number, line in enumerate(split_lines(data), 1):
        cells = _cells(line)
        kind = _KINDS.get(_plain(cells[0]))
        if cells[0].startswith("#") or kind == "MessageType":
            headers[kind or ""] = [_plain(name) for name in cells]
        elif kind and len(cells) > 1:
            rows[kind].append((number, cells if kind.endswith(("Accel", "Gyro", "Fix")) else []))
        elif any(cells):
            tally.add("passed over rows of an unknown kind", f"line {number}")
    if raw := rows.get("Raw"):
        tally.add("raw GNSS rows are not read: use the RINEX file that GnssLogger writes beside this one", "", len(raw))
    records = sum(map(len, rows.values()))
    # Android's own bias estimates jump, so the uncalibrated rows suit a filter better.
    accel, gyro = (rows[f"Uncal{name}"] or rows[name] for name in ("Accel", "Gyro"))
    has_elapsed = "elapsedrealtimenanos" in headers.get("MessageType", _SENSOR)
    imu = _imu(_samples(accel, has_elapsed, tally), _samples(gyro, has_elapsed, tally), tally)
    solutions = _solutions(rows["Fix"], headers.get("Fix", []), tally)
    if imu is None and solutions is None:
        reasons = "".join(f"; {note.text}" for note in tally.take())
        raise InputError(source, f"a GnssLogger file without usable inertial rows or GNSS positions{reasons}")
    return Log("android", records, imu=imu, solutions=solutions, notes=tally.take())


def _cells(line: str) -> list[str]:
    """Also as a spreadsheet saves the file again."""
    separator = ";" if ";" in line else "\t" if "\t" in line else ","
    cells = split(line, separator)
    return cells if separator == "," else [cell.replace(",", ".") for cell in cells]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _numbers(rows: Rows, columns: Sequence[int | None]) -> Floats:
    def number(cells: list[str], column: int | None) -> float:
        return float((column is not None and column < len(cells) and plain_number(cells[column].strip())) or "nan")

    values = np.array([[number(cells, column) for column in columns] for _, cells in rows]).reshape(-1, len(columns))
    return np.where(np.abs(values) < 1e18, values, np.nan)


def _usable(rows: Rows, values: Floats, possible: ArrayLike, tally: Tally) -> Floats:
    usable = np.asarray(possible, bool) & (values[:, 0] > _UNIX_MS[0]) & (values[:, 0] < _UNIX_MS[1])
    if not usable.all():
        place = f"line {rows[int(usable.argmin())][0]}"
        tally.add("dropped rows that are cut short or hold no number", place, int((~usable).sum()))
    kept: Floats = values[usable]
    return kept


def _samples(rows: Rows, has_elapsed: bool, tally: Tally) -> Floats:
    """Unix milliseconds, nanoseconds since boot, and three axes, in the order of time."""
    values = _numbers(rows, (1, 2, 3, 4, 5) if has_elapsed else (1, 1, 2, 3, 4))
    if not has_elapsed:
        values[:, 1] = (values[:, 0] - _UNIX_MS[0]) * 1e6
    return _usable(rows, values, np.isfinite(values).all(axis=1), tally)


def _imu(accel: Floats, gyro: Floats, tally: Tally) -> Imu | None:
    """At the gyroscope's times. The boot clock gives the steps, since the date is rounded to milliseconds."""
    if not len(accel) or not len(gyro):
        if len(accel) or len(gyro):
            tally.add(f"there are no {'gyroscope' if len(accel) else 'accelerometer'} rows, so there is no IMU")
        return None
    accel = accel[np.argsort(accel[:, 1])]
    after = np.searchsorted(accel[:, 1], gyro[:, 1]).clip(0, len(accel) - 1)
    distance = np.minimum(np.abs(accel[after, 1] - gyro[:, 1]), np.abs(accel[after - 1, 1] - gyro[:, 1]))
    paired = distance <= max(50e6, 2 * float(np.median(np.diff(accel[:, 1]))) if len(accel) > 1 else 0)
    tally.add("dropped gyroscope rows with no accelerometer row near them", "", int((~paired).sum()))
    gyro = gyro[paired]
    if not len(gyro):
        return None
    force = np.column_stack([np.interp(gyro[:, 1], accel[:, 1], accel[:, axis]) for axis in (2, 3, 4)])
    elapsed = gyro[:, 1].astype(np.int64)
    boot = int(np.sort(gyro[:, 0].astype(np.int64) * 1_000_000 - elapsed)[len(gyro) // 2])
    return Imu(time.from_unix(elapsed + boot), gyro[:, 2:].copy(), force)


def _solutions(rows: Rows, header: Sequence[str], tally: Tally) -> Solutions | None:
    own = [(number, cells) for number, cells in rows if cells[1].strip().lower() == "gps"]
    tally.add("positions from providers other than GPS are not used", "", len(rows) - len(own))
    columns = [next((header.index(name) for name in names if name in header), None) for names in _FIX.values()]
    values = _numbers(own, columns)
    possible = (np.abs(values[:, 1:4]) <= (90, 180, 1e5)).all(axis=1)
    unix_ms, lat, lon, height, radius, vertical, speed, bearing, speed_sigma = _usable(own, values, possible, tally).T
    if not (count := len(unix_ms)):
        return None
    unknown = np.full(count, np.nan)
    bearing = np.radians(np.where(speed == 0, 0.0, bearing))
    horizontal = radius / _RADIUS_68_IN_SIGMAS
    return Solutions(
        time.from_unix(unix_ms.astype(np.int64) * 1_000_000),
        geodesy.to_ecef(np.column_stack([np.radians(lat), np.radians(lon), height])),
        _diagonal(horizontal, horizontal, vertical),
        np.column_stack([speed * np.cos(bearing), speed * np.sin(bearing), unknown]),
        _diagonal(speed_sigma, speed_sigma, unknown),
        np.full(count, Status.CODE, np.int64),
        unknown,
        unknown,
    )


def _diagonal(*sigmas: Floats) -> Floats:
    variances = np.column_stack(sigmas) ** 2
    matrix = np.zeros((len(variances), 3, 3))
    matrix[:, range(3), range(3)] = np.where(variances > 0, variances, np.nan)
    return matrix
