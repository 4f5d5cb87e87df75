"""Opening a map file."""

from os import PathLike
from pathlib import Path

from nav.lane import geojson, lanelet
from nav.lane.lanes import LaneMap
from sensors.errors import InputError
from sensors.formats.files import load


def read_map(path: str | PathLike[str]) -> LaneMap:
    """A Lanelet2 map (.osm) or GeoJSON centre lines, recognised by content. See its `notes` for what was left out."""
    data = load(Path(path))
    reader = {b"<": lanelet, b"{": geojson}.get(data.removeprefix(b"\xef\xbb\xbf").lstrip()[:1])
    if reader is None:
        raise InputError(path, "neither a Lanelet2 map (OSM XML) nor GeoJSON")
    lanes, notes = reader.parse(data, str(path))
    try:
        return LaneMap(lanes, notes=notes)
    except InputError as error:
        raise InputError(path, error.cause, error.place) from None
