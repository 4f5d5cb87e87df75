"""Runs the shared drives, and lets the independent judge score the files that a user would get."""

import importlib.util
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import nav
from benchmarks import SHARED
from sensors.formats import rinex_obs
from sensors.time import SECOND

DRIVES = SHARED / "data/drives"
Figures = dict[str, float]


@cache
def score() -> Any:
    spec = importlib.util.spec_from_file_location("score", SHARED / "tools/score.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def track(folder: Path, settings: dict[str, object] | None = None) -> Figures:
    with tempfile.TemporaryDirectory() as out:
        nav.run(folder, settings).write(out)
        figures: Figures = score().track(folder, Path(out, "trajectory.csv"))
        return figures


def outages(name: str, wheel: bool, settings: dict[str, object] | None = None) -> Figures:
    """30 s outages, three staggered sets pooled."""
    with tempfile.TemporaryDirectory() as scratch:
        pairs = []
        for shift in (0, 25, 50):
            drive, out = Path(scratch, f"drive{shift}"), Path(scratch, f"out{shift}")
            score().cut(DRIVES / name, drive, 30, shift, *([] if wheel else ["--no-wheel"]))
            nav.run(drive, settings).write(out)
            pairs += [drive, out / "trajectory.csv"]
        figures: Figures = score().outages(*pairs)
        return figures


def slow_base(name: str, interval_s: int = 30) -> Figures:
    """With the base thinned out."""
    with tempfile.TemporaryDirectory() as scratch:
        drive = nav.open_drive(DRIVES / name)
        assert drive.base is not None
        for path in (DRIVES / name).iterdir():
            shutil.copyfile(path, Path(scratch, path.name))
        thinned = drive.base[drive.base.time_ns % (interval_s * SECOND) == 0]
        rinex_obs.write(Path(scratch, drive.files["base"][0].name), thinned)
        return track(Path(scratch))
