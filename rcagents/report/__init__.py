"""Self-contained pages: a run's report, the search for a radius, and methods side by side."""

from rcagents.report.run import write_report
from rcagents.report.tuning import write_tuning

__all__ = ["write_report", "write_tuning"]
