"""Which lane a moving vehicle is in."""

import math
from typing import TYPE_CHECKING, NamedTuple

from nav.lane.geometry import Passage
from nav.lane.lanes import LaneMap
from sensors.errors import InputError
from sensors.geodesy import SEMI_MAJOR_M

if TYPE_CHECKING:
    import pandas as pd

_OFF_THE_MAP_M = 5.0  # farther outside every lane than this, there is no answer
_FOLLOWED_M = 0.5  # a lane that the vehicle has left by more is no longer on its route
_WIDEST_VEHICLE_M = 30.0
_COURSE_SPEED_MPS = 1.0  # without an attitude, the course stands in for the heading above this speed


class LanePosition(NamedTuple):
    """Where a vehicle is in its lane. A two-way lane is seen in the direction in which the vehicle points."""

    lane: str
    along_m: float  # from the lane's start
    offset_m: float  # to the right of the centre line
    heading_error_rad: float  # clockwise from the lane's direction; NaN without a heading
    margin_m: float  # to the nearer side of the lane; negative outside
    fits: bool  # the protection level, and half the vehicle's width, lie within the margin


class LaneTracker:
    """Places consecutive positions of one vehicle. Where lanes overlap, it keeps to those that it came by."""

    def __init__(self, lane_map: LaneMap, *, vehicle_width_m: float = 0.0) -> None:
        if not 0 <= vehicle_width_m <= _WIDEST_VEHICLE_M:
            raise InputError(
                "the vehicle's width", f"must be from 0 to {_WIDEST_VEHICLE_M:g} m, not {vehicle_width_m:g}"
            )
        self._lanes, self._geometry, self._half_width_m = lane_map.lanes, lane_map._geometry, vehicle_width_m / 2
        self._route: list[Passage] = []  # every lane that it may be following: several, just after a fork
        self._lane = -1
        self._last = (0.0, 0.0)
        self._geometry.passages(0.0, 0.0)  # compile now, not at the first position

    def locate(
        self,
        lat_rad: float,
        lon_rad: float,
        yaw_rad: float = math.nan,
        *,
        hpl_m: float = math.nan,
        lateral_pl_m: float = math.nan,
        along_pl_m: float = math.nan,
    ) -> LanePosition | None:
        """None away from every lane. The levels across and along the vehicle are used where tighter than `hpl_m`."""
        if not math.isfinite(lat_rad + lon_rad):
            return None
        passage = self._choose(lat_rad, lon_rad, yaw_rad)
        if passage is None:
            return None
        lane = self._lanes[passage.lane]
        along, offset, error = passage.along_m, passage.offset_m, _wrap(yaw_rad - passage.heading_rad)
        if not lane.one_way and abs(error) > math.pi / 2:
            along, offset, error = self._geometry.length_m(passage.lane) - along, -offset, _wrap(error + math.pi)
        across_lane = abs(math.cos(error)) * lateral_pl_m + abs(math.sin(error)) * along_pl_m
        room = passage.margin_m - self._half_width_m
        fits = passage.outside_m <= _FOLLOWED_M and (across_lane <= room or hpl_m <= room)
        return LanePosition(lane.name, along, offset, error, passage.margin_m, bool(fits))

    def _choose(self, lat_rad: float, lon_rad: float, yaw_rad: float) -> Passage | None:
        near = [p for p in self._geometry.passages(lat_rad, lon_rad) if p.outside_m < _OFF_THE_MAP_M]
        moved_m = SEMI_MAJOR_M * math.hypot(lat_rad - self._last[0], (lon_rad - self._last[1]) * math.cos(lat_rad))
        followed = [p for p in near if p.outside_m < _FOLLOWED_M and self._follows(p, moved_m)]
        # While the vehicle is inside a lane of its route, only a much better direction makes it leave that route.
        leaving = 15.0 if any(p.outside_m == 0 for p in followed) else 0.0
        best = min(near, key=lambda p: self._cost(p, yaw_rad) + (0 if p in followed else leaving), default=None)
        self._last = lat_rad, lon_rad
        self._route = [] if best is None else followed if best in followed else [best]
        self._lane = -1 if best is None else best.lane
        return best

    def _follows(self, passage: Passage, moved_m: float) -> bool:
        return any(
            (passage.lane == before.lane and abs(passage.along_m - before.along_m) < 2 * moved_m + 10)
            or self._geometry.joined(before.lane, passage.lane)
            for before in self._route
        )

    def _cost(self, passage: Passage, yaw_rad: float) -> float:
        """Lying across a lane weighs as much as 1.5 m outside one; facing its traffic, as 0.1 m."""
        cost = 0.3 * abs(passage.offset_m) + (0.0 if passage.lane == self._lane else 0.1)
        if passage.outside_m > 0:
            cost += 1 + 20 * passage.outside_m
        if math.isfinite(yaw_rad):
            cosine = math.cos(yaw_rad - passage.heading_rad)
            cost += 30 * (1 - cosine**2) + (3 if cosine < 0 and self._lanes[passage.lane].one_way else 0)
        return cost


def _wrap(angle_rad: float) -> float:
    return (angle_rad + math.pi) % math.tau - math.pi


def lane_columns(position: LanePosition | None) -> dict[str, str | float | bool | None]:
    """A position under the names that tables and streams give it."""
    lane, along, offset, error, margin, fits = position or (None, math.nan, math.nan, math.nan, math.nan, False)
    return {
        "lane": lane,
        "lane_along_m": along,
        "lane_offset_m": offset,
        "lane_heading_error_deg": math.degrees(error),
        "lane_margin_m": margin,
        "lane_fits": fits,
    }


def locate_row(tracker: LaneTracker, row: dict[str, float]) -> LanePosition | None:
    """Place a row with the columns of trajectory.csv."""
    nan = math.nan
    yaw, north, east = math.radians(row.get("yaw_deg", nan)), row.get("vel_n_mps", nan), row.get("vel_e_mps", nan)
    if math.isnan(yaw) and math.hypot(north, east) > _COURSE_SPEED_MPS:
        yaw = math.atan2(east, north)
    return tracker.locate(
        math.radians(row["lat_deg"]),
        math.radians(row["lon_deg"]),
        yaw,
        hpl_m=row.get("hpl_m", nan),
        lateral_pl_m=row.get("lateral_pl_m", nan),
        along_pl_m=row.get("along_pl_m", nan),
    )


def annotate(trajectory: "pd.DataFrame", lane_map: LaneMap, *, vehicle_width_m: float = 0.0) -> "pd.DataFrame":
    """A copy of a trajectory with the lane columns added. No row depends on a later one."""
    import pandas as pd

    used = ("lat_deg", "lon_deg", "yaw_deg", "vel_n_mps", "vel_e_mps", "hpl_m", "lateral_pl_m", "along_pl_m")
    names = [name for name in used if name in trajectory]
    tracker = LaneTracker(lane_map, vehicle_width_m=vehicle_width_m)
    rows = trajectory[names].to_numpy(dtype=float, na_value=math.nan).tolist()
    found = [lane_columns(locate_row(tracker, dict(zip(names, row, strict=True)))) for row in rows]
    return trajectory.assign(**pd.DataFrame(found, index=trajectory.index, columns=list(lane_columns(None))))
