"""Lanes, and a map of them."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nav.lane.geometry import Geometry, vertices_of
from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.records import Note


@dataclass(frozen=True, eq=False)
class Lane:
    """Lines are latitude and longitude in radians, shape (n, 2), in the direction of travel."""

    name: str
    centre: Floats
    _: KW_ONLY
    width_m: float = 3.5
    """Used where there are no bounds."""
    bounds: tuple[Floats, Floats] | None = None
    """Left and right."""
    one_way: bool = True


class LaneMap:
    """Some `lanes`, ready for a `LaneTracker`. Its `notes` say what reading them left out or assumed."""

    def __init__(self, lanes: Iterable[Lane], *, notes: Iterable[Note] = ()) -> None:
        self.lanes, self.notes = tuple(lanes), tuple(notes)
        if not self.lanes:
            raise InputError("the map", "needs a lane")
        lines: list[Floats] = []
        for lane in self.lanes:
            try:
                sides = map(_vertices, lane.bounds) if lane.bounds else [np.zeros((0, 4))] * 2
                lines += [_vertices(lane.centre), *sides]
            except ValueError as error:
                raise InputError("the map", str(error), f"lane {lane.name}") from None
        self._geometry = Geometry(lines, [lane.width_m for lane in self.lanes])


def _vertices(line: Floats) -> Floats:
    line = np.asarray(line, float)
    if line.shape[1:] != (2,) or not (np.abs(line) <= (math.pi / 2, math.tau)).all():
        raise ValueError("a line must be rows of latitude and longitude in radians")
    return vertices_of(line)
