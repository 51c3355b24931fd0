"""The one call to tabulate."""

from collections.abc import Callable

from metaformula.reports.document import Tabular


def lay_out(table: Tabular, style: str, escape: Callable[[str], str]) -> str:
    """In one of tabulate's styles. Cells are never read as numbers, so a label such as '1e3' or '007' stays."""
    from tabulate import tabulate

    rows = [[escape(cell) for cell in row] for row in table.rows]
    headings = [escape(heading) for heading in table.headings]
    return str(tabulate(rows, headings, style, disable_numparse=True, colalign=table.alignment if rows else None))
