"""Pushes a drive's records through the estimator."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from nav.fusion.engine import Engine
from nav.fusion.sequencer import Sequencer
from nav.fusion.settings import imu_offset_ns
from nav.replay.drive import Drive
from nav.replay.summary import name_of
from sensors.arrays import Table
from sensors.errors import InputError
from sensors.time import SECOND, WEEK

_PIECE_NS = 30 * SECOND
BARE = {"output.lag_s": 0.0, "output.diagnostics": False, "output.save_problems": False, "aids": ()}
"""The settings of a pass that only prepares the run."""


def one_thread() -> AbstractContextManager[Any]:
    """The matrices are small: threads only cost time."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limits


def sequencer_for(drive: Drive, **options: Any) -> Sequencer:
    """Logs come in order, so it needs no way back."""
    sequencer = Sequencer(Engine(drive.settings.changed({"window.latency_s": 0.0}), tables=True, **options))
    sequencer.push(drive.ephemerides)
    return sequencer


def _pieces(drive: Drive, sequencer: Sequencer) -> Iterator[float]:
    """Pushes the drive a piece at a time, and yields the share that is done."""
    offset_ns = imu_offset_ns(drive.settings)
    logs = [(drive.imu, offset_ns), (drive.wheel, offset_ns), (drive.solutions, 0), (drive.rover, 0), (drive.base, 0)]
    tags = [np.zeros(0, np.int64) if log is None else log.time_ns + shift for log, shift in logs]
    pieces = np.unique(np.concatenate([np.unique(tag // _PIECE_NS) for tag in tags]))
    for done, piece in enumerate(pieces.tolist(), 1):
        parts: list[Any] = []
        for (log, _), tag in zip(logs, tags, strict=True):
            first, last = tag.searchsorted((piece * _PIECE_NS, (piece + 1) * _PIECE_NS))
            parts.append(log[first:last] if log is not None and first < last else None)
        sequencer.push(*parts[:-1], base=parts[-1])
        yield done / len(pieces)


def play(drive: Drive, sequencer: Sequencer, progress: Callable[[float], None] | None = None) -> Table:
    parts = []
    for share in _pieces(drive, sequencer):
        parts.append(sequencer.take_rows())
        if progress:
            progress(share)
    sequencer.finish()
    rows: Table = np.concatenate([*parts, sequencer.take_rows()])
    parts.clear()
    if not (finite := np.isfinite(rows["lat_deg"])).all():
        sequencer.engine.journal.dropped["rows in which the filter had no position"] += int((~finite).sum())
        rows = rows[finite]
    if not len(rows):
        cause = "gives no position: no epoch has four satellites with code and a valid ephemeris"
        if drive.rover is None or sequencer.engine.journal.dropped:
            cause = f"gives no position: dropped {', '.join(sequencer.engine.journal.dropped) or 'nothing'}"
        elif "navigation" in drive.files:
            cause += f" (is {name_of(drive, 'navigation')} of the same day?)"
        raise InputError(name_of(drive, "solution" if drive.rover is None else "rover"), cause)
    return rows


def first_attitude(drive: Drive, extras: dict[str, Any]) -> Any:
    """The attitude at the very start, from a run that goes on until it has aligned."""
    sequencer = sequencer_for(replace(drive, settings=drive.settings.changed(BARE)), **extras)
    assert sequencer.engine.inertial is not None
    for _ in _pieces(drive, sequencer):
        sequencer.take_rows()
        if sequencer.engine.inertial.aligned:
            break
    return sequencer.engine.inertial.first_attitude


def check_overlap(drive: Drive) -> None:
    role, gnss = ("solution", drive.solutions) if drive.rover is None else ("rover", drive.rover)
    assert gnss is not None
    offset_ns = imu_offset_ns(drive.settings)
    for other, log, shift in (("imu", drive.imu, offset_ns), ("base", drive.base, 0)):
        reach_ns = round(drive.settings.gnss.max_base_age_s * SECOND) * (other == "base")
        if log is not None and (
            log.time_ns[0] + shift > gnss.time_ns[-1] or log.time_ns[-1] + shift + reach_ns < gnss.time_ns[0]
        ):
            spans = (f"{_spelt(int(t[0]))} to {_spelt(int(t[-1]))}" for t in (log.time_ns + shift, gnss.time_ns))
            cause = "runs from {}, and {} from {}: they do not overlap in time"
            raise InputError(name_of(drive, other), cause.format(next(spans), name_of(drive, role), next(spans)))


def _spelt(time_ns: int) -> str:
    week, rest = divmod(time_ns, WEEK)
    return f"week {week} {rest / SECOND:.0f} s" if week > 0 else f"{time_ns / SECOND:.0f} s"
