"""Errors against a reference."""

from nav.evaluation.track import Evaluation, evaluate
from nav.evaluation.track_tables import read_track

__all__ = ["Evaluation", "evaluate", "read_track"]
