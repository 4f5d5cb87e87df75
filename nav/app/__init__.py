"""Commands, report and batch: the only part that prints."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nav.app.report import write_comparison, write_report

__all__ = ["write_comparison", "write_report"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `lanefix --help` does not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'nav.app' has no attribute {name!r}")
    return getattr(import_module("nav.app.report"), name)
