"""The IMU's units: the accelerometers' from gravity, the gyros' from the turns of the track."""

from dataclasses import dataclass, replace

import numpy as np

from nav.calibration.motion import Inertial
from sensors.errors import InputError
from sensors.geodesy import STANDARD_GRAVITY_MPS2
from sensors.records import Imu

DEGREE = float(np.radians(1))
ASK = "Name the units in the columns' names, such as acc_x_g and gyro_x_dps"
_FORCES = {"m/s^2": 1.0, "g": STANDARD_GRAVITY_MPS2, "mg": STANDARD_GRAVITY_MPS2 / 1000, "ft/s^2": 0.3048}
_RATES = {"rad/s": 1.0, "deg/s": DEGREE, "mrad/s": 1e-3, "mdeg/s": DEGREE / 1000}
_INCREMENTS = {"m/s^2": "m/s", "g": "g s", "rad/s": "rad", "deg/s": "deg"}
_FORCE_TOLERANCE, _RATE_TOLERANCE = 1.15, 1.3


@dataclass(frozen=True)
class Unit:
    name: str
    si: float  # what one logged unit is in m/s^2 or rad/s
    increments: bool = False


FORCE_SI, RATE_SI = Unit("m/s^2", 1.0), Unit("rad/s", 1.0)


def _near(measured: float, unit: float, tolerance: float) -> bool:
    return 1 / tolerance < measured / unit < tolerance


def _units(table: dict[str, float], inertial: Inertial) -> list[Unit]:
    steps = [
        Unit(f"{_INCREMENTS[name]} increments", si / inertial.step_s, True)
        for name, si in table.items()
        if name in _INCREMENTS
    ]
    return [Unit(name, si) for name, si in table.items()] + steps


def force_units(imu: Imu, inertial: Inertial, source: str) -> list[Unit]:
    """The units in which the accelerometers read gravity, likeliest first: at 10 Hz, g and m/s increments are alike."""
    _, accel, valid = inertial.grid
    size = np.linalg.norm(accel[valid], axis=1)
    if not len(size) or not (gravity := float(np.median(size))):
        raise InputError(source, "the accelerometers read nothing but zeros")
    measured, step = STANDARD_GRAVITY_MPS2 / gravity, inertial.step_s
    steady = np.median(np.abs(size - gravity)) < 0.25 * gravity
    if imu.units_stated and _near(measured, 1, _FORCE_TOLERANCE):
        return [FORCE_SI]
    fitting = [unit for unit in _units(_FORCES, inertial) if steady and _near(measured, unit.si, _FORCE_TOLERANCE)]
    fitting = [unit for unit in fitting if not (unit.increments and imu.averaged)]
    if not imu.units_stated and (fitting or (steady and gravity > 100)):
        return fitting or [Unit(f"counts of {measured:.4g} m/s^2", measured)]
    causes = [f"they hold {unit.name}" + (" but are labelled as rates" if unit.increments else "") for unit in fitting]
    if _near(measured, step, _FORCE_TOLERANCE):
        causes.append("they hold rates but are labelled as increments")
    if _near(measured, 1 / STANDARD_GRAVITY_MPS2, _FORCE_TOLERANCE):
        causes.append("they hold m/s^2 but are labelled as g")
    if not causes:
        causes = ["gravity has been taken out of them, and the raw values are needed"] * (gravity < 5)
        causes += ["their unit or their columns are wrong"] * bool(steady or not causes)
    label = " m/s^2 by their stated unit" if imu.units_stated else ""
    raise InputError(
        source,
        f"the accelerometers read {gravity:.3g}{label}, where gravity is 9.8 m/s^2: likely " + ", or ".join(causes),
    )


def rates_to_try(imu: Imu, inertial: Inertial, forces: list[Unit]) -> list[float]:
    """For the search that has to assume a unit. A stated one comes first, then its usual mistakes."""
    if imu.units_stated:
        return [1.0, DEGREE, 1 / DEGREE]
    forms = {force.increments for force in forces}
    return [unit.si for unit in _units(_RATES, inertial) if unit.increments in forms and not unit.name.startswith("m")]


def rate_unit(imu: Imu, inertial: Inertial, forces: list[Unit], measured: float | None, car: bool, source: str) -> Unit:
    """`measured` is what the track says of one logged unit, if it turns at all."""
    gyro, _, valid = inertial.grid
    fastest = float(np.percentile(np.linalg.norm(gyro[valid], axis=1), 98))
    impossible = fastest > (4 if car else 35)
    forms = {force.increments for force in forces}
    units = sorted(_units(_RATES, inertial), key=lambda unit: unit.increments not in forms)
    fitting = [unit for unit in units if measured and _near(measured, unit.si, _RATE_TOLERANCE)]
    if imu.units_stated:
        if _near(measured, 1, 5) if measured else not impossible:
            return RATE_SI
        if not measured:
            raise InputError(source, f"the gyros read {fastest:.3g} rad/s by their stated unit: likely they hold deg/s")
        cause = f"they hold {fitting[0].name}, not what their label says" if fitting else "their unit is wrong"
        if _near(measured, 1 / DEGREE, _RATE_TOLERANCE):
            cause = "they hold rad/s but are labelled as deg/s" + (f", or {cause}" if fitting else "")
        elif _near(measured, inertial.step_s, _RATE_TOLERANCE):
            cause = (f"{cause}, or " if fitting else "") + "they hold rates but are labelled as increments"
        raise InputError(source, f"the gyros read {1 / measured:.3g} times the turns of the GNSS track: likely {cause}")
    if measured:
        return fitting[0] if fitting else Unit(f"counts of {measured:.4g} rad/s", measured)
    if impossible and fastest < 500 and forms == {False}:
        return Unit("deg/s", DEGREE)
    raise InputError(source, f"the gyros' unit is not stated, and the GNSS track shows no turns to tell it by. {ASK}")


def in_si(imu: Imu, force: Unit, rate: Unit) -> Imu:
    if imu.units_stated:
        return imu
    return replace(
        imu,
        gyro_radps=imu.gyro_radps * rate.si,
        accel_mps2=imu.accel_mps2 * force.si,
        averaged=imu.averaged or force.increments,
        units_stated=True,
    )
