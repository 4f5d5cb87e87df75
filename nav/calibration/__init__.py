"""The installation, from the logs alone: what `nav.calibrate` returns."""

from nav.calibration.result import Calibration, Finding

__all__ = ["Calibration", "Finding"]
