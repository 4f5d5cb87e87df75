"""`lanefix calibrate`."""

import json as json_text
import sys
import tomllib
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import nav
from nav.replay.settings import drive_file, parse_assignments
from sensors.formats.files import save
from sensors.formats.table.cells import split_lines


def calibrate(
    drive: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    config: Annotated[list[Path] | None, Parameter(negative="")] = None,
    assignments: Annotated[list[str] | None, Parameter(name="--set", negative="")] = None,
    json: Annotated[bool, Parameter(negative="")] = False,
) -> None:
    """Find the IMU's installation and print it as a drive.toml.

    Parameters
    ----------
    drive
        A folder of logs. The other keys of its drive.toml carry over.
    output
        Write to this file instead of standard output. It may be the drive's own drive.toml.
    config
        A file of settings; repeatable.
    assignments
        KEY=VALUE, such as vehicle.kind=free; repeatable.
    json
        Give the findings as JSON.
    """
    opened = nav.open_drive(drive, parse_assignments(assignments or ()), configs=config or ())
    found = nav.calibrate(opened)
    for note in (*opened.notes, *found.notes):
        print(f"warning: {note}", file=sys.stderr)
    if json:
        text = json_text.dumps(found.findings, indent=2) + "\n"
    else:
        old = opened.folder and drive_file(opened.folder)
        text = found.toml(tomllib.loads("\n".join(split_lines(old.read_bytes()))) if old else None)
    if output is None:
        print(text, end="")
    else:
        save(output, text.encode())
