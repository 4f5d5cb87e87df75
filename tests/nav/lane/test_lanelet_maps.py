"""The Lanelet2 reader and the tracker against the lanelet2 package, on its own example map."""

import numpy as np
import pytest

from nav.lane import LaneMap, LaneTracker, read_map
from sensors.errors import InputError

lanelet2 = pytest.importorskip("lanelet2")


@pytest.fixture(scope="module")
def ours(data):
    return read_map(data / "formats/lanelet2/mapping_example.osm")


@pytest.fixture(scope="module")
def peer(data):
    projector = lanelet2.projection.LocalCartesianProjector(lanelet2.io.Origin(49.005, 8.425))
    lanelets = lanelet2.io.load(str(data / "formats/lanelet2/mapping_example.osm"), projector)
    rules = lanelet2.traffic_rules.create("de", "vehicle")

    def geodetic(x, y):
        point = projector.reverse(lanelet2.core.BasicPoint3d(x, y, 0))
        return np.radians([point.lat, point.lon])

    return lanelets, rules, geodetic


def test_the_same_lanes_in_the_same_direction(ours, peer):
    lanelets, rules, geodetic = peer
    drivable = {str(lanelet.id): lanelet for lanelet in lanelets.laneletLayer if rules.canPass(lanelet)}
    assert {lane.name for lane in ours.lanes} == set(drivable)
    assert sum(note.count for note in ours.notes) == len(lanelets.laneletLayer) - len(drivable)
    for lane in ours.lanes:
        lanelet = drivable[lane.name]
        assert lane.one_way == rules.isOneWay(lanelet)
        for bound, expected in zip(lane.bounds, (lanelet.leftBound, lanelet.rightBound), strict=True):
            np.testing.assert_allclose(bound, [geodetic(p.x, p.y) for p in expected], rtol=0, atol=1e-9)


def test_coordinates_and_containment_agree(ours, peer):
    lanelets, _, geodetic = peer
    geometry, random, differences = lanelet2.geometry, np.random.default_rng(1), []
    for lane in ours.lanes:
        lanelet, alone = lanelets.laneletLayer[int(lane.name)], LaneMap([lane])._geometry
        centre = geometry.to2D(lanelet.centerline)
        for share in random.uniform(0, 1, 6):
            base = geometry.interpolatedPointAtDistance(centre, share * geometry.length(centre))
            point = lanelet2.core.BasicPoint2d(base.x + random.normal(), base.y + random.normal())
            passage = min(alone.passages(*geodetic(point.x, point.y)), key=lambda p: abs(p.offset_m))
            assert (passage.outside_m == 0) == geometry.inside(lanelet, point)
            arc = geometry.toArcCoordinates(centre, point)
            if passage.outside_m == 0 and 0.01 < arc.length < geometry.length(centre) - 0.01:
                differences.append((passage.along_m - arc.length, passage.offset_m + arc.distance))
    assert len(differences) > 1000
    assert (np.percentile(np.abs(differences), 95, axis=0) < 0.001).all()


def test_routes_through_junctions_are_followed(ours, peer):
    """Away from a route's own lanelets, the tracker may name only a branch of a fork that still overlaps them."""
    lanelets, rules, geodetic = peer
    graph, geometry = lanelet2.routing.RoutingGraph(lanelets, rules), lanelet2.geometry
    random, right, total = np.random.default_rng(2), 0, 0
    for lane in ours.lanes[::4]:
        route = [lanelets.laneletLayer[int(lane.name)]]
        while len(route) < 8 and (following := sorted(graph.following(route[-1]), key=lambda lanelet: lanelet.id)):
            route.append(following[random.integers(len(following))])
        tracker, reachable = LaneTracker(ours), {str(x.id) for x in graph.reachableSet(route[0], 1e4, 0, False)}
        for lanelet in route:
            centre = geometry.to2D(lanelet.centerline)
            for along in np.arange(0.25, geometry.length(centre) - 0.25, 1.0):
                here, ahead = (geometry.interpolatedPointAtDistance(centre, along + step) for step in (0, 0.2))
                found = tracker.locate(*geodetic(here.x, here.y), np.arctan2(ahead.x - here.x, ahead.y - here.y))
                if lanelet is not route[0]:
                    assert found.lane in reachable
                    right, total = right + (found.lane == str(lanelet.id)), total + 1
    assert total > 2000
    assert right / total > 0.995


OSM = """<osm><node id="1" lat="0" lon="0"/><node id="2" lat="0.001" lon="0"/>
<node id="3" lat="0" lon="0.00004"/><node id="4" lat="0.001" lon="0.00004"/>
<node id="5" lat="0.001" lon="0.00001"/><node id="6" lat="0" lon="0.00001"/>
<way id="7"><nd ref="1"/><nd ref="2"/></way><way id="8"><nd ref="4"/><nd ref="3"/></way>
<way id="9"><nd ref="5"/><nd ref="6"/></way>
<relation id="10"><member ref="7" role="left"/><member ref="8" role="right"/><member ref="9" role="centerline"/>
<tag k="type" v="lanelet"/></relation></osm>"""


def test_a_drawn_centre_line_is_used(tmp_path):
    (tmp_path / "map.osm").write_text(OSM)
    found = LaneTracker(read_map(tmp_path / "map.osm")).locate(*np.radians([0.0002, 0.00001]), 0.0)
    assert found[1:5] == pytest.approx((22.115, 0, 0, 1.113), abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('lat="0" lon="0"', 'lat="" lon=""', "local coordinates"),
        ('lat="0" lon="0"', 'lat="100" lon="0"', "out of range"),
        ('<way id="7">', '<way id="7" action="delete">', "missing way"),
        ('<nd ref="1"/>', '<nd ref="99"/>', "missing node"),
        ('<nd ref="1"/>', "", "without length"),
        ('role="left"', 'role="other"', "lacks a left"),
        ("lanelet", "route", "plain OpenStreetMap"),
        ("</osm>", "", "not valid XML"),
    ],
)
def test_a_faulty_map_is_refused_with_its_cause(tmp_path, old, new, cause):
    (tmp_path / "map.osm").write_text(OSM.replace(old, new))
    with pytest.raises(InputError, match=f"map.osm.*{cause}"):
        read_map(tmp_path / "map.osm")
