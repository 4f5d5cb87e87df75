"""The installation of a drive, as `lanefix calibrate` finds it."""

from collections.abc import Mapping
from dataclasses import replace

from nav.calibration import Calibration
from nav.replay.drive import Drive, open_drive
from nav.replay.run import calibrated
from nav.replay.settings import Settings
from sensors.errors import InputError
from sensors.formats.files import FilePath


def calibrate(drive: Drive | FilePath, settings: Mapping[str, object] | None = None) -> Calibration[Settings]:
    """Finds the IMU's installation from the logs, and checks what the settings state of it.

    `drive` and `settings` are as for `run`. Raw observations are first turned into a GNSS-only track.
    """
    if not isinstance(drive, Drive):
        drive = open_drive(drive, settings)
    elif settings:
        drive = replace(drive, settings=drive.settings.changed(settings))
    if drive.imu is None:
        raise InputError(drive.folder or "the drive", "holds no IMU log, so there is no installation to find")
    return calibrated(drive, thorough=True)
