"""Stands between the run and a user's search or test."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np

from nav.ambiguity.problem import FloatSolution, Prior, Problem
from nav.ambiguity.protocols import Candidates, Verdict
from nav.ambiguity.reduction import NoSolution
from sensors import plugins
from sensors.errors import InputError


def guarded(part: Any) -> Any:
    return part if type(part).__module__.startswith("nav.ambiguity.") else _Guard(part)


class _Guard:
    """The part gets copies, which it may change. Its answers are checked, and its faults name their file and line."""

    def __init__(self, part: Any) -> None:
        self._part = part

    def search(self, problem: Problem) -> Candidates:
        with self._blaming():
            answer = self._part.search(_copy(problem))
            integers = np.atleast_2d(np.asarray(answer.integers if isinstance(answer, Candidates) else answer, float))
            whole = np.isfinite(integers).all() and (integers == np.rint(integers)).all()
            if integers.shape[1:] != (len(problem),) or not whole:
                raise ValueError(f"search must return rows of {len(problem)} integers")
            rivals = np.unique(integers[(integers != integers[0]).any(1)], axis=0)
            if not len(rivals):
                raise ValueError("search must return its answer and at least one other vector, for the tests")
        integers = np.vstack((integers[0], rivals[np.argsort(problem.cost(rivals))]))
        return Candidates(integers.astype(np.int64), problem.cost(integers))

    def check(self, problem: Problem, solution: FloatSolution, candidates: Candidates, prior: Prior | None) -> Verdict:
        with self._blaming():
            answer = self._part.check(_copy(problem), *deepcopy((solution, candidates, prior)))
            if not isinstance(answer, Verdict):
                raise TypeError(f"check must return a Verdict, not {type(answer).__name__}")
            subset = None if answer.subset is None else np.asarray(answer.subset)
            if subset is not None and (subset.shape != (len(problem),) or subset.dtype != bool):
                raise ValueError(f"the verdict's subset must be {len(problem)} booleans")
            passed = None if answer.passed is None else bool(answer.passed)
            return Verdict(float(answer.statistic), float(answer.threshold), passed, subset)

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except (NoSolution, InputError):
            raise
        except Exception as error:
            raise plugins.fault(self._part, error) from error


def _copy(problem: Problem) -> Problem:
    return problem.subset(np.arange(len(problem)))
