"""Any track, from a file or from memory, as a table with the columns of trajectory.csv."""

import io
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sensors import formats
from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.formats import files
from sensors.geodesy import to_ecef, to_geodetic
from sensors.records import Note, Solutions, Status
from sensors.time import SECOND, WEEK, Clock, to_week

POSITION = ["lat_deg", "lon_deg", "height_m"]
VELOCITY = ["vel_n_mps", "vel_e_mps", "vel_d_mps"]
ATTITUDE = ["roll_deg", "pitch_deg", "yaw_deg"]
STD_POSITION = ["std_n_m", "std_e_m", "std_d_m"]
STD_ATTITUDE = ["std_roll_deg", "std_pitch_deg", "std_yaw_deg"]
NUMBERS = [
    "week",
    "tow_s",
    *POSITION,
    *VELOCITY,
    *ATTITUDE,
    *STD_POSITION,
    *STD_ATTITUDE,
    "cov_ne_m2",
    "hpl_m",
    "vpl_m",
]
WEEK_S = WEEK / SECOND

TrackLike: TypeAlias = pd.DataFrame | Solutions | str | PathLike[str]


def read_track(path: str | PathLike[str], **hints: Any) -> pd.DataFrame:
    """A trajectory.csv, or positions in any format that `sensors.formats.read` knows.

    The table's `attrs` hold its `source` and the `notes` on what reading dropped.
    """
    table, notes = _read_own(path), ()
    if table is None:
        log = formats.read(path, **hints)
        if log.solutions is None or not len(log.solutions):
            raise InputError(path, f"holds no positions (it was read as {log.kind})")
        table, notes = _from_solutions(log.solutions), log.notes  # type: ignore[assignment]
    table.attrs.update(source=str(path), notes=notes)
    return table


def tidy(track: TrackLike, role: str) -> tuple[pd.DataFrame, str, list[Note]]:
    """Rows with a position, in time order, with every column of NUMBERS and a status; their source; and notes."""
    if isinstance(track, Solutions):
        track = _from_solutions(track)
    elif isinstance(track, str | PathLike):
        track = read_track(track)
    source, notes = track.attrs.get("source", role), list(track.attrs.get("notes", ()))
    if missing := [name for name in ("tow_s", *POSITION) if name not in track]:
        raise InputError(source, f"has no column {', '.join(missing)}")
    table = track.reindex(columns=NUMBERS).apply(pd.to_numeric, errors="coerce").astype(float)
    table = table.where(np.isfinite(table)).assign(status=track.get("status", ""))
    table.attrs = {}
    kept = table.dropna(subset=["tow_s", *POSITION]).drop_duplicates(["week", "tow_s"])
    if kept.empty:
        raise InputError(source, "has no row with a time and a position")
    if dropped := len(table) - len(kept):
        notes.append(Note(source, "left out a row without a position or without a time of its own", dropped))
    if kept.week.isna().any():
        kept = kept.assign(week=np.nan)
    return kept.sort_values(["week", "tow_s"]).reset_index(drop=True), source, notes


def seconds(first: pd.DataFrame, second: pd.DataFrame) -> tuple[Floats, Floats]:
    """The times of two tables on one scale. One without a week is taken to lie in the week that is nearest."""
    origin = np.nan_to_num(np.fmin(first.week.min(), second.week.min()))
    a, b = ((table.tow_s + (table.week - origin).fillna(0) * WEEK_S).to_numpy() for table in (first, second))
    if first.week.isna().any() != second.week.isna().any():
        b = b + WEEK_S * np.round((np.median(a) - np.median(b)) / WEEK_S)
    return a, b


def ecef(table: pd.DataFrame) -> Floats:
    return to_ecef(table[POSITION].to_numpy() * [np.pi / 180, np.pi / 180, 1])


def _read_own(path: str | PathLike[str]) -> pd.DataFrame | None:
    """A trajectory.csv holds more than a record of solutions can: sigmas of attitude, protection levels."""
    head = files.unpack(path, head=True)[0].splitlines()
    names = next((line for line in head if not line.startswith(b"#")), b"").decode(errors="replace").split(",")
    if not {"tow_s", *POSITION} <= set(names) or not {"status", "hpl_m"} & set(names):
        return None
    try:
        return pd.read_csv(io.BytesIO(files.load(path)), comment="#", index_col=False, low_memory=False)
    except ValueError as error:
        raise InputError(path, f"is not a well-formed table: {str(error).strip()}") from None


def _from_solutions(solutions: Solutions) -> pd.DataFrame:
    if solutions.clock is Clock.GPS:
        week, tow_s = to_week(solutions.time_ns)
        table = pd.DataFrame({"week": week, "tow_s": tow_s})
    else:
        table = pd.DataFrame({"week": np.nan, "tow_s": solutions.time_ns / SECOND})
    table[POSITION] = to_geodetic(solutions.position_ecef_m) * [180 / np.pi, 180 / np.pi, 1]
    table[VELOCITY] = solutions.velocity_ned_mps
    table[ATTITUDE] = np.nan if solutions.attitude_rad is None else np.degrees(solutions.attitude_rad)
    table[STD_POSITION] = np.sqrt(np.einsum("nii->ni", solutions.position_cov_ned_m2))
    table["cov_ne_m2"] = solutions.position_cov_ned_m2[:, 0, 1]
    table["status"] = pd.Series(solutions.status).map({int(status): status.name.lower() for status in Status})
    return table
