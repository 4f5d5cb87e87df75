"""Pages that show a run, or compare several, offline in a browser."""

from nav.app.report.comparison import write_comparison
from nav.app.report.run import write_report

__all__ = ["write_comparison", "write_report"]
