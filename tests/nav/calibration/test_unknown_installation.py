"""Through files and commands: the mistakes with conventions, units and time tags that users of other tools report."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import nav
from nav.app.cli import main
from nav.evaluation import evaluate
from nav.replay.drive import open_drive
from nav.simulation import Scenario, simulate
from sensors.formats.table import write_solutions
from sensors.geodesy import from_euler
from sensors.time import SECOND, WEEK, to_unix

RATES = [f"gyro_{axis}_radps" for axis in "xyz"] + [f"acc_{axis}_mps2" for axis in "xyz"]
INCREMENTS = [f"dtheta_{axis}_rad" for axis in "xyz"] + [f"dvel_{axis}_mps" for axis in "xyz"]
IN_G = [f"gyro_{axis}_dps" for axis in "xyz"] + [f"acc_{axis}_g" for axis in "xyz"]
TO_G = np.repeat([180 / np.pi, 1 / 9.80665], 3)
STATED = '[imu]\naxes = "forward,right,down"\ntime_offset_s = 0.0\n[gnss]\nlever_arm_m = [0.3, -0.2, -1.0]\n'


@pytest.fixture(scope="module")
def logs():
    """A minute: rest, a left turn, a right turn, and 5 s without GNSS."""
    script = [(8, 8, 0), (8, 6, -90), (8, 11, 0), (8, 7, 100), (8, 10, -30), (10, 4, 0)]
    route = {"legs": [{"duration_s": time, "speed_mps": speed, "turn_deg": turn} for time, speed, turn in script]}
    scenario = {"gnss": "solutions", "duration_s": 60, "route": route, "street": {"outages_s": [(48, 53)]}}
    return simulate(Scenario.model_validate(scenario))


@pytest.fixture(scope="module")
def samples(logs):
    return np.hstack([logs.imu.gyro_radps, logs.imu.accel_mps2])


@pytest.fixture
def folder(logs, tmp_path):
    def write(name, values, columns=RATES, late_s=0.0, toml=STATED, time=None):
        (tmp_path / name).mkdir()
        table = pd.DataFrame(values, columns=columns)
        table.insert(0, "tow_s", logs.imu.time_ns % WEEK / SECOND + late_s if time is None else time)
        table.to_csv(tmp_path / name / "imu.csv", index=False, header=columns is not None)
        write_solutions(tmp_path / name / "gnss.csv", logs.solutions)
        (tmp_path / name / "drive.toml").write_text(toml)
        return tmp_path / name

    return write


def run(drive, capsys, status=0):
    assert main(["run", str(drive), "-o", str(drive.with_suffix(".out")), "--no-report"]) == status
    return capsys.readouterr().err


def apart_m(first, second):
    figures = evaluate(*(drive.with_suffix(".out") / "trajectory.csv" for drive in (first, second))).figures
    assert figures["output_pct"] > 99.5
    return max(figures["flat_max_m"], figures["vertical_max_m"])


def test_rates_and_increments_agree_and_a_wrong_label_is_refused(folder, samples, capsys):
    steps = np.vstack([samples[:1], (samples[1:] + samples[:-1]) / 2]) * 0.01
    rates, increments = folder("rates", samples), folder("increments", steps, INCREMENTS)
    assert "imu.csv" not in run(rates, capsys) + run(increments, capsys)
    assert apart_m(rates, increments) < 0.03
    assert "increments" in run(folder("a", steps), capsys, 2)
    assert "rates" in run(folder("b", samples, INCREMENTS), capsys, 2)
    assert "they hold deg/s" in run(folder("c", samples * np.r_[TO_G[:3], 1, 1, 1]), capsys, 2)


def test_a_headerless_table_in_g_and_unix_time(folder, logs, samples, capsys):
    plain = folder("plain", samples, toml="")
    bare = folder("bare", samples * TO_G, None, toml="", time=to_unix(logs.imu.time_ns) / SECOND)
    run(plain, capsys)
    assert "gravity and the GNSS track show g and deg/s" in run(bare, capsys)
    assert apart_m(plain, bare) < 0.01
    found = json.loads((bare.with_suffix(".out") / "summary.json").read_text())["installation"]
    assert (found["imu.units"]["origin"], found["imu.time_offset_s"]["origin"]) == ("found", "found")
    assert found["imu.time_offset_s"]["value"] == pytest.approx(0, abs=0.02)


def test_forward_left_up_declared_as_forward_right_down(folder, samples, capsys):
    warnings = run(folder("inverted", samples * np.tile([1, -1, -1], 2)), capsys)
    assert "upside down" in warnings
    assert 'axes = "forward,left,up"' in warnings


def test_a_yaw_rate_of_the_wrong_sign(folder, samples, capsys):
    assert "turn direction" in run(folder("turned", samples * [1, 1, -1, 1, 1, 1]), capsys)


def test_time_tags_moved_by_the_leap_seconds(folder, logs, samples, capsys):
    assert "leap seconds" in run(folder("stated", samples, late_s=-18), capsys)
    omitted = folder("omitted", samples, late_s=-18, toml="")
    assert "leap seconds" in run(omitted, capsys)
    assert evaluate(omitted.with_suffix(".out") / "trajectory.csv", logs.truth).figures["flat_max_m"] < 0.5


def test_axes_units_and_an_hour_change_the_trajectory_by_millimetres(folder, samples, capsys):
    turned = (samples.reshape(-1, 2, 3) @ from_euler([2.0, 0.9, -0.6])).reshape(-1, 6)
    plain, odd = folder("plain", samples, toml=""), folder("odd", turned * TO_G, IN_G, late_s=3600, toml="")
    run(plain, capsys), run(odd, capsys)
    assert apart_m(plain, odd) < 0.005


def test_the_command_mends_a_drive_toml(folder, samples, capsys):
    drive = folder("drive", samples * np.tile([1, -1, -1], 2), late_s=-18, toml=STATED + "[points]\nroof = [1, 0, -1]")
    assert main(["calibrate", str(drive)]) == 0
    printed, warnings = capsys.readouterr()
    assert "upside down" in warnings
    assert tomllib.loads(printed)["imu"]["time_offset_s"] == pytest.approx(18, abs=0.02)
    assert main(["calibrate", str(drive), "--set", "points.mast=0,0,-2", "-o", str(drive / "drive.toml")]) == 0
    assert open_drive(drive).settings.points == {"roof": (1, 0, -1), "mast": (0, 0, -2)}
    assert (drive / "drive.toml").read_text().startswith("version = 1\n")
    capsys.readouterr()
    assert main(["calibrate", str(drive), "--json"]) == 0
    printed, warnings = capsys.readouterr()
    assert (json.loads(printed)["imu.mount_deg"]["origin"], warnings) == ("stated", "")
    (drive / "imu.csv").unlink()
    assert main(["calibrate", str(drive)]) == 2


def test_raw_observations_without_an_installation(tmp_path):
    imu = {"mount_deg": (170, 30, -100), "time_offset_s": 3.21}
    scenario = {"duration_s": 60, "imu": imu, "state_installation": False, "rover": {"rate_hz": 2, "bands": 2}}
    logs = simulate(Scenario.model_validate(scenario))
    logs.write(tmp_path)
    result = nav.run(tmp_path)
    assert result.summary["settings"]["imu"]["time_offset_s"] == pytest.approx(3.21, abs=0.02)
    figures = evaluate(result.trajectory, logs.truth).figures
    assert figures["flat_95_m"] < 0.1
    assert figures["yaw_median_deg"] < 1
    found = {"imu.time_offset_s": 3.21, "gnss.lever_arm_m": (0.3, -0.2, -1.0)}
    assert nav.run(tmp_path, found | {"imu.mount_deg": (170, 30, -100)}).summary["warnings"] == []
    assert "faces backwards" in nav.run(tmp_path, found | {"imu.mount_deg": (170, 30, 80)}).summary["warnings"][0]


@pytest.mark.parametrize("name", ["tilted", "walk"])
def test_real_drives_run_with_no_help(data, name):
    drive = open_drive(data / "drives" / name)
    result = nav.run(drive)
    assert result.summary["resets"] == []
    assert result.trajectory.yaw_deg.notna().mean() > 0.6
    assert evaluate(result.trajectory, drive.solutions).figures["flat_median_m"] < (0.5 if name == "tilted" else 0.05)
