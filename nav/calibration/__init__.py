"""The installation, from the logs alone."""

from nav.calibration.installation import calibrate, is_stated
from nav.calibration.result import Calibration, Finding

__all__ = ["Calibration", "Finding", "calibrate", "is_stated"]
