"""Absurd values that a reader cannot know to be absurd. The run goes on, and ends where it should."""

from dataclasses import replace

import numpy as np
import pytest

import nav
from sensors.time import DAY
from tests.simulated import Trip, changed_rows

SHORT = {"duration_s": 80, "imu.rate_hz": 50, "rover.rate_hz": 2, "route.stop_share": 0.0, "wheel.fitted": True}
ESTIMATORS = [{}, {"estimator": "loose"}, {"imu.enabled": False}, {"output.lag_s": "all"}]


@pytest.fixture(scope="module")
def raw():
    return Trip("open-sky", SHORT)


@pytest.fixture(scope="module")
def positions():
    return Trip("open-sky", SHORT | {"gnss": "solutions"})


def recovers(result):
    rows = result.trajectory
    assert np.isfinite(rows[["lat_deg", "height_m", "std_n_m", "std_d_m", "hpl_m"]]).all(axis=None)
    assert rows.query("t > 70").error.max() < 0.15


@pytest.mark.parametrize("name", ["gyro_radps", "accel_mps2"])
@pytest.mark.parametrize("value", [30.0, 900.0, 1e30])
@pytest.mark.parametrize("kind", ["raw", "positions"])
def test_a_spike_in_the_imu(request, kind, name, value):
    trip = request.getfixturevalue(kind)
    samples = getattr(trip.drive.imu, name).copy()
    samples[1500, 1] = value
    recovers(trip.run(imu=replace(trip.drive.imu, **{name: samples})))


@pytest.mark.parametrize("field", ["code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"])
@pytest.mark.parametrize("receiver", ["rover", "base"])
def test_rubbish_in_raw_observations(raw, receiver, field):
    rng = np.random.default_rng(0)

    def spoil(rows, t):
        hit = (rng.random(len(rows)) < 0.03) & (t < 60) | (np.abs(t - 30) < 0.6)
        rows[field][hit] = rng.choice([0.0, -1.0, 1e3, 1e9, np.nan], hit.sum())

    for settings in ESTIMATORS:
        recovers(raw.run(settings, **{receiver: changed_rows(getattr(raw.drive, receiver), spoil)}))


def test_receiver_clock_jumps_cost_no_fix(raw):
    def jump(rows, t):
        rows["code_m"][t > 30] += 299.792458  # a microsecond, in the code alone

    rows = raw.run(rover=changed_rows(raw.drive.rover, jump)).trajectory
    assert set(rows.query("t > 5").status) == {"fixed"}


@pytest.mark.parametrize("index", [0, 20, 60])
def test_a_position_at_the_other_end_of_the_world(positions, index):
    place = positions.drive.solutions.position_ecef_m.copy()
    place[index] = 6378137.0, 0.0, 0.0
    for settings in ({}, {"imu.enabled": False}, {"output.lag_s": "all"}):
        recovers(positions.run(settings, solutions=replace(positions.drive.solutions, position_ecef_m=place)))


def test_a_wheel_that_reads_nonsense(positions):
    speed = positions.drive.wheel.speed_mps.copy()
    speed[1500:1600] = 1e6
    result = positions.run(wheel=replace(positions.drive.wheel, speed_mps=speed))
    recovers(result)
    assert result.trajectory.query("t > 20").error.max() < 0.15


@pytest.mark.parametrize(("first_s", "last_s"), [(-9, 30), (30, 99)])
def test_an_imu_that_covers_part_of_the_drive(raw, first_s, last_s):
    t = raw.seconds(raw.drive.imu)
    rows = raw.run(imu=raw.drive.imu[(t > first_s) & (t < last_s)]).trajectory
    assert rows.t.iloc[-1] > 79 and rows.query("status == 'fixed'").error.median() < 0.1
    assert np.isfinite(rows.yaw_deg.iloc[-1]) == (last_s > 80)


def test_a_night_between_two_drives_is_skipped_after_a_minute(positions):
    def twice(record):
        again = replace(record, time_ns=record.time_ns + DAY)
        return record, again

    navigator = nav.Navigator(positions.drive.settings)
    for records in zip(twice(positions.drive.imu), twice(positions.drive.solutions), strict=True):
        navigator.push(*records)
    navigator.finish()
    rows = navigator.take_rows()
    assert len(rows) < 20 * (80 + 61 + 80) and np.isfinite(rows["lat_deg"]).all()
    first = rows[rows["time_ns"] == rows["time_ns"][-1] - DAY]
    assert abs(rows["lat_deg"][-1] - first["lat_deg"][0]) < 1e-6 and abs(rows["yaw_deg"][-1] - first["yaw_deg"][0]) < 1
