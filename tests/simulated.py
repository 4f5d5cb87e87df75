"""Simulated drives in memory, and their errors."""

from dataclasses import replace

import numpy as np

import nav
from nav.replay.settings import Settings
from nav.simulation import simulate
from sensors import geodesy, time

RECORDS = ("imu", "wheel", "solutions", "rover", "base", "ephemerides")


class Trip:
    def __init__(self, scenario, settings=None):
        self.simulation = simulation = simulate(scenario, settings or {})
        stated = Settings.model_validate(simulation.settings.model_dump(exclude_unset=True))
        self.drive = nav.Drive(stated, **{name: getattr(simulation, name) for name in RECORDS})
        self.start_ns = int(simulation.truth.time_ns[0])
        self.start_s = self.start_ns % time.WEEK / time.SECOND

    def seconds(self, record):
        return (record.time_ns - self.start_ns) / time.SECOND

    def run(self, settings=None, *, options=None, point="antenna", **records):
        """The result, whose trajectory also has seconds from the start (`t`) and its errors."""
        result = nav.run(replace(self.drive, **records), settings, **(options or {}))
        rows = result.trajectory
        time_ns = time.from_week(rows.week, rows.tow_s)
        truth = self.simulation.truth_at(time_ns, point)
        position = geodesy.to_ecef(np.c_[np.radians(rows[["lat_deg", "lon_deg"]]), rows.height_m])
        error = np.einsum("nij,nj->ni", geodesy.ned_from_ecef(position), position - truth.position_ecef_m)
        rows["t"], rows[["n", "e", "d"]] = (time_ns - self.start_ns) / time.SECOND, error
        rows["flat"], rows["error"] = np.hypot(rows.n, rows.e), np.linalg.norm(error, axis=1)
        rows["yaw_error"] = (rows.yaw_deg - np.degrees(truth.attitude_rad[:, 2]) + 180) % 360 - 180
        return result


def changed_rows(observations, change):
    """A copy of raw observations after `change(rows, seconds from their start)` has edited its rows in place."""
    rows = observations.rows.copy()
    change(rows, np.repeat(observations.time_ns - observations.time_ns[0], np.diff(observations.starts)) / time.SECOND)
    return replace(observations, rows=rows)


def numerical_jacobian(function, at, step=1e-6):
    steps = np.diag(np.broadcast_to(step, np.shape(at)))
    return np.column_stack([(function(at + d) - function(at - d)) / (2 * d.sum()) for d in steps])
