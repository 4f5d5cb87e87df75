import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav.simulation import Simulator, simulate
from sensors import geodesy
from sensors.errors import InputError
from sensors.time import SECOND

IDEAL = {"gnss": "solutions", "imu.grade": "ideal", "duration_s": 70, "route.rest_s": 3, "route.block_m": 60}
LIVELY = IDEAL | {
    "route.start": "reversing",
    "route.slope_pct": 8,
    "car.sideslip_deg_per_g": 4,
    "car.sway_deg_per_g": 3,
}


@pytest.mark.filterwarnings("ignore:The copy keyword")
@pytest.mark.parametrize("increments", [False, True])
def test_python_ins_retraces_the_truth_from_the_imu(increments):
    import pandas as pd
    from pyins import strapdown

    drive = simulate("open-sky", LIVELY | {"imu.increments": increments, "imu.rate_hz": 200})
    truth, time_s = drive.truth_at(drive.imu.time_ns, "imu"), (drive.imu.time_ns - drive.imu.time_ns[0]) / SECOND
    lat, lon, height = geodesy.to_geodetic(truth.position_ecef_m[0])
    first = [np.degrees(lat), np.degrees(lon), height, *truth.velocity_ned_mps[0], *np.degrees(truth.attitude_rad[0])]
    integrator = strapdown.Integrator(
        pd.Series(first, ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"], name=0.0)
    )
    readings = np.hstack([drive.imu.gyro_radps, drive.imu.accel_mps2]) / (200 if increments else 1)
    table = pd.DataFrame(readings, time_s, [f"{kind}_{axis}" for kind in ("gyro", "accel") for axis in "xyz"])
    steps = strapdown.compute_increments_from_imu(table, "increment" if increments else "rate")
    last = integrator.integrate(steps).iloc[-1]
    position = geodesy.to_ecef([np.radians(last.lat), np.radians(last.lon), last.alt])
    assert np.ptp(truth.attitude_rad[:, 2]) > 1 and np.ptp(truth.attitude_rad[:, 1]) > 0.1
    assert position == pytest.approx(truth.position_ecef_m[-1], abs=0.01)
    assert last[["roll", "pitch"]].to_numpy() == pytest.approx(np.degrees(truth.attitude_rad[-1, :2]), abs=1e-4)


def test_the_axle_does_not_slip_and_velocity_is_the_derivative():
    drive = simulate("open-sky", IDEAL | {"route.slope_pct": 6})
    times = drive.truth.time_ns[1:-1] + 13_000_000
    axle, antenna = drive.truth_at(times, "rear_axle"), drive.truth_at(times)
    in_vehicle = np.einsum("nji,nj->ni", geodesy.from_euler(axle.attitude_rad), axle.velocity_ned_mps)
    assert np.abs(in_vehicle[:, 1:]).max() < 1e-9 < 5 < in_vehicle[:, 0].max()
    change = drive.truth_at(times + 1_000_000).position_ecef_m - drive.truth_at(times - 1_000_000).position_ecef_m
    slope = np.einsum("nij,nj->ni", geodesy.ned_from_ecef(antenna.position_ecef_m), change) / 0.002
    assert slope == pytest.approx(antenna.velocity_ned_mps, abs=2e-5)


def test_the_installation_acts_on_the_logs():
    changes = {"imu.mount_deg": (180, 20, 90), "imu.time_offset_s": 18, "imu.gyro_bias_radps": (0.01, 0, 0)}
    wheel = {"wheel": {"fitted": True, "scale": 1.1, "delay_s": 0.3, "noise_mps": 0, "signed": False}}
    plain, fitted = simulate("open-sky", LIVELY), simulate("open-sky", LIVELY | changes | wheel)
    vehicle_from_sensor = Rotation.from_euler("ZYX", [90, 20, 180], degrees=True)
    assert vehicle_from_sensor.apply(fitted.imu.gyro_radps - [0.01, 0, 0]) == pytest.approx(plain.imu.gyro_radps)
    assert np.array_equal(fitted.imu.time_ns + 18 * SECOND, plain.imu.time_ns)
    speed = np.linalg.norm(plain.truth_at(plain.imu.time_ns - 300_000_000, "rear_axle").velocity_ned_mps, axis=1)
    assert 1.1 * fitted.wheel.speed_mps == pytest.approx(speed, abs=0.01)


def test_noise_has_its_density_at_rest_and_vibration_comes_with_speed():
    legs = {"route.rest_s": 30, "route.legs": [{"duration_s": 40, "speed_mps": 10}]}
    ideal = simulate("open-sky", IDEAL | legs)
    real = simulate("open-sky", IDEAL | legs | {"imu.grade": "tactical", "imu.accel_noise_mps2_rthz": 1e-3})
    error = real.imu.accel_mps2 - ideal.imu.accel_mps2 - real.imu_bias[:, 3:]
    assert error[:2900].std(axis=0) == pytest.approx([0.01] * 3, rel=0.05)
    assert error[4000:].std(axis=0) == pytest.approx([0.2] * 3, rel=0.05)


def test_a_long_route_stays_near_its_origin():
    quick = {"duration_s": 2400, "imu.rate_hz": 10, "rover.rate_hz": 0.2, "route.range_m": 500}
    truth = simulate("open-sky", {"gnss": "solutions"} | quick).truth
    assert 500 < np.linalg.norm(truth.position_ecef_m - truth.position_ecef_m[0], axis=1).max() < 1300


def test_steering_gives_the_circle_and_every_sample_once():
    simulator = Simulator("lane-keeping", {"duration_s": 6, "route.slope_pct": 0, "imu.grade": "ideal"})
    pieces = []
    while not simulator.finished:
        pieces.append(simulator.step(0.05, 8.0, duration_s=0.13))
    assert np.diff(np.concatenate([piece.imu.time_ns for piece in pieces])).tolist() == [10_000_000] * 600
    assert sum(len(piece.rover) for piece in pieces if piece.rover) == 31
    assert [piece.ephemerides is not None for piece in pieces].count(True) == 1
    assert pieces[-1].imu.gyro_radps[-1, 2] == pytest.approx(8 * np.tan(0.05) / 2.7, abs=1e-4)
    with pytest.raises(InputError, match="ended after 6 s"):
        simulator.step(0, 8)
