"""Lanelet2 maps: OSM XML in which a relation of type "lanelet" names a left and a right way."""

import math
from collections import Counter
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from nav.lane.geometry import on_ellipsoid
from nav.lane.lanes import Lane
from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.geodesy import ned_from_ecef
from sensors.records import Note

_NOT_FOR_VEHICLES = {"bicycle_lane", "crosswalk", "pedestrian_lane", "rail", "shared_walkway", "stairs", "walkway"}
_YES = ("yes", "true", "1")


def parse(data: bytes, source: str) -> tuple[list[Lane], list[Note]]:
    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(source, f"not valid XML: {error}") from None
    nodes, ways, relations = (
        {item.get("id", ""): item for item in root.findall(kind) if item.get("action") != "delete"}
        for kind in ("node", "way", "relation")
    )
    lanes: list[Lane] = []
    left_out: Counter[str] = Counter()
    first_case: dict[str, str] = {}
    for name, relation in relations.items():
        tags = {tag.get("k", ""): tag.get("v", "") for tag in relation.findall("tag")}
        if tags.get("type") != "lanelet":
            continue
        try:
            if not _for_vehicles(tags):
                raise ValueError("is not for vehicles")
            members = {member.get("role"): member.get("ref", "") for member in relation.findall("member")}
            lines = {role: _line(ways.get(members[role]), nodes) for role in _ROLES if role in members}
            lanes.append(_lane(name, lines, one_way=tags.get("one_way", "yes") in _YES))
        except ValueError as error:
            left_out[str(error)] += 1
            first_case.setdefault(str(error), f"lanelet {name}")
    if not lanes:
        why = f": a lanelet {left_out.most_common(1)[0][0]}" if left_out else " (a plain OpenStreetMap file has none)"
        raise InputError(source, f"holds no usable lanelet{why}")
    return lanes, [Note(source, f"left out a lanelet that {why}", n, first_case[why]) for why, n in left_out.items()]


_ROLES = ("left", "right", "centerline")


def _for_vehicles(tags: dict[str, str]) -> bool:
    """Participants, where any is named, overrule the subtype."""
    participants = {key: value in _YES for key, value in tags.items() if key.startswith("participant:")}
    vehicles = [allowed for key, allowed in participants.items() if key.startswith("participant:vehicle")]
    if vehicles or any(participants.values()):
        return any(vehicles)
    return tags.get("subtype") not in _NOT_FOR_VEHICLES


def _line(way: Element | None, nodes: dict[str, Element]) -> Floats:
    if way is None:
        raise ValueError("names a missing way")
    try:
        points = [nodes[reference.get("ref", "")] for reference in way.findall("nd")]
    except KeyError:
        raise ValueError("names a missing node") from None
    try:
        degrees = np.array([(float(point.get("lat", "")), float(point.get("lon", ""))) for point in points])
    except ValueError:
        raise ValueError("has nodes without `lat` and `lon` (local coordinates are not enough)") from None
    if len(degrees) < 2 or not np.ptp(degrees, axis=0).max() > 1e-8:
        raise ValueError("has a line without length")
    if not (np.abs(degrees) <= (90, 180)).all():
        raise ValueError("has a latitude or longitude out of range")
    line: Floats = np.radians(degrees)
    return line


def _lane(name: str, lines: dict[str, Floats], one_way: bool) -> Lane:
    """Ways are shared between lanelets and drawn either way round: travel is such that "left" is on the left."""
    if "left" not in lines or "right" not in lines:
        raise ValueError("lacks a left or a right bound")
    origin = on_ellipsoid(lines["left"][:1])[0]
    level_axes = ned_from_ecef(origin)[:2].T

    def level(line: Floats) -> Floats:
        north_east: Floats = (on_ellipsoid(line) - origin) @ level_axes
        return north_east

    def like(line: Floats, model: Floats) -> Floats:
        ends, model_ends = level(line[[0, -1]]), level(model[[0, -1]])
        kept, turned = (np.linalg.norm(order - model_ends, axis=1).sum() for order in (ends, ends[::-1]))
        return line if kept <= turned else line[::-1]

    left, right = lines["left"], like(lines["right"], lines["left"])
    north, east = level(np.concatenate([left, right[::-1]])).T
    if north @ np.roll(east, -1) < east @ np.roll(north, -1):  # the outline runs anticlockwise
        left, right = left[::-1], right[::-1]
    if "centerline" in lines:
        centre = like(lines["centerline"], left)
    else:
        on_left, on_right = np.array(_rungs(level(left).tolist(), level(right).tolist())).T
        across = (right[on_right] - left[on_left] + math.pi) % math.tau - math.pi
        centre = left[on_left] + across / 2
    return Lane(name, centre, bounds=(left, right), one_way=one_way)


def _rungs(left: list[list[float]], right: list[list[float]]) -> list[tuple[int, int]]:
    """Pairs of points across the lane, from start to end: each step moves on along the bound that keeps it shorter."""
    i = j = 0
    rungs = [(i, j)]
    while i + 1 < len(left) or j + 1 < len(right):
        by_left, next_i = _nearest_after(left, i, right[j])
        by_right, next_j = _nearest_after(right, j, left[i])
        i, j = (next_i, j) if by_left <= by_right else (i, next_j)
        rungs.append((i, j))
    return rungs


def _nearest_after(line: list[list[float]], index: int, point: list[float]) -> tuple[float, int]:
    nearest = math.inf
    while index + 1 < len(line) and (distance := math.dist(line[index + 1], point)) < nearest:
        nearest, index = distance, index + 1
    return nearest, index
