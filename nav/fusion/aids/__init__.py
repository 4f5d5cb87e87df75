"""Aids: each turns what it knows into a residual, a Jacobian and a noise."""

from typing import Protocol

from nav.estimation import Rows
from nav.fusion.inertial import Inertial


class Aid(Protocol):
    def measure(self, vehicle: Inertial) -> Rows | None:
        """Called at each step of the filter, four times a second or more, once the attitude is known."""
