"""The reference of the drive that a result came from."""

from pathlib import Path

from nav.replay.drive_files import is_reference
from nav.replay.truth import Reference, Summary, open_reference


def own_reference(summary: Summary) -> Reference | None:
    """With the run's own settings, which may have come from elsewhere than the folder. None if there is none."""
    drive, stated = summary["drive"], summary["settings"]["reference"]
    if stated["file"] is None:
        if drive is None or not any(map(is_reference, Path(drive).glob("*"))):
            return None
    elif not stated["file"]:
        return None
    folder = drive or Path(stated["file"][0]["path"]).parent
    given = {f"reference.{key}": value for key, value in stated.items() if value is not None}
    return open_reference(folder, given | {"points": summary["settings"]["points"]})
