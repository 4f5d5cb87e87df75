"""Precise point positioning with integer ambiguities: station solutions, and the products that a network makes.

For a vehicle, see `nav.ppp.vehicle`.
"""

from nav.ppp.comparison import errors_enu_m
from nav.ppp.network import StationDay, float_days, make_products
from nav.ppp.settings import PppSettings
from nav.ppp.station import StationSolution, solve_station

__all__ = [
    "PppSettings",
    "StationDay",
    "StationSolution",
    "errors_enu_m",
    "float_days",
    "make_products",
    "solve_station",
]
