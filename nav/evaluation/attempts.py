"""Ambiguity attempts against a reference: which were right, how long fixing took, and how each test did.

A reference holds positions, not integers, so an attempt is judged by the position that its best candidate gives.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nav.evaluation.track import GAP_INTERVALS, checked_offset
from nav.evaluation.track_figures import WRONG_FIX_M, plain
from nav.evaluation.track_tables import ATTITUDE, STD_POSITION, TrackLike, ecef, read_csv, seconds, tidy, usual_interval
from sensors.arrays import Floats
from sensors.errors import InputError
from sensors.formats.files import FilePath
from sensors.geodesy import from_euler, ned_from_ecef

RIGHT_M = 0.1  # half a wavelength
_POSITION = ["x_m", "y_m", "z_m"]
_NEEDED = ["tow_s", "accepted", *_POSITION, "position_sigma_m"]
_ACCELERATION_MPS2 = 2.0  # how far a vehicle may stray from a straight line between two rows of the reference
_SAME_EPOCH_S = 0.005


@dataclass(frozen=True)
class AttemptEvaluation:
    """What `evaluate_attempts` found."""

    figures: dict[str, float | None]
    """Counts, times to fix, and each test's false and missed acceptance at its own threshold."""
    attempts: pd.DataFrame
    """The attempts with `error_m` and `outcome`: right, wrong or undecidable."""
    curves: pd.DataFrame
    """Each test's `false_acceptance` and `missed_acceptance` as its threshold is multiplied by `scale`."""
    waits: pd.DataFrame
    """Each spell without a fix: its start, `time_to_fix_s`, and whether it `ended` in a fix that is not wrong."""


def evaluate_attempts(
    attempts: pd.DataFrame | FilePath,
    reference: TrackLike,
    *,
    offset_m: ArrayLike = (0.0, 0.0, 0.0),
    trajectory: TrackLike | None = None,
) -> AttemptEvaluation:
    """Judges a run's attempts.csv or its table of attempts, whose positions are the antenna's in ECEF.

    `offset_m` leads from the antenna to the reference's point: forward, right, down. It is turned by the reference's
    attitude, or where that has none by the trajectory's. Give the run's `trajectory` for the time to fix as well:
    while integers are held nothing is attempted, so only its status shows when there is a fix.
    """
    attempts = attempts if isinstance(attempts, pd.DataFrame) else read_csv(attempts)
    source = attempts.attrs.get("source", "the attempts")
    if attempts.empty:
        raise InputError(source, "holds no attempt: a run keeps them with output.diagnostics")
    if missing := [name for name in _NEEDED if name not in attempts]:
        raise InputError(source, f"has no column {', '.join(missing)}")
    table = attempts.assign(week=attempts.get("week", np.nan))
    for name in ["week", *_NEEDED, *table.filter(regex="_(statistic|threshold)$")]:
        try:
            table[name] = pd.to_numeric(table[name])
        except (ValueError, TypeError) as error:
            raise InputError(source, str(error), f"column {name}") from None
    truth = tidy(reference, "the reference").rows
    time_s, truth_s = seconds(table, truth)
    position, doubt_m = _truth_at(time_s, truth, truth_s)
    track = None if trajectory is None else tidy(trajectory, "the trajectory").rows
    if (offset := checked_offset(offset_m)).any():
        angles = _attitude_at(table, truth)
        if track is not None:
            angles = np.where(np.isnan(angles), _attitude_at(table, track), angles)
        arm_ned_m = from_euler(np.radians(angles)) @ offset
        position = position - np.einsum("nji,nj->ni", ned_from_ecef(position), arm_ned_m)

    error_m = np.linalg.norm(table[_POSITION].to_numpy() - position, axis=1)
    doubt_m = np.hypot(doubt_m, table.position_sigma_m)
    right, wrong = (error_m <= RIGHT_M) & (doubt_m <= RIGHT_M), error_m > np.maximum(WRONG_FIX_M, 4 * doubt_m)
    table = table.assign(error_m=error_m, outcome=np.select([right, wrong], ["right", "wrong"], "undecidable"))

    names = [name.removesuffix("_passed") for name in table if name.endswith("_passed")]
    votes = {name: _votes(table, name) for name in names if {f"{name}_statistic", f"{name}_threshold"} <= {*table}}
    curves = [_curve(rows).assign(test=name) for name, rows in votes.items() if len(rows)]
    columns = ["test", "scale", "threshold", "false_acceptance", "missed_acceptance"]
    waits = _waits(_fixes(table, track))
    return AttemptEvaluation(
        _figures(table, waits, votes),
        table,
        pd.concat(curves, ignore_index=True)[columns] if curves else pd.DataFrame(columns=columns),
        waits,
    )


def _truth_at(time_s: Floats, truth: pd.DataFrame, truth_s: Floats) -> tuple[Floats, Floats]:
    """The reference's position at these times, NaN in its gaps, and how far off that may be."""
    rows = ecef(truth)
    position = np.column_stack([np.interp(time_s, truth_s, axis) for axis in rows.T])
    after = np.minimum(np.searchsorted(truth_s, time_s), len(truth_s) - 1)
    before = np.maximum(after - 1, 0)
    since, until = time_s - truth_s[before], truth_s[after] - time_s
    on_row = np.minimum(np.abs(since), np.abs(until)) <= _SAME_EPOCH_S
    between = (since >= 0) & (until >= 0) & (since + until <= GAP_INTERVALS * usual_interval(truth_s))
    position[~(on_row | between)] = np.nan
    moving = np.linalg.norm(rows[after] - rows[before], axis=1) > 0.01
    bend_m = np.where(moving & ~on_row, 0.5 * _ACCELERATION_MPS2 * since * until, 0.0)
    sigma_m = np.linalg.norm(truth[STD_POSITION].fillna(0).to_numpy(), axis=1)
    return position, np.hypot(bend_m, np.interp(time_s, truth_s, sigma_m))


def _attitude_at(table: pd.DataFrame, track: pd.DataFrame) -> Floats:
    time_s, track_s = seconds(table, track)
    angles = track[ATTITUDE].to_numpy(copy=True)
    known = np.isfinite(angles).all(axis=1)
    angles[known] = np.unwrap(angles[known], period=360, axis=0)
    return np.column_stack([np.interp(time_s, track_s, axis, np.nan, np.nan) for axis in angles.T])


def _votes(table: pd.DataFrame, test: str) -> pd.DataFrame:
    """The decided attempts on which the test did not abstain."""
    rows = table[[f"{test}_statistic", f"{test}_threshold", f"{test}_passed"]]
    rows = rows.set_axis(["statistic", "threshold", "passed"], axis=1).assign(right=table.outcome == "right")
    return rows[table.outcome != "undecidable"].dropna().astype({"passed": bool})


def _curve(votes: pd.DataFrame) -> pd.DataFrame:
    """A point for each value of statistic over threshold, from the strictest to the most lenient.

    Where thresholds are not positive they are shifted by `scale - 1` instead.
    """
    statistic, threshold, right = votes.statistic.to_numpy(), votes.threshold.to_numpy(), votes.right.to_numpy()
    positive = (threshold > 0).all()
    with np.errstate(invalid="ignore"):
        score = np.nan_to_num(statistic / threshold if positive else statistic - threshold + 1, nan=1.0)
    sign = -1.0 if np.mean(votes.passed == (score > 1)) > 0.5 else 1.0  # makes a low score the better one
    limits = np.unique(sign * score)

    def passing(cases: Floats) -> Floats:
        return np.searchsorted(np.sort(sign * cases), limits, side="right") / (len(cases) or np.nan)

    scale = sign * limits
    fixed = threshold[0] if (threshold == threshold[0]).all() else np.nan
    return pd.DataFrame(
        {
            "scale": scale,
            "threshold": fixed * scale if positive else fixed + scale - 1,
            "false_acceptance": passing(score[~right]),
            "missed_acceptance": 1 - passing(score[right]),
        }
    )


def _fixes(table: pd.DataFrame, track: pd.DataFrame | None) -> pd.DataFrame:
    """The moments with GNSS, indexed by seconds, and whether each had a fix that is not known to be wrong."""
    if track is None or not track.status.isin(["fixed", "float"]).any():
        rows, time_s = table.assign(fixed=(table.accepted > 0) & (table.outcome != "wrong")), seconds(table, table)[0]
    else:
        rows = track[track.status != "inertial"]
        attempt_s, time_s = seconds(table, rows)
        accepted = (table.accepted > 0).to_numpy()
        wrong = (table.outcome == "wrong")[accepted].groupby(attempt_s[accepted]).last()
        latest_wrong = np.append(False, wrong)[wrong.index.searchsorted(time_s + 1e-6)]
        rows = rows.assign(fixed=(rows.status == "fixed") & ~latest_wrong)
    return rows.groupby(time_s).agg(week=("week", "first"), tow_s=("tow_s", "first"), fixed=("fixed", "any"))


def _waits(epochs: pd.DataFrame) -> pd.DataFrame:
    """A spell starts with the first epoch, after a gap in GNSS, or when a fix is lost."""
    epoch_s, fixed = epochs.index.to_numpy(), epochs.fixed.to_numpy()
    gap = np.diff(epoch_s, prepend=-np.inf) > GAP_INTERVALS * max(usual_interval(epoch_s), 1.0)
    starts = np.flatnonzero(gap | (np.roll(fixed, 1) & ~fixed))
    rows = []
    for start, stop in zip(starts, [*starts[1:], len(epochs)], strict=True):
        ended = bool(fixed[start:stop].any())
        end = start + fixed[start:stop].argmax() if ended else stop - 1
        rows.append((epochs.week.iloc[start], epochs.tow_s.iloc[start], epoch_s[end] - epoch_s[start], ended))
    return pd.DataFrame(rows, columns=["week", "tow_s", "time_to_fix_s", "ended"])


def _figures(table: pd.DataFrame, waits: pd.DataFrame, votes: dict[str, pd.DataFrame]) -> dict[str, float | None]:
    figures: dict[str, float] = {"attempts": len(table)}
    for name, rows in (("attempts", table), ("accepted", table[table.accepted > 0])):
        figures |= {f"{name}_{kind}": int((rows.outcome == kind).sum()) for kind in ("right", "wrong", "undecidable")}
    times = waits.time_to_fix_s[waits.ended]
    figures |= {
        "time_to_fix_median_s": times.median(),
        "time_to_fix_95_s": times.quantile(0.95),
        "time_to_fix_max_s": times.max(),
        "waits_ended": len(times),
        "waits_unended": len(waits) - len(times),
    }
    for name, rows in votes.items():
        figures[f"{name}_false_acceptance_pct"] = 100 * rows.passed[~rows.right].mean()
        figures[f"{name}_missed_acceptance_pct"] = 100 * (1 - rows.passed[rows.right].mean())
    return plain(figures)
