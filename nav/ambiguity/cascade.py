"""The cascade: extra-wide lanes, then wide lanes given those, then the carriers given both."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nav.ambiguity.combinations import align_bands
from nav.ambiguity.problem import Problem
from nav.ambiguity.protocols import Candidates, Search
from nav.ambiguity.reduction import NoSolution
from nav.ambiguity.searches import with_rival
from sensors.arrays import Floats, Ints

_EXTRA_WIDE_M = 2.0  # a lane at least this long is extra-wide


@dataclass(frozen=True)
class Cascade:
    """Runs `stage` on each kind of lane in turn. With one band it is that search itself.

    No stage revisits an earlier one's choice. Each stage's runner-up is completed by the later ones and stands as a
    rival, so that a doubtful wide lane shows in the ratio.
    """

    stage: Search

    def search(self, problem: Problem) -> Candidates:
        if not np.isfinite(problem.floats).all():
            raise NoSolution("the problem is not finite")
        matrix, sizes = lanes(problem)
        if len(sizes) == 1:
            return self.stage.search(problem)
        back = np.rint(np.linalg.inv(matrix)).T
        found = np.array(self._descend(problem.transformed(matrix), sizes, rivals=True)) @ back.astype(np.int64)
        return with_rival(problem, found, back if problem.covariance is None else problem.reduced().basis)

    def _descend(self, problem: Problem, sizes: list[int], rivals: bool) -> list[Ints]:
        first = np.arange(sizes[0])
        choices = self.stage.search(problem.subset(first)).integers[: 2 if rivals else 1]
        if len(sizes) == 1:
            return list(choices)
        found: list[Ints] = []
        for rank, choice in enumerate(choices):
            try:
                rest = self._descend(problem.given(first, choice), sizes[1:], rivals and rank == 0)
            except NoSolution:  # under a wrong lane no carrier fits, and an exact search may give up
                if rank == 0:
                    raise
                continue
            found += [np.concatenate((choice, tail)) for tail in rest]
        return found


def lanes(problem: Problem) -> tuple[Floats, list[int]]:
    """The unimodular matrix from ambiguities to (extra-wide lanes, wide lanes, carriers), and each stage's size."""
    matrix, pairs = align_bands(problem)
    per_metre = 1.0 / problem.wavelengths_m
    stages: list[list[Floats]] = [[], [], []]
    extra_wide, wide, carriers = stages
    for rows in pairs.values():
        carriers.append(matrix[rows[0]])
        for high, low in pairwise(rows):
            is_extra_wide = (per_metre[high] - per_metre[low]) * _EXTRA_WIDE_M <= 1.0
            (extra_wide if is_extra_wide else wide).append(matrix[high] - matrix[low])
    return np.array(extra_wide + wide + carriers), [len(stage) for stage in stages if stage]
