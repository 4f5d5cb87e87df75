"""`lanefix calibrate`."""

from json import dumps
from pathlib import Path
from typing import Annotated

from nav.app.commands.options import OUT, Changes, Configs
from nav.app.progress import announce_compiling, warn


def calibrate(
    drive: Path,
    /,
    *,
    out: Annotated[Path | None, OUT] = None,
    configs: Configs = (),
    changes: Changes = (),
    json: bool = False,
) -> None:
    """Find the IMU's installation and print it as a drive.toml.

    Parameters
    ----------
    drive
        A folder of logs. The other keys of its drive.toml, and those of --set, carry over.
    out
        Write to this file instead of standard output. It may be the drive's own drive.toml.
    configs
        A file of settings; repeatable.
    changes
        KEY=VALUE, such as vehicle.kind=free; repeatable.
    json
        Give the findings as JSON.
    """
    announce_compiling()
    import nav
    from nav.replay.settings import drive_tables, parse_assignments
    from sensors.formats.files import save

    overrides = parse_assignments(changes)
    opened = nav.open_drive(drive, overrides, configs=configs)
    found = nav.calibrate(opened)
    for note in (*opened.notes, *found.notes):
        warn(str(note))
    text = dumps(found.findings, indent=2) + "\n" if json else found.toml(stated=drive_tables(opened.folder, overrides))
    if out is None:
        print(text, end="")
    else:
        save(out, text.encode())
        print(f"wrote {out}")
