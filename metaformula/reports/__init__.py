"""From a fit to the paper: tables as journals print them, and whole reports."""

from metaformula.reports.report import report, reporter
from metaformula.reports.summary_table import summary_table

__all__ = ["report", "reporter", "summary_table"]
