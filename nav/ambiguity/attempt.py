"""What became of one problem."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nav.ambiguity.problem import Prior, Problem
from nav.ambiguity.protocols import Candidates, Verdict
from nav.ambiguity.reduction import NoSolution, Reduced, Reduction
from nav.ambiguity.vector_tests import quotient
from sensors.arrays import Bools, Ints


@dataclass(eq=False)
class Attempt:
    """One search and its validation, accepted or not."""

    problem: Problem
    """As given, without the prior."""
    prior: Prior | None
    """The INS's position, which the tests saw."""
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
    time_ns: int | None = None
    """The epoch's GPS time, in an attempt that was stored."""
    _reduction: Reduction = "lambda"

    @property
    def aided(self) -> bool:
        """Whether the prior aided the search."""
        return self.searched is not self.problem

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
        """The second cost over the best. NaN without candidates."""
        return math.nan if self.candidates is None else quotient(self.candidates)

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
            return self.searched.reduced(method=self._reduction) if len(self.problem) else None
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
