"""Pages that show a run, or compare several, offline in a browser."""

from nav.app.report.comparison import write_comparison

__all__ = ["write_comparison"]
