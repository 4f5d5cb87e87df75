import json
import runpy

import numpy as np
import pandas as pd
import pytest

from nav.app.cli import main
from nav.evaluation import evaluate
from sensors.errors import InputError
from sensors.geodesy import from_euler, ned_from_ecef, to_ecef, to_geodetic

ORIGIN = to_ecef([0.6, 2.4, 40.0])
ARM = (1.0, 0.4, -0.9)


def circle(rate_hz, start_s=0.0, arm=(0, 0, 0), shift=(0, 0, 0), late_s=0.0):
    """A minute on a winding road, as a table with the columns of trajectory.csv."""
    time_s = start_s + np.arange(0, 60, 1 / rate_hz)

    def state(t):
        turn = 0.2 * t + 0.5 * np.sin(0.3 * t)
        angles = np.c_[0.2 * np.sin(t / 2), 0.2 * np.cos(t / 3), turn % (2 * np.pi)]
        return 50 * np.c_[np.sin(turn), -np.cos(turn), 0 * t] + from_euler(angles) @ arm + shift, angles

    ned, angles = state(time_s - late_s)
    table = pd.DataFrame({"week": 2300, "tow_s": 1000 + time_s})
    position = to_geodetic(ORIGIN + ned @ ned_from_ecef(ORIGIN))
    table[["lat_deg", "lon_deg", "height_m"]] = position * [180 / np.pi, 180 / np.pi, 1]
    table[["vel_n_mps", "vel_e_mps", "vel_d_mps"]] = (state(time_s - late_s + 1e-5)[0] - ned) / 1e-5
    table[["roll_deg", "pitch_deg", "yaw_deg"]] = np.degrees(angles)
    return table.assign(std_n_m=0.05, std_e_m=0.05, std_d_m=0.1, cov_ne_m2=0.0, status="fixed", hpl_m=0.3)


def test_agrees_with_the_independent_scorer(shared, data, tmp_path, capsys):
    drive, rng = data / "drives" / "city", np.random.default_rng(1)
    rows = pd.read_csv(drive / "reference.csv").drop(range(1000, 1100))
    size = rng.lognormal(-2.5, 1.2, len(rows))
    rows[["lat_deg", "lon_deg", "height_m"]] += rng.normal(size=(len(rows), 3)) * size[:, None] * [1e-5, 1e-5, 1]
    rows[["vel_n_mps", "vel_e_mps", "vel_d_mps"]] = rng.normal(size=(len(rows), 3))
    rows = rows.assign(tow_s=rows.tow_s + 0.02, std_n_m=size, std_e_m=0.8 * size, std_d_m=size, cov_ne_m2=0.3 * size**2)
    rows = rows.assign(status=np.where(size < 0.2, "fixed", "float"), hpl_m=np.where(size < 0.5, 2.5 * size, np.nan))
    rows.to_csv(tmp_path / "trajectory.csv", index=False)
    theirs = runpy.run_path(shared / "tools" / "score.py")["track"](drive, tmp_path / "trajectory.csv")
    assert main(["evaluate", str(tmp_path), str(drive), "--json"]) == 0
    ours = json.loads(capsys.readouterr().out)
    assert theirs["wrong_of_fixed_pct"] > 1
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=1e-6)


def test_the_estimate_moves_to_the_reference_point():
    figures = evaluate(circle(20), circle(10, 0.013, ARM), offset_m=ARM).figures
    assert figures["flat_max_m"] < 0.005
    assert figures["velocity_95_mps"] < 0.01
    assert figures["yaw_max_deg"] < 0.01
    assert evaluate(circle(20), circle(10, 0.013, ARM)).figures["flat_median_m"] > 0.9


def test_without_attitude_the_point_is_out_of_reach():
    angles = ["roll_deg", "pitch_deg", "yaw_deg"]
    rows, reference = circle(10), circle(10, arm=ARM)
    rows.loc[:59, angles] = np.nan
    assert evaluate(rows, reference, offset_m=ARM).figures["output_pct"] == 100
    result = evaluate(rows, reference.drop(columns=angles), offset_m=ARM)
    assert (result.figures["output_pct"], result.notes[0].count) == (90, 60)
    with pytest.raises(InputError, match="no attitude"):
        evaluate(rows.drop(columns=angles), reference.drop(columns=angles), offset_m=ARM)


def test_gaps_of_the_reference_are_not_bridged():
    whole, rows = circle(5), circle(20)
    rows.loc[410:590, "height_m"] += 9
    figures = evaluate(rows, whole.drop(range(100, 150))).figures
    assert (figures["epochs"], figures["epochs_within_50cm_pct"]) == (250, 100)
    complete = evaluate(rows, whole).errors.distance_m
    assert figures["distance_m"] == pytest.approx(complete.drop(range(100, 151)).sum())


def test_gaps_of_the_trajectory_are_misses():
    figures = evaluate(circle(5).drop(range(100, 130)), circle(5)).figures
    assert figures["output_pct"] == figures["fixed_pct"] == figures["epochs_within_50cm_pct"] == 90
    assert figures["flat_max_m"] == 0


@pytest.mark.parametrize(("reference_hz", "start_s"), [(100, 0.0), (1, 0.4)])
def test_a_sparse_trajectory_is_judged_fairly(reference_hz, start_s):
    result = evaluate(circle(1), circle(reference_hz, start_s))
    assert result.figures["output_pct"] > 98
    assert result.figures["flat_max_m"] < 0.01
    assert len(result.notes) == 1


def test_constants_are_fitted_only_when_asked():
    rows, reference = circle(20, late_s=0.01), circle(10, arm=ARM, shift=(0.5, -0.3, 2.0))
    assert not any(name.startswith("fitted") for name in evaluate(rows, reference).figures)
    figures = evaluate(rows, reference, fit=["point", "datum", "time"]).figures
    fitted = [value for name, value in figures.items() if name.startswith("fitted")]
    assert fitted == pytest.approx([*ARM, 0.5, -0.3, 2.0, 0.01], abs=0.005)
    assert figures["flat_max_m"] < 0.01
    level = reference.assign(roll_deg=0.0, pitch_deg=0.0)
    figures = evaluate(level.assign(yaw_deg=(level.yaw_deg - 2) % 360), level, fit=["attitude"]).figures
    assert (figures["fitted_yaw_deg"], figures["yaw_max_deg"]) == pytest.approx((2, 0), abs=1e-6)


def test_weeks_count_and_may_be_missing():
    rows = circle(5)
    over = rows.assign(week=2300 + (rows.tow_s >= 1030), tow_s=(rows.tow_s - 1030) % 604800)
    assert evaluate(over, rows.assign(week=np.nan, tow_s=rows.tow_s - 1030 + 604800)).figures["output_pct"] == 100
    with pytest.raises(InputError, match="does not overlap"):
        evaluate(rows, rows.assign(week=2301))


def test_command_finds_both_points(tmp_path, capsys):
    drive, out, lever = tmp_path / "drive", tmp_path / "out", (0.2, 0.0, -1.2)
    drive.mkdir(), out.mkdir()
    names = {"lat_deg": "Latitude (deg)", "lon_deg": "Longitude (deg)", "height_m": "Ellipsoid Height (m)"}
    truth = circle(10, arm=ARM)[["week", "tow_s", *names]].rename(columns=names)
    truth.to_csv(drive / "span.txt", index=False, sep=";", decimal=",")
    (drive / "drive.toml").write_text(
        f"[gnss]\nlever_arm_m = {list(lever)}\n[points]\nroof = {list(ARM)}\n"
        '[reference]\nfile = "span.txt"\npoint = "roof"\n'
    )
    circle(20).to_csv(out / "trajectory.csv", index=False)
    (out / "summary.json").write_text(json.dumps({"settings": {"output": {"point": "imu"}}}))
    circle(20, arm=lever).to_csv(tmp_path / "antenna.csv", index=False)
    both = [str(out), str(tmp_path / "antenna.csv")]
    for reference in (drive, drive / "span.txt"):
        assert main(["evaluate", *both, str(reference), "--json", "--errors", str(tmp_path / "errors.csv")]) == 0
        assert [run["flat_max_m"] < 0.001 for run in json.loads(capsys.readouterr().out).values()] == [True, True]
    assert len(pd.read_csv(tmp_path / "errors.csv")) == 1200
    assert main(["evaluate", both[0], str(drive), "--offset", "1", "0.4", "-1.9"]) == 0
    assert ["mean_d_m", "-0.980"] in [line.split() for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.csv"], "needs a trajectory and a reference"),
        (["none.csv", "a.csv"], "none.csv: no such file"),
        (["a.csv", "."], "holds no reference"),
        (["empty.csv", "a.csv"], "empty.csv: has no row"),
        (["a.csv", "a.csv", "--set", "reference.point=roof"], "give points.roof"),
    ],
)
def test_bad_input_gives_one_message(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    circle(1).to_csv("a.csv", index=False)
    circle(1)[:0].to_csv("empty.csv", index=False)
    assert main(["evaluate", *arguments]) == 2
    assert cause in capsys.readouterr().err


def test_the_states_of_a_live_run_are_a_trajectory(tmp_path):
    rows = circle(20, shift=(0.3, 0, 0)).assign(std_roll_deg=1, std_pitch_deg=1, std_yaw_deg=1, vpl_m=None)
    states = [{"version": 1, "type": "state", **row, "stale_s": 0.0} for row in rows.to_dict("records")]
    before, repeated = dict.fromkeys(states[0]) | {"type": "state"}, states[5] | {"stale_s": 0.2}
    (tmp_path / "states").write_text("\n".join([*map(json.dumps, [before, *states, repeated]), '{"version":1,"ty']))
    result = evaluate(tmp_path / "states", circle(5))
    assert (result.figures["flat_max_m"], result.figures["fixed_pct"]) == pytest.approx((0.3, 100), abs=1e-4)
    assert [(note.count, note.place) for note in result.notes] == [(1, "line 1203")]


@pytest.mark.parametrize("offset_m", [(0, np.nan, 0), (1, 2)])
def test_an_offset_is_three_numbers(offset_m):
    with pytest.raises(InputError, match="three finite numbers"):
        evaluate(circle(5), circle(5), offset_m=offset_m)


def test_no_output_replaces_a_track(tmp_path, capsys):
    circle(5).to_csv(path := tmp_path / "track.csv", index=False)
    assert main(["evaluate", str(path), str(path), "--errors", str(path)]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert len(pd.read_csv(path).lat_deg) == 300
