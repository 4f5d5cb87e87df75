"""Replays a drive through the estimator."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from nav.ambiguity import Search, Validator
from nav.calibration import Calibration
from nav.calibration.installation import calibrate, is_stated
from nav.fusion.aids import Aid
from nav.fusion.engine import Engine
from nav.fusion.sequencer import Sequencer
from nav.replay.drive import Drive, open_drive
from nav.replay.result import Result
from nav.replay.run_products import products_for
from nav.replay.settings import Settings
from nav.replay.summary import name_of, run_notes, summarise
from sensors.arrays import Table
from sensors.errors import InputError
from sensors.formats.files import FilePath
from sensors.geodesy import to_ecef
from sensors.records import Imu, Solutions
from sensors.time import SECOND, WEEK, Clock

_PIECE_NS = 30 * SECOND
_HOUR_NS = 3600 * SECOND
_TROUBLE_RESETS = 3


def run(
    drive: Drive | FilePath,
    settings: Mapping[str, object] | None = None,
    *,
    aids: Iterable[Aid] = (),
    search: Search | None = None,
    tests: Iterable[Validator] = (),
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Positions a drive. `settings` are dotted keys, such as `{"output.lag_s": "all"}`, and win over drive.toml.

    `aids`, `search` and `tests` are as for `Navigator`. `progress` is told the share of the drive that is done.
    """
    if not isinstance(drive, Drive):
        drive = open_drive(drive, settings)
    elif settings:
        drive = replace(drive, settings=drive.settings.changed(settings))
    if drive.imu is None or not drive.settings.imu.enabled:
        drive = replace(drive, imu=None, wheel=None, settings=drive.settings.changed({"imu.enabled": False}))
    _check_inputs(drive)

    with _one_thread():
        logged, calibration = drive, calibrated(drive)
        drive = replace(drive, settings=calibration.settings, imu=calibration.imu, wheel=calibration.wheel)
        _check_overlap(drive)
        extras, notes = products_for(drive)
        sequencer = _sequencer(drive, aids=aids, search=search, tests=tests, **extras)
        engine = sequencer.engine
        if drive.settings.output.lag_s == "all" and engine.inertial:
            engine.inertial.first_attitude = _first_attitude(drive, extras)
        rows = _play(drive, sequencer, progress)
        if drive.rover is not None and drive.imu is not None and is_stated(logged.settings):
            if _troubled(engine, rows):
                calibration = calibrated(logged, check=True)
            elif drive.settings.output.point == "antenna":  # GNSS held the track, so it can stand witness
                calibration = calibrated(replace(logged, rover=None, solutions=_positions(rows, drive.rover.clock)))

    if "corrections" in extras:
        notes += extras["corrections"].notes
    clock = (drive.solutions or drive.rover).clock  # type: ignore[union-attr]
    notes = [*drive.notes, *calibration.notes, *notes, *run_notes(drive, engine, rows)]
    summary = summarise(drive, engine, rows, clock, dict(calibration.findings), notes)
    return Result(summary, rows, clock, engine.journal)


def _one_thread() -> AbstractContextManager[Any]:
    """The matrices are small: threads only cost time."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limits


def calibrated(drive: Drive, *, check: bool = False, thorough: bool = False) -> Calibration[Settings]:
    """The drive's installation. Raw observations cost a run of their own, so a stated one is checked only if asked."""
    track = drive.solutions
    if drive.rover is not None and drive.imu is not None and (check or thorough or not is_stated(drive.settings)):
        track = gnss_track(drive)
    source = name_of(drive, "imu")
    if not thorough and is_stated(drive.settings) and (part := _middle_hour(drive)) is not None:
        checked = calibrate(part, track, drive.wheel, drive.settings, source=source)
        return replace(checked, imu=drive.imu)  # a check changes nothing
    return calibrate(drive.imu, track, drive.wheel, drive.settings, thorough=thorough, source=source)


def _middle_hour(drive: Drive) -> Imu | None:
    """Enough of a long IMU log to check an installation by, in bounded memory. None for a shorter one."""
    imu, gnss = drive.imu, drive.solutions or drive.rover
    if imu is None or gnss is None or not imu.units_stated or imu.time_ns[-1] - imu.time_ns[0] < 2 * _HOUR_NS:
        return None
    middle_ns = gnss.time_ns[len(gnss) // 2] - round((drive.settings.imu.time_offset_s or 0.0) * SECOND)
    first, last = imu.time_ns.searchsorted((middle_ns - _HOUR_NS // 2, middle_ns + _HOUR_NS // 2))
    return imu[first:last] if last > first and imu.time_ns[last - 1] - imu.time_ns[first] > _HOUR_NS // 2 else None


def gnss_track(drive: Drive) -> Solutions:
    """The drive's positions from GNSS alone."""
    from nav.replay.exports import as_solutions

    plain = {"imu.enabled": False, "gnss.motion": "kinematic", "output.point": "antenna", "output.lag_s": 0.0}
    return as_solutions(run(drive, plain | {"output.diagnostics": False, "output.save_problems": False}).trajectory)


def _positions(rows: Table, clock: Clock) -> Solutions:
    """At most five rows a second, without their velocity, which is mostly the IMU's."""
    rows = rows[np.unique(rows["time_ns"] // (SECOND // 5), return_index=True)[1]]
    position = to_ecef(np.column_stack([np.radians(rows["lat_deg"]), np.radians(rows["lon_deg"]), rows["height_m"]]))
    cov = np.column_stack([rows[f"std_{axis}_m"] ** 2 for axis in "ned"])[:, None] * np.eye(3)
    others = rows["status"], rows["satellites"], rows["base_age_s"]
    return Solutions(rows["time_ns"], position, cov, position * np.nan, cov * np.nan, *others, clock=clock)


def _sequencer(drive: Drive, **options: Any) -> Sequencer:
    """Logs come in order, so it needs no way back."""
    sequencer = Sequencer(Engine(drive.settings.changed({"window.latency_s": 0.0}), tables=True, **options))
    sequencer.push(drive.ephemerides)
    return sequencer


def _pieces(drive: Drive, sequencer: Sequencer) -> Iterator[float]:
    """Pushes the drive a piece at a time, and yields the share that is done."""
    offset_ns = round((drive.settings.imu.time_offset_s or 0.0) * SECOND)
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


def _play(drive: Drive, sequencer: Sequencer, progress: Callable[[float], None] | None) -> Table:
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


def _first_attitude(drive: Drive, extras: dict[str, Any]) -> Any:
    """The attitude at the very start, from a run that goes on until it has aligned."""
    quick = {"output.lag_s": 0.0, "output.diagnostics": False, "output.save_problems": False, "aids": ()}
    sequencer = _sequencer(replace(drive, settings=drive.settings.changed(quick)), **extras)
    assert sequencer.engine.inertial is not None
    for _ in _pieces(drive, sequencer):
        sequencer.take_rows()
        if sequencer.engine.inertial.aligned:
            break
    return sequencer.engine.inertial.first_attitude


def _troubled(engine: Engine, rows: Table) -> bool:
    resets = sum(event.kind == "reset" for event in engine.journal.events)
    return resets >= _TROUBLE_RESETS or bool(np.isnan(rows["yaw_deg"]).mean() > 0.5)


def _check_inputs(drive: Drive) -> None:
    if drive.solutions is None and drive.rover is None:
        raise InputError(drive.folder or "the options", "holds no GNSS: give positions or raw observations")
    if drive.imu is None and drive.settings.output.point != "antenna":
        raise InputError("output.point", "without an IMU only the antenna's position is known")


def _check_overlap(drive: Drive) -> None:
    role, gnss = ("solution", drive.solutions) if drive.rover is None else ("rover", drive.rover)
    assert gnss is not None
    offset_ns = round((drive.settings.imu.time_offset_s or 0.0) * SECOND)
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
