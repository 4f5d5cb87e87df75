"""What a search and a validation test take and give. A user's own needs one method and no base class."""

from typing import NamedTuple, Protocol

from nav.ambiguity.problem import FloatSolution, Prior, Problem
from sensors.arrays import Bools, Floats, Ints


class Candidates(NamedTuple):
    """Integer vectors as rows: the search's answer, then its rivals by cost. Costs count from the float minimum.

    A search that is not exact may find a rival that costs less than its answer; the ratio is then below 1.
    """

    integers: Ints
    costs: Floats


class Verdict(NamedTuple):
    """A test's result. `passed` is None where the test does not apply, as one of three bands to data of two.

    `subset` marks the ambiguities that the test accepts, if that is not simply all or none.
    """

    statistic: float
    threshold: float
    passed: bool | None
    subset: Bools | None = None


ABSTAIN = Verdict(float("nan"), float("nan"), None)


class Search(Protocol):
    """Finds integer candidates."""

    def search(self, problem: Problem) -> Candidates:
        """The answer and at least one rival; a user's may return the rows alone. Raises NoSolution if there is none."""


class Validator(Protocol):
    """A validation test."""

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        """Judges `candidates.integers[0]`. The problem is the one searched, so it holds the prior if that aided it."""
