"""Integer searches and validation, on bare arrays. Ambiguities are double differences in cycles."""

from nav.ambiguity import trials
from nav.ambiguity.attempt import Attempt
from nav.ambiguity.combinations import Combination
from nav.ambiguity.problem import FloatSolution, Prior, Problem, Signals
from nav.ambiguity.protocols import Candidates, Search, Validator, Verdict
from nav.ambiguity.reduction import NoSolution, Reduced
from nav.ambiguity.resolver import Resolver
from nav.ambiguity.searches import mlambda
from nav.ambiguity.settings import AmbiguitySettings
from nav.ambiguity.storage import load_attempts

__all__ = [
    "AmbiguitySettings",
    "Attempt",
    "Candidates",
    "Combination",
    "FloatSolution",
    "NoSolution",
    "Prior",
    "Problem",
    "Reduced",
    "Resolver",
    "Search",
    "Signals",
    "Validator",
    "Verdict",
    "load_attempts",
    "mlambda",
    "trials",
]
