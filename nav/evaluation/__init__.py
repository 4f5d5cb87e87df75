"""Errors against a reference."""

from nav.evaluation.attempts import AttemptEvaluation, evaluate_attempts
from nav.evaluation.track import Evaluation, evaluate
from nav.evaluation.track_tables import read_track

__all__ = ["AttemptEvaluation", "Evaluation", "evaluate", "evaluate_attempts", "read_track"]
