"""Precise point positioning with integer ambiguities: stations, vehicles, and the products that a network makes."""

from nav.ppp.comparison import errors_enu_m
from nav.ppp.network import StationDay, float_days, make_products, write_products
from nav.ppp.settings import PppSettings
from nav.ppp.station import StationSolution, solve_station
from nav.ppp.vehicle import PreciseCorrections
from sensors.formats.products import combine_products, read_products

__all__ = [
    "PppSettings",
    "PreciseCorrections",
    "StationDay",
    "StationSolution",
    "combine_products",
    "errors_enu_m",
    "float_days",
    "make_products",
    "read_products",
    "solve_station",
    "write_products",
]
