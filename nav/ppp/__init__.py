"""Precise point positioning with integer ambiguities: stations, vehicles, and the products that a network makes."""

from typing import TYPE_CHECKING, Any

from nav.ppp.comparison import errors_enu_m
from nav.ppp.network import StationDay, float_days, make_products, write_products
from nav.ppp.settings import PppSettings
from nav.ppp.station import StationSolution, solve_station
from sensors.formats.products import combine_products, read_products

if TYPE_CHECKING:
    from nav.ppp.vehicle import PreciseCorrections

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


def __getattr__(name: str) -> Any:
    """The vehicle's part is imported on first use, so that a static solution does not wait for the compiler."""
    if name != "PreciseCorrections":
        raise AttributeError(f"module 'nav.ppp' has no attribute {name!r}")
    from nav.ppp.vehicle import PreciseCorrections

    return PreciseCorrections
