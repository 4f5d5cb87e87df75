"""Integer searches and validation, on bare arrays. Ambiguities are double differences in cycles."""

from nav.ambiguity.box import Chen, Lms
from nav.ambiguity.cascade import Cascade
from nav.ambiguity.combinations import Combination
from nav.ambiguity.problem import FloatSolution, Prior, Problem, Signals
from nav.ambiguity.protocols import Candidates, Search, Validator, Verdict
from nav.ambiguity.reduction import NoSolution, mlambda
from nav.ambiguity.resolver import Attempt, Resolver
from nav.ambiguity.searches import Bootstrapping, Mlambda, Rounding
from nav.ambiguity.settings import AmbiguitySettings
from nav.ambiguity.storage import AttemptLog, load_attempts

__all__ = [
    "AmbiguitySettings",
    "Attempt",
    "AttemptLog",
    "Bootstrapping",
    "Candidates",
    "Cascade",
    "Chen",
    "Combination",
    "FloatSolution",
    "Lms",
    "Mlambda",
    "NoSolution",
    "Prior",
    "Problem",
    "Resolver",
    "Rounding",
    "Search",
    "Signals",
    "Validator",
    "Verdict",
    "load_attempts",
    "mlambda",
]
