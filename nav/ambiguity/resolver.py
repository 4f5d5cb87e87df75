"""Search, then validate: from a problem to an attempt."""

from collections.abc import Iterable

import numpy as np

from nav.ambiguity import signal_tests, vector_tests
from nav.ambiguity.attempt import Attempt
from nav.ambiguity.box import Chen, Lms
from nav.ambiguity.cascade import Cascade
from nav.ambiguity.guard import guarded
from nav.ambiguity.problem import Prior, Problem
from nav.ambiguity.protocols import Search, Validator
from nav.ambiguity.reduction import NoSolution
from nav.ambiguity.searches import Bootstrapping, Mlambda, Rounding
from nav.ambiguity.settings import AmbiguitySettings
from sensors import plugins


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
        self._search = guarded(search or _search(settings.search or default_search, settings))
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
            self._tests[unique] = guarded(test)

    def resolve(self, problem: Problem, prior: Prior | None = None, *, aided: bool = True) -> Attempt:
        """Without `aided` only the tests see the prior: for floats that already hold the INS."""
        searched = problem.with_prior(prior) if prior is not None and aided and self.settings.use_prior else problem
        attempt = Attempt(problem, prior, searched, np.zeros(len(problem), bool), _reduction=self.settings.reduction)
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
    searches: dict[str, Search] = {
        "mlambda": Mlambda(settings.reduction),
        "chen": Chen(settings.box_half_width, reduction=settings.reduction),
        "lms": Lms(settings.box_half_width, reduction=settings.reduction),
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
