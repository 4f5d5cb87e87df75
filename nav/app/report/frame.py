"""The page's own coordinates: seconds from the start, and metres east and north of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nav.app.report.plots import INK, POINTS, STATUS_COLOURS, Plots, Trace, label, packed
from nav.evaluation.track_tables import WEEK_S, ecef, usual_interval
from sensors import geodesy
from sensors.arrays import Bools, Floats
from sensors.time import from_week, to_calendar

_JUMP_S = 5.0  # the track is not drawn across a longer gap
_MARKS = 200  # more would hide the plots


class Frame:
    """Of a table with the columns of trajectory.csv."""

    def __init__(self, track: pd.DataFrame) -> None:
        self._track = track
        self._week, self._tow_s = float(track.week.iloc[0]), float(track.tow_s.iloc[0])
        self._origin = ecef(track.dropna(subset="lat_deg").iloc[:1])[0]
        self.duration_s = float(self.seconds(track)[-1])

    @property
    def start(self) -> str:
        if np.isnan(self._week):
            return f"{self._tow_s:.2f} s on the logs' clock"
        date = to_calendar(int(from_week(int(self._week), self._tow_s)))
        return f"{date:%Y-%m-%d %H:%M:%S} GPS time (week {self._week:.0f}, {self._tow_s:.2f} s)"

    def seconds(self, table: pd.DataFrame) -> Floats:
        weeks = np.nan_to_num(table.week.to_numpy(float, na_value=np.nan) - self._week)
        seconds: Floats = table.tow_s.to_numpy(float) - self._tow_s + weeks * WEEK_S
        return seconds

    def east_north(self, table: pd.DataFrame) -> Floats:
        flat: Floats = (ecef(table) - self._origin) @ geodesy.ned_from_ecef(self._origin)[[1, 0]].T
        return flat

    def trace(
        self, name: str, table: pd.DataFrame, pen: Trace, where: Bools | None = None, points: int = POINTS
    ) -> Trace:
        """The track, or the stretches of it that `where` marks. Each runs on to the next row, so that they meet."""
        time_s, where = self.seconds(table), np.ones(len(table), bool) if where is None else where
        drawn = where | np.r_[False, where[:-1]]
        ends = drawn & ~np.r_[where[:-1] & (np.diff(time_s) <= max(_JUMP_S, 2 * usual_interval(time_s))), False]
        kept = drawn & (
            ends | np.r_[True, ends[:-1] | ~drawn[:-1]] | (np.arange(len(table)) % _stride(table, points) == 0)
        )
        x, y = np.insert(self.east_north(table[kept]), np.flatnonzero(ends[kept]) + 1, np.nan, axis=0).T
        hover: Trace = {"hovertemplate": "%{x:.3f}, %{y:.3f} m"}
        if len(np.unique(x[np.isfinite(x)])) == 1:  # a line of no length would not show
            x, y, hover = x[:1], y[:1], hover | {"mode": "markers", "marker": {"color": pen["color"], "size": 14}}
        return {"name": label(name), "mode": "lines", "line": pen, "x": packed(x), "y": packed(y)} | hover

    def by_status(self, table: pd.DataFrame) -> list[Trace]:
        masks = {status: (table.status == status).to_numpy(bool) for status in STATUS_COLOURS}
        pens = {status: {"color": colour, "width": 3} for status, colour in STATUS_COLOURS.items()}
        return [self.trace(status, table, pens[status], mask) for status, mask in masks.items() if mask.any()]

    def plots(self, track: Sequence[Trace], panels: Sequence[dict[str, Any]], marks_s: ArrayLike = ()) -> Plots:
        path = self._track.iloc[:: _stride(self._track, 2 * POINTS)]
        x, y = self.east_north(path).T
        start = {"name": "start", "x": [0], "y": [0], "mode": "markers", "marker": {"color": INK, "size": 8}}
        return {
            "span": [0, max(self.duration_s, 1.0)],
            "clock": f"seconds from {self.start}",
            "path": {"t": packed(self.seconds(path)), "x": packed(x), "y": packed(y)},
            "track": [*track, start],
            "panels": [panel for panel in panels if panel],
            "marks": np.asarray(marks_s)[:_MARKS].tolist(),
        }


def _stride(table: pd.DataFrame, points: int) -> int:
    return len(table) // points + 1
