"""RTKLIB and python-ins on the shared drives."""

import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import nav
from benchmarks import SHARED
from nav.ins.mounting import body_from_sensor
from sensors import geodesy
from sensors.formats.files import load


def rtklib(folder: Path, scratch: Path) -> tuple[Path, float]:
    """Debian's rnx2rtkp on the unpacked files: its result, and the seconds it took."""
    drive, inputs, out = nav.open_drive(folder), [], scratch / "rtklib.pos"
    for role, name in (("rover", "rover.obs"), ("base", "base.obs"), ("navigation", "base.nav")):
        (scratch / name).write_bytes(load(drive.files[role][0]))
        inputs.append(scratch / name)
    base = ["-r", *map(str, drive.settings.gnss.base_position_ecef_m or ())]
    command = ["rnx2rtkp", "-k", SHARED / "tools/rtklib-city.conf", *base, "-o", out, *inputs]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return out, time.perf_counter() - start


def python_ins(folder: Path) -> float:
    """The seconds that its feedback filter alone takes on a drive's IMU and positions."""
    from pyins import filters, inertial_sensor, measurements, strapdown

    drive = nav.open_drive(folder)
    assert drive.imu is not None and drive.solutions is not None
    stated, origin_ns = drive.settings.imu, drive.imu.time_ns[0]
    turn = body_from_sensor(stated.axes, stated.mount_deg)
    samples = np.c_[drive.imu.gyro_radps @ turn.T, drive.imu.accel_mps2 @ turn.T]
    columns = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz"]
    imu = pd.DataFrame(samples, (drive.imu.time_ns - origin_ns) / 1e9 + (stated.time_offset_s or 0), columns)
    place = geodesy.to_geodetic(drive.solutions.position_ecef_m) * [180 / np.pi, 180 / np.pi, 1]
    positions = pd.DataFrame(place, (drive.solutions.time_ns - origin_ns) / 1e9, ["lat", "lon", "alt"])
    first = nav.run(drive, {"output.lag_s": "all"}).trajectory.dropna(subset="yaw_deg").iloc[0]
    names = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
    initial = pd.Series([*place[0], 0, 0, 0, first.roll_deg, first.pitch_deg, first.yaw_deg], names, name=imu.index[0])
    gyro = inertial_sensor.EstimationModel(bias_sd=1e-3, noise=3e-4, bias_walk=1e-5)
    accel = inertial_sensor.EstimationModel(bias_sd=0.3, noise=1e-2, bias_walk=1e-3)
    aids = [measurements.Position(positions, 0.3)]
    increments = strapdown.compute_increments_from_imu(imu, "rate")
    filters.run_feedback_filter(initial, 1, 1, 3, 3, increments[:100], gyro, accel, aids)  # compiles
    start = time.perf_counter()
    filters.run_feedback_filter(initial, 1, 1, 3, 3, increments, gyro, accel, aids)
    return time.perf_counter() - start
