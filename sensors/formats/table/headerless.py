"""Names for the columns of a table without a header, where its values leave no doubt."""

import numpy as np

from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.formats.table.cells import plain_number
from sensors.formats.table.layout import Layout

_POSITION = ["lat_deg", "lon_deg", "height_m"]
_SIGMAS = ["std_n_m", "std_e_m", "std_d_m"]
_VELOCITY = ["vel_n_mps", "vel_e_mps", "vel_d_mps"]
_AFTER_POSITION = {  # KF-GINS: its GNSS input, short and long, and its navigation result
    0: [],
    3: _SIGMAS,
    6: [*_VELOCITY, "roll_deg", "pitch_deg", "yaw_deg"],
    9: [*_VELOCITY, *_SIGMAS, "vel_std_n_mps", "vel_std_e_mps", "vel_std_d_mps"],
}


def guess_names(layout: Layout, source: str) -> list[str]:
    """Knows a time column with six inertial ones, and the position layouts of KF-GINS."""
    mark = layout.grid.decimal_mark
    rows = [row for row in layout.sample if any(row)]
    values = np.array([[float(plain_number(cell, mark) or "nan") for cell in row] for row in rows])
    values[np.abs(values) > 1e19] = np.nan
    width = max((i + 1 for i in range(values.shape[1]) if any(row[i] for row in rows)), default=0)
    dated = width > 0 and all(":" in row[0] for row in rows)
    values = values[:, :width]
    if dated:
        values[:, 0] = np.arange(len(values))
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) >= 3 and width >= 4:
        if (
            np.ptp(values[:, 0]) <= 1
            and 0 <= values[0, 0] < 7000
            and not (values[:, 0] % 1).any()
            and _rises(values[:, 1])
        ):
            names = ["week", "tow_s", *_sensor(values[:, 2:])]
        elif _rises(values[:, 0]):
            names = ["time", *_sensor(values[:, 1:])]
        else:
            names = [*_sensor(values[:, :-1]), "time"] if _rises(values[:, -1]) else []
        if len(names) == width:
            return names
    example = '{ path = "imu.txt", columns = ["tow_s", "acc_x_g", ..., "gyro_z_dps"] }'
    cause = f"has no header, and its {width} columns cannot be told from their values: name them in drive.toml"
    raise InputError(source, f"{cause}, as in file = {example}")


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.mean(steps > 0) > 0.5 and np.mean(steps < 0) < 0.05)


def _sensor(values: Floats) -> list[str]:
    if values.shape[1] - 3 in _AFTER_POSITION and _is_position(values):
        return _POSITION + _AFTER_POSITION[values.shape[1] - 3]
    if values.shape[1] != 6:
        return []
    # Gravity keeps the length of the specific force steady; nothing does so for the angular rate, but a bias at rest.
    lengths = np.linalg.norm(values.reshape(-1, 2, 3), axis=2)
    size = np.median(lengths, axis=0)
    spread = np.median(np.abs(lengths - size), axis=0) / np.maximum(size, 1e-30) + (size == 0)
    gravity = [any(abs(s / g - 1) < 0.1 for g in (1.0, 9.8, 1000.0)) for s in size]
    if gravity[0] != gravity[1] and spread[gravity.index(True)] < 0.3:
        accel = gravity.index(True)
    elif 3 * spread.min() < spread.max() or (not any(gravity) and 0 < 10 * size.min() < size.max()):
        accel = int(spread.argmin() if 3 * spread.min() < spread.max() else size.argmax())
    else:
        return []
    return [f"{kind}_{axis}" for kind in (("acc", "gyro"), ("gyro", "acc"))[accel] for axis in "xyz"]


def _is_position(values: Floats) -> bool:
    """Latitude and longitude creep by a tiny part of their size; no inertial reading does."""
    size, step = np.abs(values[:, :2]).max(axis=0), np.median(np.abs(np.diff(values[:, :2], axis=0)), axis=0)
    steady = (step < 1e-3).all() and (np.ptp(values[:, :2], axis=0) < 0.1).all() and step.max() < 1e-4 * size.max()
    return bool(size[0] <= 90 and size[1] <= 360 and size.max() > 1.5 and steady and _is_fine(values[:, :2]))


def _is_fine(values: Floats) -> bool:
    return bool((np.abs(values - values.round(4)) > 1e-9).any())
