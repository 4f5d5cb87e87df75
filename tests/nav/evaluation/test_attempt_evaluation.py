import io

import numpy as np
import pandas as pd
import pytest

from nav.evaluation.attempts import evaluate_attempts
from sensors.errors import InputError
from sensors.geodesy import ned_from_ecef, to_ecef, to_geodetic

ORIGIN = to_ecef([0.6, 2.4, 40.0])


def place(tow_s, ned_m=(0, 0, 0)):
    """A vehicle that drives east at 10 m/s."""
    return ORIGIN + (np.outer(tow_s, [0, 10, 0]) + ned_m) @ ned_from_ecef(ORIGIN)


def reference(tow_s, ned_m=(0, 0, 0), **columns):
    lat, lon, height = to_geodetic(place(tow_s, ned_m)).T
    position = {"lat_deg": np.degrees(lat), "lon_deg": np.degrees(lon), "height_m": height}
    return pd.DataFrame({"week": 2300, "tow_s": tow_s, **position, **columns})


def attempts(tow_s, error_m=0.0, accepted=5, **columns):
    x, y, z = place(tow_s, np.outer(error_m, [1, 0, 0])).T
    table = {"week": 2300, "tow_s": tow_s, "accepted": accepted, "x_m": x, "y_m": y, "z_m": z, "position_sigma_m": 0.02}
    return pd.DataFrame(table | columns)


def test_outcomes():
    truth = reference(np.r_[0:3:0.1, 8:9:0.1])
    table = attempts([1, 1, 1.05, 1, 1, 5, 20, 1], [0.03, 0.6, 0.03, 0.2, np.nan, 9, 9, 0.6])
    table.loc[7, "position_sigma_m"] = 0.5  # too few ambiguities to tell
    result = evaluate_attempts(table, truth)
    assert list(result.attempts.outcome) == ["right", "wrong", "right", *["undecidable"] * 5]
    assert (result.figures["accepted_right"], result.figures["accepted_wrong"]) == (2, 1)


def test_a_sparse_reference_decides_only_at_its_rows():
    result = evaluate_attempts(attempts([1, 1.5, 1.5], [0, 0, 0.5]), reference(np.arange(4.0)))
    assert list(result.attempts.outcome) == ["right", "undecidable", "undecidable"]


def test_the_reference_may_be_mounted_elsewhere():
    times, attitude = np.arange(3.0), {"roll_deg": 0, "pitch_deg": 0, "yaw_deg": 90}
    table, offset = attempts([1.0]), (2, 0, 1)
    for truth, trajectory, outcome in [
        (reference(times, (0, 2, 1), **attitude), None, "right"),
        (reference(times, (0, 2, 1)), reference(times, **attitude), "right"),
        (reference(times, (0, 2, 1)), None, "undecidable"),
    ]:
        assert evaluate_attempts(table, truth, offset_m=offset, trajectory=trajectory).attempts.outcome[0] == outcome


def test_time_to_fix_passes_over_wrong_fixes_and_restarts_after_a_gap():
    times = np.r_[0:7, 20:22, 30:33].astype(float)
    accepted, errors = [0, 5, 5, 5, 0, 5, 5, 5, 5, 0, 0, 0], np.eye(12)[1]
    result = evaluate_attempts(attempts(times, errors, accepted), reference(np.arange(40.0)))
    assert result.waits.iloc[:, 1:].to_numpy().tolist() == [[0, 2, True], [4, 1, True], [20, 0, True], [30, 2, False]]
    assert (result.figures["time_to_fix_median_s"], result.figures["waits_unended"]) == (1, 1)


def test_time_to_fix_follows_the_trajectory_while_integers_are_held():
    status = ["float", "fixed", "fixed", "fixed", "fixed", "inertial", "inertial", "float", "fixed", "fixed"]
    table = attempts([0, 1, 2, 4, 7, 8], [0, 1, 0, 0, 0, 0], accepted=[0, 5, 5, 0, 0, 5])  # at 4 s a newcomer fails
    truth = reference(np.arange(10.0))
    waits = evaluate_attempts(table, truth, trajectory=truth.assign(status=status)).waits
    assert waits.iloc[:, 1:].to_numpy().tolist() == [[0, 2, True], [7, 1, True]]


def test_curves_run_from_strict_to_lenient_whichever_side_passes():
    ratio, cost = np.array([9, 2, 4, 1.1]), np.array([1, 2, 30, np.nan])
    columns = {"ratio_statistic": ratio, "ratio_threshold": 3, "ratio_passed": ratio > 3}
    columns |= {
        "cost_statistic": cost,
        "cost_threshold": [10, 10, 20, np.nan],
        "cost_passed": [True, True, False, None],
    }
    table = pd.read_csv(io.StringIO(attempts(np.arange(4.0), [0, 0, 1, 1], **columns).to_csv()))
    result = evaluate_attempts(table, reference(np.arange(4.0)))
    curves = {name: rows.iloc[:, 2:].to_numpy() for name, rows in result.curves.groupby("test")}
    np.testing.assert_allclose(curves["ratio"], [[9, 0, 0.5], [4, 0.5, 0.5], [2, 0.5, 0], [1.1, 1, 0]])
    np.testing.assert_allclose(curves["cost"][:, 1:], [[0, 0.5], [0, 0], [1, 0]])
    assert (result.figures["ratio_false_acceptance_pct"], result.figures["cost_missed_acceptance_pct"]) == (50, 0)


def test_a_wrong_table_is_refused():
    table, truth = attempts([1.0]), reference(np.arange(3.0))
    for wrong, message in [
        (table.drop(columns="x_m"), "x_m"),
        (table[:0], "no attempt"),
        (table.assign(y_m="a"), "y_m"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate_attempts(wrong, truth)
