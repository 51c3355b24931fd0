"""Figures as the bytes of a file, drawn without showing them."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from metaformula.reports.document import FIGURE_DPI

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def image(draw: Callable[[], Axes], format: str = "png") -> bytes:
    """Black on white, whatever the user's style. The user's own figures stay as they are."""
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    current = plt.gcf() if before else None
    try:
        with plt.ioff(), plt.style.context("default"):
            figure = draw().get_figure()
            assert isinstance(figure, plt.Figure)  # type: ignore[attr-defined]
            figure.savefig(stream := io.BytesIO(), format=format, dpi=FIGURE_DPI)
    finally:
        for number in set(plt.get_fignums()) - set(before):
            plt.close(number)
        if current is not None:
            plt.figure(current)
    return stream.getvalue()
