import json

import numpy as np
import pandas as pd
import pymap3d
import pytest

from nav.lane import Lane, LaneMap, LaneTracker, annotate, read_map
from sensors.errors import InputError


def place(north, east, origin=(35.0, 139.0)):
    lat, lon, _ = pymap3d.ned2geodetic(np.asarray(north, float), np.asarray(east, float), 0, *origin, 0)
    return np.radians(np.stack([lat, lon], axis=-1))


def lane(name, *points, **options):
    return Lane(name, place(*np.transpose(points)), **options)


@pytest.mark.parametrize("origin", [(35.0, 139.0), (-45.0, 179.9999), (80.0, -20.0)])
def test_coordinates_and_their_signs(origin):
    tracker = LaneTracker(LaneMap([Lane("a", place([0, 0], [0, 100], origin))]))
    found = tracker.locate(*place(-0.5, 30, origin), np.radians(93))
    assert found.lane == "a"
    assert found[1:5] == pytest.approx((30, 0.5, np.radians(3), 1.25), abs=1e-3)
    assert tracker.locate(*place(-7, 30, origin)) is None
    assert tracker.locate(np.nan, np.nan) is None


def test_a_two_way_lane_is_seen_as_the_vehicle_points():
    tracker = LaneTracker(LaneMap([lane("a", (0, 0), (100, 0), one_way=False)]))
    assert tracker.locate(*place(30, 0.5), np.pi + 0.1)[1:4] == pytest.approx((70, -0.5, 0.1), abs=1e-3)


@pytest.mark.parametrize(
    ("yaw", "width", "levels", "fits"),
    [
        (0, 0, {"hpl_m": 1.2}, True),
        (0, 0, {"hpl_m": 1.3}, False),
        (0, 1.8, {"hpl_m": 0.4}, False),
        (0, 0, {}, False),
        (0, 0, {"hpl_m": 5, "lateral_pl_m": 0.3, "along_pl_m": 5}, True),
        (0.3, 0, {"hpl_m": 5, "lateral_pl_m": 0.3, "along_pl_m": 5}, False),
    ],
)
def test_the_level_across_the_lane_must_fit(yaw, width, levels, fits):
    tracker = LaneTracker(LaneMap([lane("a", (0, 0), (100, 0))]), vehicle_width_m=width)
    assert tracker.locate(*place(30, 0.5), yaw, **levels).fits is fits


def test_nothing_fits_past_the_end_of_the_map():
    tracker = LaneTracker(LaneMap([lane("a", (0, 0), (100, 0))]))
    assert not tracker.locate(*place(103, 0), 0.0, hpl_m=0.1).fits


@pytest.mark.parametrize("yaw", [0.0, np.nan])
def test_it_keeps_its_lane_across_a_shallow_crossing(yaw):
    tracker = LaneTracker(LaneMap([lane("other", (0, -10), (100, 10)), lane("own", (0, 0), (100, 0))]))
    assert {tracker.locate(*place(north, 1.2), yaw).lane for north in range(1, 100)} == {"own"}


def test_it_takes_the_branch_that_is_driven():
    lanes = [lane("in", (0, 0), (50, 0)), lane("on", (50, 0), (150, 0)), lane("off", (50, 0), (60, 0), (150, 18))]
    tracker = LaneTracker(LaneMap(lanes))
    names = [tracker.locate(*place(n, max(n - 60, 0) / 5), 0.2 * (n > 60)).lane for n in np.arange(0.5, 100)]
    assert set(names[:50]) == {"in"}
    assert set(names[61:]) == {"off"}


def test_a_lane_change_happens_at_the_line():
    tracker = LaneTracker(LaneMap([lane("left", (0, 0), (200, 0)), lane("right", (0, 3.5), (200, 3.5))]))
    for east in np.arange(0.02, 3.5, 0.1):
        assert tracker.locate(*place(10 + 20 * east, east), 0.05).lane == ("left" if east < 1.75 else "right")


def test_distance_runs_on_where_a_line_crosses_itself():
    turn = np.linspace(0.5, 2 * np.pi + 0.3, 600)
    north, east = 80 * np.cos(turn), 40 * np.sin(2 * turn)
    tracker = LaneTracker(LaneMap([Lane("eight", place(north, east))]))
    along = [tracker.locate(*point).along_m for point in place(north + 0.6, east)]
    assert np.abs(np.diff(along)).max() < 2


def feature(coordinates, kind="LineString", **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def test_a_table_gets_the_columns(tmp_path):
    line = np.degrees(place([0, 100], [0, 0]))[:, ::-1].tolist()
    features = [
        feature(line, id=7, width_m=3),
        feature([0, 0], "Point"),
        feature([[[1, 1], [1, 1.001]]], "MultiLineString"),
    ]
    (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    lane_map = read_map(tmp_path / "map.json")
    assert [note.count for note in lane_map.notes] == [1, 1]
    lat, lon = np.degrees(place([10, 20, 30], [1, 1, 40])).T
    columns = {"lat_deg": lat, "lon_deg": lon, "yaw_deg": [359, np.nan, 0], "vel_n_mps": 5, "vel_e_mps": 5}
    table = pd.DataFrame({**columns, "hpl_m": [0.4, 0.6, 0.1]}, index=[5, 6, 7])
    result = annotate(table, lane_map)
    assert result.lane[:2].tolist() == ["7", "7"]
    assert result.lane_fits.tolist() == [True, False, False]
    expected = [[10, 1, -1, 0.5], [20, 1, 45, 0.5], [np.nan] * 4]
    np.testing.assert_allclose(result.loc[:, "lane_along_m":"lane_margin_m"], expected, atol=1e-3)
    assert "lane" not in table
    assert list(annotate(table[:0], lane_map)) == list(result)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lat,lon", "neither"),
        ("{", "not valid JSON"),
        ({"a": 1}, "not laid out"),
        (feature([0, 0], "Point"), "no LineString"),
        (feature([[35, 139], [35.1, 139]]), "longitude, then latitude"),
        (feature([[1, 1], [1, 1]]), "two different points"),
        (feature([1, 1]), "list of positions"),
        (feature([[1, 1], [1, 1.1]], width="wide"), "width"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "map.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=f"map.json.*{cause}"):
        read_map(tmp_path / "map.json")


def test_degrees_and_centimetres_are_refused():
    with pytest.raises(InputError, match=r"lane a: .*radians"):
        LaneMap([Lane("a", [[35.0, 139.0], [35.001, 139.0]])])
    with pytest.raises(InputError, match="width"):
        LaneTracker(LaneMap([lane("a", (0, 0), (100, 0))]), vehicle_width_m=180)
