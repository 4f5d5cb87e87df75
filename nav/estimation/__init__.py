"""The estimation core: named states that come and go, robust updates, marginalisation and the smoother.

It knows no sensor. Every mode (inertial, GNSS-only, PPP) is a `Filter` with other states and other `Rows`.
"""

from nav.estimation.filter import Filter
from nav.estimation.smoother import Smoother, revise
from nav.estimation.steps import Belief
from nav.estimation.update import Fit, Rows

__all__ = ["Belief", "Filter", "Fit", "Rows", "Smoother", "revise"]
