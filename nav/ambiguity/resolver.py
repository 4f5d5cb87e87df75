"""Search, then validate: from a problem to an attempt."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nav.ambiguity import signal_tests, vector_tests
from nav.ambiguity.box import Chen, Lms
from nav.ambiguity.cascade import Cascade
from nav.ambiguity.problem import FloatSolution, Prior, Problem
from nav.ambiguity.protocols import Candidates, Search, Validator, Verdict
from nav.ambiguity.reduction import NoSolution, Reduced, Reduction
from nav.ambiguity.searches import Bootstrapping, Mlambda, Rounding
from nav.ambiguity.settings import AmbiguitySettings
from sensors import plugins
from sensors.arrays import Bools, Ints
from sensors.errors import InputError


@dataclass(eq=False)
class Attempt:
    """One search and its validation, accepted or not."""

    problem: Problem
    """As given, without the prior."""
    prior: Prior | None
    searched: Problem
    """With the prior, if that aided the search."""
    accepted: Bools
    """The ambiguities that every acting test accepts."""
    candidates: Candidates | None = None
    """None if the search found nothing."""
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    """Of the acting and the recorded tests, by name."""
    reason: str = ""
    """Why nothing was accepted."""
    reduction: Reduction = "lambda"
    time_ns: int | None = None
    """The epoch, in an attempt that was stored."""

    @property
    def fixed(self) -> bool:
        """Whether any ambiguity was accepted."""
        return not self.reason

    @property
    def integers(self) -> Ints:
        """The search's answer for all ambiguities; zeros without one. Only those in `accepted` are validated."""
        return np.zeros(len(self.problem), np.int64) if self.candidates is None else self.candidates.integers[0]

    @property
    def ratio(self) -> float:
        return math.nan if self.candidates is None else vector_tests.quotient(self.candidates)

    @property
    def success_rate(self) -> float:
        """Of bootstrapping, if the covariance is true; a lower bound for the exact search. NaN if singular."""
        reduced = self._reduced()
        return math.nan if reduced is None else reduced.success_rate

    @property
    def adop(self) -> float:
        """The ambiguity dilution of precision in cycles. NaN if singular."""
        reduced = self._reduced()
        return math.nan if reduced is None else reduced.adop

    def _reduced(self) -> Reduced | None:
        try:
            return self.searched.reduced(self.reduction) if len(self.problem) else None
        except NoSolution:
            return None

    def row(self) -> dict[str, Any]:
        """The attempt as a table's row. Its position is from the candidate and the unaided problem, accepted or not."""
        costs = (math.nan, math.nan) if self.candidates is None else self.candidates.costs
        position, sigma = np.full(3, np.nan), math.nan
        if self.candidates is not None and self.problem.position is not None:
            position, covariance = self.problem.fixed_position(self.integers)
            sigma = math.sqrt(max(covariance.trace(), 0.0))
        row = {
            "ambiguities": len(self.problem),
            "satellites": len({*self.problem.satellites.tolist(), *self.problem.references.tolist()}),
            "accepted": int(self.accepted.sum()),
            "reason": self.reason,
            "best_cost": float(costs[0]),
            "second_cost": float(costs[1]),
            "success_rate": self.success_rate,
            "adop_cycles": self.adop,
            **dict(zip(("x_m", "y_m", "z_m"), position.tolist(), strict=True)),
            "position_sigma_m": sigma,
        }
        for name, verdict in self.verdicts.items():
            row[f"{name}_statistic"], row[f"{name}_threshold"], row[f"{name}_passed"] = verdict[:3]
        return row


class Resolver:
    """Runs the search and the tests that the settings name.

    Objects given here join them: `search` replaces the search, `tests` act too and `recorded_tests` are recorded too.
    `default_search` serves where the settings name none.
    """

    def __init__(
        self,
        settings: AmbiguitySettings | None = None,
        *,
        search: Search | None = None,
        tests: Iterable[Validator] = (),
        recorded_tests: Iterable[Validator] = (),
        default_search: str = "mlambda",
    ) -> None:
        self.settings = settings = settings or AmbiguitySettings()
        self._search = _guarded(search or _search(settings.search or default_search, settings))
        if settings.strategy == "cascade":
            self._search = Cascade(self._search)
        self._tests: dict[str, Validator] = {}
        self._add(settings.tests, tests)
        self._acting = set(self._tests)
        self._add([name for name in settings.recorded_tests if name not in settings.tests], recorded_tests)

    def _add(self, names: Iterable[str], objects: Iterable[Validator]) -> None:
        named = [(name.rpartition(":")[2], _test(name, self.settings)) for name in names]
        for name, test in [*named, *((type(test).__name__, test) for test in objects)]:
            unique, count = name, 1
            while unique in self._tests:
                count += 1
                unique = f"{name}-{count}"
            self._tests[unique] = _guarded(test)

    def resolve(self, problem: Problem, prior: Prior | None = None, *, aided: bool = True) -> Attempt:
        """Without `aided` only the tests see the prior: for floats that already hold the INS."""
        searched = problem.with_prior(prior) if prior is not None and aided and self.settings.use_prior else problem
        attempt = Attempt(problem, prior, searched, np.zeros(len(problem), bool), reduction=self.settings.reduction)
        try:
            if not len(problem):
                raise NoSolution("there are no ambiguities")
            candidates = attempt.candidates = self._search.search(searched)
            solution = searched.solution
            attempt.verdicts = {
                name: test.check(searched, solution, candidates, prior) for name, test in self._tests.items()
            }
        except NoSolution as failure:
            attempt.reason = str(failure) or "the search found nothing"
            return attempt
        self._decide(attempt)
        return attempt

    def _decide(self, attempt: Attempt) -> None:
        votes = {name: one for name, one in attempt.verdicts.items() if name in self._acting and one.passed is not None}
        subsets = {name: one.subset for name, one in votes.items() if one.subset is not None}
        if not votes:
            attempt.reason = "no acting test applies"
        elif refusals := [name for name, one in votes.items() if not one.passed and name not in subsets]:
            attempt.reason = "failed " + ", ".join(refusals)
        else:
            attempt.accepted[:] = True
            for subset in subsets.values():
                attempt.accepted &= subset
            if subsets and not attempt.accepted.any():
                attempt.reason = "failed " + ", ".join(name for name, subset in subsets.items() if not subset.all())


def _search(name: str, settings: AmbiguitySettings) -> Search:
    box = settings.box_half_width, settings.max_box_half_width
    searches: dict[str, Search] = {
        "mlambda": Mlambda(settings.reduction, settings.max_nodes),
        "chen": Chen(*box, reduction=settings.reduction),
        "lms": Lms(*box, reduction=settings.reduction),
        "rounding": Rounding(settings.reduction),
        "bootstrapping": Bootstrapping(settings.reduction),
    }
    return searches[name] if name in searches else plugins.load(name, ["search"])


def _test(name: str, settings: AmbiguitySettings) -> Validator:
    tests: dict[str, Validator] = {
        "ratio": vector_tests.Ratio(settings.ratio_threshold),
        "ratio-ffr": vector_tests.FixedFailureRatio(settings.failure_rate),
        "f-ratio": vector_tests.FRatio(settings.f_ratio_threshold),
        "w-ratio": vector_tests.WRatio(settings.failure_rate),
        "chi-square": vector_tests.ChiSquare(settings.false_alarm),
        "success-rate": vector_tests.SuccessRate(settings.failure_rate),
        "wide-lane": signal_tests.WideLane(settings.false_alarm),
        "phase-phase": signal_tests.PhasePhase(settings.false_alarm),
        "extra-wide-lane": signal_tests.ExtraWideLane(settings.false_alarm),
        "three-phases": signal_tests.ThreePhases(settings.false_alarm),
        "leave-one-out": signal_tests.LeaveOneOut(settings.false_alarm),
        "ransac": signal_tests.Ransac(settings.false_alarm),
    }
    return tests[name] if name in tests else plugins.load(name, ["check"])


def _guarded(part: Any) -> Any:
    return part if type(part).__module__.startswith("nav.ambiguity.") else _Plugin(part)


@dataclass(frozen=True)
class _Plugin:
    """A user's search or test. Its answers are checked, and its faults are reported with their file and line."""

    part: Any

    def search(self, problem: Problem) -> Candidates:
        try:
            answer = self.part.search(problem)
            integers = np.atleast_2d(np.asarray(answer.integers if isinstance(answer, Candidates) else answer, float))
            whole = np.isfinite(integers).all() and (integers == np.rint(integers)).all()
            if integers.shape[1:] != (len(problem),) or not whole:
                raise ValueError(f"search must return rows of {len(problem)} integers")
            rivals = np.unique(integers[(integers != integers[0]).any(1)], axis=0)
            if not len(rivals):
                raise ValueError("search must return its answer and at least one other vector, for the tests")
        except (NoSolution, InputError):
            raise
        except Exception as error:
            raise plugins.fault(self.part, error) from error
        integers = np.vstack((integers[0], rivals[np.argsort(problem.cost(rivals))]))
        return Candidates(integers.astype(np.int64), problem.cost(integers))

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        try:
            answer = self.part.check(problem, solution, candidates, prior)
            if not isinstance(answer, Verdict):
                raise TypeError(f"check must return a Verdict, not {type(answer).__name__}")
            subset = None if answer.subset is None else np.asarray(answer.subset)
            if subset is not None and (subset.shape != (len(problem),) or subset.dtype != bool):
                raise ValueError(f"the verdict's subset must be {len(problem)} booleans")
            passed = None if answer.passed is None else bool(answer.passed)
            return Verdict(float(answer.statistic), float(answer.threshold), passed, subset)
        except (NoSolution, InputError):
            raise
        except Exception as error:
            raise plugins.fault(self.part, error) from error
