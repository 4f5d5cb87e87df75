"""IMU samples from a table's rates or increments."""

import numpy as np

from sensors.arrays import Bools, Floats, Ints
from sensors.errors import InputError
from sensors.formats.table.sheet import Sheet
from sensors.geodesy import STANDARD_GRAVITY_MPS2
from sensors.records import Imu
from sensors.time import SECOND, Clock

RATES = tuple(f"{kind}_{axis}" for kind in ("gyro", "acc") for axis in "xyz")
INCREMENTS = tuple(f"{kind}_{axis}" for kind in ("dtheta", "dvel") for axis in "xyz")
_LONGEST_INCREMENT_S = 0.06  # beyond it, gravity's increment could pass for an acceleration in g


def imu_columns(sheet: Sheet) -> tuple[str, ...] | None:
    return next((names for names in (RATES, INCREMENTS) if sheet.has(*names)), None)


def read_imu(sheet: Sheet, names: tuple[str, ...], values: Floats, rows: Bools, tags: Ints, clock: Clock) -> Imu:
    values, tags = values[rows], tags[rows]
    stated = all(sheet.column(name).factor for name in names)
    steps = np.diff(tags, prepend=tags[0]) / SECOND
    step = float(np.median(np.abs(steps[1:]))) if len(tags) > 1 else 0.0
    force = float(np.median(np.linalg.norm(values[:: len(values) // 2000 + 1, 3:], axis=1)))
    like_increments = 0 < step < _LONGEST_INCREMENT_S and _near(force, STANDARD_GRAVITY_MPS2 * step)
    name = sheet.column(names[3]).name
    if names == RATES:
        if not like_increments:
            return Imu(tags, values[:, :3].copy(), values[:, 3:].copy(), units_stated=stated, clock=clock)
        if sheet.column(names[3]).factor:
            cause = f"{name!r} is labelled as an acceleration, but gravity reads {force:.3g} m/s^2: these look like"
            raise InputError(sheet.source, f"{cause} increments; name them dtheta_x_rad ... dvel_z_mps")
        sheet.tally.add(f"gravity reads {force:.3g} for each step of {step:.3g} s: the values are taken as increments")
    elif not step:
        raise InputError(sheet.source, "increments need at least two distinct time tags")
    elif step < _LONGEST_INCREMENT_S and (_near(force, STANDARD_GRAVITY_MPS2) or _near(force, 1.0)):
        cause = f"{name!r} is labelled as an increment, but gravity reads {force:.3g} m/s in {step:.3g} s: these look"
        raise InputError(sheet.source, f"{cause} like rates; name them gyro_x_radps ... acc_z_mps2, or in their units")
    # An increment after a lost row covers one step, not the whole gap.
    regular = np.abs(steps - step) < 0.5 * step
    irregular = np.zeros(len(sheet), bool)
    irregular[np.flatnonzero(rows)[1:]] = ~regular[1:]
    sheet.count(irregular, f"increments after an irregular step are taken to cover the usual {step:.4g} s")
    rates = values / np.where(regular, steps, step)[:, None]
    return Imu(tags, rates[:, :3].copy(), rates[:, 3:].copy(), averaged=True, units_stated=stated, clock=clock)


def _near(value: float, expected: float) -> bool:
    return abs(value - expected) < 0.2 * expected
