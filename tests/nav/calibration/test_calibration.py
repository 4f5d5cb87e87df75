"""Calibration against known truth, on records in memory."""

import json
import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import nav
from nav.calibration import model
from nav.calibration.adjustment import adjust
from nav.calibration.installation import calibrate
from nav.calibration.motion import rotations
from nav.calibration.survey import survey
from nav.calibration.windows import cut
from nav.fusion.settings import NavigatorSettings
from nav.replay.drive import open_drive
from nav.simulation import Scenario, simulate
from sensors.errors import InputError
from sensors.geodesy import from_euler, ned_from_ecef, to_ecef
from sensors.records import Imu, Solutions
from sensors.time import SECOND, Clock

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MOUNT, LEVER, OFFSET = (160.0, -50.0, 70.0), (0.3, -0.2, -1.0), 2.345
BLANK = NavigatorSettings()


@cache
def _simulated(text):
    return simulate(Scenario.model_validate(json.loads(text)))


def drive(**changes):
    imu = {"mount_deg": MOUNT, "time_offset_s": OFFSET, "rate_hz": 50} | changes.pop("imu", {})
    wheel = {"fitted": True, "delay_s": 0.2, "scale": 1.03} | changes.pop("wheel", {})
    return _simulated(json.dumps({"gnss": "solutions", "duration_s": 150, "imu": imu, "wheel": wheel} | changes))


def legs(*script):
    return [{"duration_s": time, "speed_mps": speed, "turn_deg": turn} for time, speed, turn in script]


def stated(**changes):
    tree = {"imu": {"mount_deg": MOUNT, "time_offset_s": OFFSET}, "gnss": {"lever_arm_m": LEVER}}
    return NavigatorSettings.model_validate({key: tree.get(key, {}) | changes.get(key, {}) for key in tree | changes})


def mounting(found):
    return from_euler(np.radians(found.settings.imu.mount_deg))


def mount_error_deg(found, truth=MOUNT):
    return np.abs(Rotation.from_matrix(mounting(found) @ from_euler(np.radians(truth)).T).as_rotvec(degrees=True))


def scaled(imu, gyro=1.0, accel=1.0, **changes):
    return replace(imu, gyro_radps=imu.gyro_radps * gyro, accel_mps2=imu.accel_mps2 * accel, **changes)


def said(found):
    return " ".join(note.text for note in found.notes)


@pytest.mark.parametrize(
    ("changes", "offset_sigma_s"),
    [
        ({}, 0.01),
        ({"imu": {"grade": "consumer", "gyro_bias_radps": (0.04, -0.05, 0.03)}, "route": {"start": "moving"}}, 0.01),
        ({"imu": {"increments": True, "rate_hz": 200}, "car": {"sideslip_deg_per_g": 4, "sway_deg_per_g": 4}}, 0.01),
        ({"solutions": {"outlier_share": 0.2, "velocity": False}, "street": {"outages_s": [(60, 80)]}}, 0.05),
        ({"solutions": {"best": "code"}, "rover": {"rate_hz": 1}}, 0.1),
        ({"solutions": {"best": "code", "velocity": False}, "rover": {"rate_hz": 1}}, 0.25),
        ({"route": {"start": "reversing"}, "duration_s": 60}, 0.01),
    ],
    ids=["rtk", "biased", "increments", "wrong fixes", "metres", "metres without velocity", "reversing"],
)
def test_truth_lies_within_the_sigmas(changes, offset_sigma_s):
    logs = drive(**changes)
    found = calibrate(logs.imu, logs.solutions, logs.wheel, BLANK)
    for name, truth in (("imu.time_offset_s", OFFSET), ("wheel.scale", 1.03), ("wheel.delay_s", 0.2)):
        assert found.findings[name]["origin"] == "found"
        assert abs(found.findings[name]["value"] - truth) < 3 * found.findings[name]["sigma"], name
    assert found.findings["imu.time_offset_s"]["sigma"] < offset_sigma_s
    assert np.all(mount_error_deg(found) < 3 * np.array(found.findings["imu.mount_deg"]["sigma"]))
    assert np.all(mount_error_deg(found) < [2, 1, 1])
    lever = found.findings["gnss.lever_arm_m"]
    for value, sigma, truth in zip(lever["value"], lever["sigma"] or [None] * 3, LEVER, strict=True):
        assert value == 0 if sigma is None else abs(value - truth) < 3 * sigma
    assert calibrate(logs.imu, logs.solutions, logs.wheel, stated()).notes == ()


@pytest.mark.parametrize("count", [1, 5])
def test_the_fit_does_not_hang_on_rounding(count):
    logs = drive()
    found = survey(logs.imu, logs.solutions, True, None, False, "IMU")
    windows, _ = cut(found.inertial, found.track, found.match, True, count)
    one, other = (adjust(replace(windows, measured=windows.measured * scale), True, 7) for scale in (1, 1 + 1e-12))
    np.testing.assert_allclose(other.sigma, one.sigma, rtol=1e-4)
    assert np.max(np.abs(other.value - one.value)[model.OWN :] / one.sigma[model.OWN :]) < 1e-4


def test_derivatives_agree_with_numerical_ones():
    logs = drive()
    found = survey(logs.imu, logs.solutions, True, None, False, "IMU")
    windows, _ = cut(found.inertial, found.track, found.match, True, 1)
    x = np.random.default_rng(0).normal(0, 0.003, (1, model.UNKNOWNS))
    x[:, model.ATTITUDE], x[:, model.VELOCITY], x[:, model.LEVER] = 0, windows.velocity, LEVER

    def rows(x):
        predicted = model.predict(windows, rotations(x[:, model.ATTITUDE]) @ windows.attitude, x, np.array([30.0]))
        return np.vstack([part.reshape(-1, model.UNKNOWNS + 1) for part in (predicted.gnss, predicted.slip)])

    analytic = rows(x)
    for unknown, step in enumerate(1e-6 * np.eye(model.UNKNOWNS)):
        numerical = (rows(x + step) - rows(x - step))[:, -1] / 2e-6
        # Derivatives by time are smoothed over a few samples on purpose, to keep vibration out of them.
        tolerance = 0.05 if unknown in (model.OFFSET, model.DRIFT, model.VELOCITY_DELAY) else 0.01
        assert np.linalg.norm(analytic[:, unknown] - numerical) < tolerance * np.linalg.norm(numerical), unknown


def test_axes_units_and_clock_do_not_matter():
    logs, turn = drive(), from_euler([0.7, -1.1, 2.0])
    plain = calibrate(logs.imu, logs.solutions, None, BLANK)
    gyro, accel = np.degrees(logs.imu.gyro_radps @ turn.T), logs.imu.accel_mps2 @ turn.T / 9.80665
    odd = calibrate(Imu(logs.imu.time_ns - 3600 * SECOND, gyro, accel, units_stated=False), logs.solutions, None, BLANK)
    assert odd.settings.imu.time_offset_s - 3600 == pytest.approx(plain.settings.imu.time_offset_s, abs=1e-5)
    assert odd.settings.gnss.lever_arm_m == pytest.approx(plain.settings.gnss.lever_arm_m, abs=1e-4)
    assert odd.imu.accel_mps2 @ mounting(odd).T == pytest.approx(plain.imu.accel_mps2 @ mounting(plain).T, abs=1e-4)
    assert "time zone" in said(odd)


@pytest.mark.parametrize(
    ("gyro", "accel", "rate_hz", "names"),
    [
        (1, 1, 50, "m/s^2 and rad/s"),
        (180e3 / np.pi, 1000 / 9.80665, 50, "mg and mdeg/s"),
        (0.02, 0.02, 50, "m/s increments and rad increments"),
        (0.1, 0.1, 10, "m/s increments and rad increments"),
        (1, 1 / 9.80665, 10, "g and rad/s"),
        (7506, 1670, 50, "counts of"),
    ],
)
def test_units_follow_from_gravity_and_turns(gyro, accel, rate_hz, names):
    logs = drive(imu={"rate_hz": rate_hz})
    found = calibrate(scaled(logs.imu, gyro, accel, units_stated=False), logs.solutions, None, stated())
    assert found.findings["imu.units"]["found"].startswith(names)
    assert found.imu.averaged == ("increments" in names)
    tolerance = 0.02 if "counts" in names else 1e-6
    assert found.imu.gyro_radps == pytest.approx(logs.imu.gyro_radps, rel=tolerance)
    assert found.imu.accel_mps2 == pytest.approx(logs.imu.accel_mps2, rel=tolerance)


@pytest.mark.parametrize(
    ("gyro", "accel", "cause"),
    [
        (180 / np.pi, 1, "they hold deg/s"),
        (np.pi / 180, 1, "they hold rad/s but are labelled as deg/s"),
        (1, 1 / 9.80665, "they hold g"),
        (1, 9.80665, "labelled as g"),
        (0.02, 0.02, "increments but are labelled as rates"),
        (50, 50, "rates but are labelled as increments"),
        (1, 0, "nothing but zeros"),
    ],
)
def test_mislabelled_units_are_refused(gyro, accel, cause):
    logs = drive()
    with pytest.raises(InputError, match=f"imu.csv: .*{cause}"):
        calibrate(scaled(logs.imu, gyro, accel), logs.solutions, None, stated(), source="imu.csv")


def test_a_wrong_gyro_range_is_reported():
    logs = drive()
    assert "read 2 times the track's turns" in said(calibrate(scaled(logs.imu, 2), logs.solutions, None, stated()))


def test_linear_acceleration_is_refused():
    logs = drive()
    linear = replace(logs.imu, accel_mps2=logs.imu.accel_mps2 - logs.imu.accel_mps2[:100].mean(axis=0))
    with pytest.raises(InputError, match="gravity has been taken out"):
        calibrate(linear, logs.solutions, None, BLANK)


def test_a_stated_installation_is_left_untouched():
    logs, settings = drive(), stated()
    for thorough in (False, True):
        found = calibrate(logs.imu, logs.solutions, logs.wheel, settings, thorough=thorough)
        assert (found.settings, found.notes) == (settings, ())
        assert found.imu is logs.imu
        assert found.wheel is logs.wheel
        assert found.findings["imu.time_offset_s"]["origin"] == "stated"


def test_only_the_omitted_is_filled_in():
    logs = drive()
    given = stated(gnss={"lever_arm_m": None, "lever_arm_sigma_m": 0.0}, wheel={"delay_s": 0.25})
    found = calibrate(logs.imu, logs.solutions, logs.wheel, given).settings
    assert found.imu == given.imu
    assert (found.gnss.lever_arm_sigma_m, found.wheel.delay_s) == (0.0, 0.25)
    assert found.gnss.lever_arm_m == pytest.approx(LEVER, abs=0.3)
    assert found.wheel.scale == pytest.approx(1.03, abs=0.003)


def _turned(angles):
    turned = Rotation.from_matrix(from_euler(np.radians(angles)) @ from_euler(np.radians(MOUNT)))
    return {"imu": {"mount_deg": tuple(turned.as_euler("ZYX", degrees=True)[::-1])}}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"imu": {"time_offset_s": OFFSET - 18}}, "leap seconds"),
        ({"imu": {"time_offset_s": OFFSET - 0.3}}, "latency"),
        (_turned((180, 0, 0)), "upside down"),
        (_turned((0, 0, 180)), "faces backwards"),
        (_turned((0, 0, 90)), "90 degrees from the stated forward"),
        ({"gnss": {"lever_arm_m": (0.3, -0.2, 1.0)}}, "should count down"),
        ({"gnss": {"lever_arm_m": (30, -20, -100)}}, "not in metres"),
        ({"wheel": {"scale": 1.2}}, "wheel.scale = 1.03"),
        ({"wheel": {"delay_s": 0.0}}, "wheel.delay_s = 0.2"),
    ],
)
def test_a_contradicted_value_stands_and_gets_one_warning(changes, cause):
    logs, settings = drive(), stated(**changes)
    found = calibrate(logs.imu, logs.solutions, logs.wheel, settings)
    assert found.settings == settings
    assert len(found.notes) == 1
    assert cause in said(found)


def test_left_handed_axes_are_reported_and_mended():
    logs = drive()
    mirrored = scaled(logs.imu, [1, -1, 1], [1, -1, 1])
    found = calibrate(mirrored, logs.solutions, None, BLANK)
    assert "left-handed" in said(found)
    truth = logs.imu.gyro_radps @ from_euler(np.radians(MOUNT)).T
    assert found.imu.gyro_radps @ mounting(found).T == pytest.approx(truth, abs=0.02)
    assert "mount_deg" not in tomllib.loads(found.toml())["imu"]
    level = drive(imu={"mount_deg": (0, 0, 0)})
    settings = stated(imu={"mount_deg": (0, 0, 0)})
    assert "left-handed" in said(calibrate(scaled(level.imu, [1, -1, 1], [1, -1, 1]), level.solutions, None, settings))


def test_a_wrong_turn_direction_is_reported():
    logs = drive()
    assert "turn direction" in said(calibrate(scaled(logs.imu, -1), logs.solutions, None, stated()))
    with pytest.raises(InputError, match="give gravity instead of specific force"):
        calibrate(scaled(logs.imu, 1, -1), logs.solutions, None, BLANK)


@pytest.mark.parametrize(("duration_s", "drift"), [(150, 5e-4), (600, -4e-3)])
def test_a_drifting_clock_of_any_origin_is_set_right(duration_s, drift):
    logs = drive(duration_s=duration_s)
    own_ns = ((logs.imu.time_ns - logs.imu.time_ns[0]) * (1 + drift)).astype(np.int64)
    imu, wheel = (replace(record, time_ns=own_ns, clock=Clock.OWN) for record in (logs.imu, logs.wheel))
    found = calibrate(imu, logs.solutions, wheel, BLANK)
    for record in (found.imu, found.wheel):
        error_s = (record.time_ns - logs.imu.time_ns) / SECOND + found.settings.imu.time_offset_s - OFFSET
        assert np.abs(error_s).max() < 0.01


def test_logs_that_never_meet_are_refused():
    logs, other = drive(), drive(seed=7)
    late = replace(logs.imu, time_ns=logs.imu.time_ns + 3600 * SECOND)
    with pytest.raises(InputError, match=r"does not overlap.*time_offset_s = -3597\.6.*time zone"):
        calibrate(late, logs.solutions, None, stated())
    with pytest.raises(InputError, match=r"does not overlap.*no other time offset"):
        calibrate(late, other.solutions, None, BLANK)
    assert "same drive" in said(calibrate(logs.imu, other.solutions, None, stated()))


def test_a_parked_car_shows_little_and_says_so():
    logs = drive(duration_s=100, route={"rest_s": 200}, imu={"gyro_noise_radps_rthz": 2e-4})
    found = calibrate(logs.imu, logs.solutions, logs.wheel, BLANK)
    for name in ("imu.time_offset_s", "imu.mount_deg", "gnss.lever_arm_m", "wheel.scale"):
        assert found.findings[name]["origin"] == "unobservable"
    assert said(found).count("not observable") == 3
    assert mounting(found)[2] == pytest.approx(from_euler(np.radians(MOUNT))[2], abs=0.04)
    assert found.findings["imu.gyro_noise_radps_rthz"]["found"] == pytest.approx(2e-4, rel=0.15)
    assert tomllib.loads(found.toml())["imu"] == {}
    with pytest.raises(InputError, match="Name the units"):
        calibrate(replace(logs.imu, units_stated=False), logs.solutions, None, BLANK)


def test_records_of_ones_own_make_a_drive():
    logs = drive()
    own = nav.Drive(imu=logs.imu, solutions=logs.solutions)
    assert nav.calibrate(own).settings.imu.time_offset_s == pytest.approx(OFFSET, abs=0.01)
    assert nav.calibrate(own, {"vehicle.kind": "free"}).findings["vehicle.kind"]["value"] == "free"


def test_stated_axes_stay_in_the_toml_if_the_data_do_not_show_them():
    logs = drive(duration_s=100, route={"rest_s": 200}, imu={"gyro_noise_radps_rthz": 2e-4})
    old = {"imu": {"axes": "right,forward,up"}, "gnss": {"lever_arm_m": [1.0, 0.0, 0.0]}}
    found = calibrate(logs.imu, logs.solutions, None, NavigatorSettings.model_validate(old))
    assert tomllib.loads(found.toml(stated=old)) == old


def test_the_toml_keeps_a_poorly_seen_lever_arm_uncertain():
    logs = drive(solutions={"best": "code"}, rover={"rate_hz": 1})
    found = calibrate(logs.imu, logs.solutions, None, BLANK)
    written = tomllib.loads(found.toml())["gnss"]
    assert written["lever_arm_sigma_m"] == pytest.approx(found.settings.gnss.lever_arm_sigma_m, rel=0.05)
    assert written["lever_arm_sigma_m"] > 0.3


@pytest.mark.parametrize("name", ["gyro_radps", "accel_mps2"])
def test_an_absurd_sample_is_a_gap(name):
    logs = drive()
    samples = getattr(logs.imu, name).copy()
    samples[500, 1] = 1e30
    found = calibrate(replace(logs.imu, **{name: samples}), logs.solutions, None, BLANK)
    assert found.settings.imu.time_offset_s == pytest.approx(OFFSET, abs=0.01)
    assert found.settings.gnss.lever_arm_m[:2] == pytest.approx(LEVER[:2], abs=0.05)


def test_a_straight_road_hides_the_lever_arm():
    logs = drive(duration_s=70, route={"legs": legs((20, 10, 0), (10, 3, 0), (10, 12, 0)), "slope_pct": 0})
    found = calibrate(logs.imu, logs.solutions, None, BLANK)
    assert found.findings["gnss.lever_arm_m"]["origin"] == "unobservable"
    assert found.settings.gnss.lever_arm_sigma_m == 1
    assert found.settings.imu.time_offset_s == pytest.approx(OFFSET, abs=0.02)


@pytest.mark.parametrize("signed", [True, False])
def test_wheel_sign_unit_and_clock(signed):
    logs = drive(duration_s=90, route={"start": "reversing"}, wheel={"signed": signed})
    wheel = replace(logs.wheel, time_ns=logs.wheel.time_ns + 18 * SECOND, speed_mps=-3.6 * logs.wheel.speed_mps)
    found = calibrate(logs.imu, logs.solutions, wheel, BLANK)
    assert found.findings["wheel.sign"]["found"] == ("signed" if signed else "unsigned")
    assert found.wheel.speed_mps * found.settings.wheel.scale == pytest.approx(1.03 * logs.wheel.speed_mps, rel=0.004)
    assert np.array_equal(found.wheel.time_ns, logs.wheel.time_ns)
    assert found.settings.wheel.delay_s == pytest.approx(0.2, abs=0.02)
    assert "km/h" in said(found)
    with pytest.raises(InputError, match="km/h"):
        calibrate(logs.imu, logs.solutions, wheel, stated())


def test_faulty_logs_still_calibrate():
    logs = drive()
    imu, wheel = scaled(logs.imu), replace(logs.wheel, speed_mps=0 * logs.wheel.speed_mps)
    imu.gyro_radps[3000] = np.nan
    imu = replace(imu, time_ns=np.r_[0, imu.time_ns[1:]])[np.r_[:4000, 4300 : len(imu)]]
    zeros = replace(logs.solutions, velocity_ned_mps=0 * logs.solutions.velocity_ned_mps)
    found = calibrate(imu, zeros, wheel, BLANK)
    assert found.settings.imu.time_offset_s == pytest.approx(OFFSET, abs=0.02)
    assert "wheel speed does not follow" in said(found)
    json.dumps(found.findings, allow_nan=False)


@pytest.mark.parametrize("samples", [1, 30, 120, 400, 1500])
@pytest.mark.parametrize("epochs", [0, 1, 7, 40, 750])
def test_short_logs_pass_the_check(samples, epochs):
    logs = drive(route={"start": "moving"})
    imu = logs.imu[:samples]
    solutions = logs.solutions[:epochs] if epochs else None
    found = calibrate(imu, solutions, logs.wheel[:samples], stated())
    assert found.imu is imu
    assert said(found) in ("", "too short to check the installation")


def test_a_drone_that_points_anywhere():
    time_s, step, lever = np.arange(0, 120, 0.01), 0.01, np.array([0.2, -0.1, -0.3])
    waves = np.sin(time_s[:, None, None] * [[0.31, 0.83], [0.23, 0.67], [0.19, 0.51]] + [[0, 1], [2, 3], [4, 5]])
    path = np.sum(waves * [[12, 2], [15, 3], [3, 1]], axis=2)
    attitude = Rotation.from_euler("ZYX", np.sin(time_s[:, None] * [0.21, 1.1, 0.9]) * [2.5, 0.3, 0.3])
    force = np.gradient(np.gradient(path, step, axis=0), step, axis=0) - [0, 0, 9.8]
    rng = np.random.default_rng(3)
    gyro = (attitude[:-2].inv() * attitude[2:]).as_rotvec() / (2 * step) + rng.normal(0.005, 0.003, (len(path) - 2, 3))
    accel = attitude.inv().apply(force)[1:-1] + rng.normal(0.1, 0.05, gyro.shape)
    time_ns, origin = np.arange(len(path)) * 10_000_000, to_ecef([0.8, 0.2, 100])
    antenna = (path + attitude.apply(lever))[::20] + rng.normal(0, 0.01, (600, 3))
    unknown = np.full((600, 3, 3), np.nan)
    position = origin + antenna @ ned_from_ecef(origin)
    solutions = Solutions(
        time_ns[::20], position, unknown, unknown[:, 0], unknown, np.full(600, 3), *unknown[:, 0, :2].T
    )
    imu = Imu(time_ns[1:-1] - 777 * SECOND, np.degrees(gyro), accel, units_stated=False)
    found = calibrate(imu, solutions, None, BLANK)
    assert found.settings.vehicle.kind == "free"
    assert found.settings.imu.time_offset_s == pytest.approx(777, abs=0.005)
    assert mounting(found).T @ found.settings.gnss.lever_arm_m == pytest.approx(lever, abs=0.03)


def test_a_short_piece_is_not_matched_elsewhere_by_chance(data):
    logs = open_drive(data / "drives" / "tokyo-a")
    tow_s = logs.imu.time_ns / SECOND % 604800
    for start_s, length_s in ((366271, 30), (365329, 30), (364727, 30), (365331, 60), (364786, 60)):
        piece = logs.imu[(tow_s > start_s) & (tow_s < start_s + length_s)]
        assert calibrate(piece, logs.solutions, None, logs.settings).notes == ()


@pytest.mark.parametrize("name", ["tokyo-a", "boulder"])
def test_real_drives_give_what_their_owners_state(data, name):
    logs = open_drive(data / "drives" / name)
    found, given = calibrate(logs.imu, logs.solutions, logs.wheel, BLANK), logs.settings
    assert found.settings.imu.time_offset_s == pytest.approx(given.imu.time_offset_s, abs=0.02)
    assert found.settings.gnss.lever_arm_m == pytest.approx(given.gnss.lever_arm_m, abs=0.1)
    assert given.imu.axes in found.findings["imu.mount_deg"]["remark"]
    checked = calibrate(logs.imu, logs.solutions, logs.wheel, given)
    assert (checked.settings, checked.notes) == (given, ())
