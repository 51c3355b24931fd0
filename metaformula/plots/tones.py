"""Default greys that stay visible on a dark background."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

Colour = tuple[float, float, float, float]

_LUMA = (0.2126, 0.7152, 0.0722)  # what red, green and blue add to brightness
_LEAST_INK_ON_DARK = 2.0  # faint shades need about twice the ink there, to be seen as well


class Tone(str):
    """The name of a grey that is a default, and so follows the background. One that the user gives stays as it is."""


BLACK, WHITE = Tone("black"), Tone("white")


def grey(percent: float) -> Tone:
    """R's 'gray0' (black) to 'gray100' (white), as a default."""
    return Tone(f"gray{round(percent)}")


def is_dark(colour: ColorType) -> bool:
    from matplotlib.colors import to_rgb

    return bool(np.dot(_LUMA, to_rgb(colour)) < 0.5)


def tone(lightness: float) -> Colour:
    """From 0, the ink, to 1, the paper: black to white, unless the style's text is light."""
    from matplotlib import rcParams
    from matplotlib.colors import to_rgba

    if is_dark(rcParams["text.color"]):
        return (lightness, lightness, lightness, 1.0)
    paper = np.array(to_rgba(rcParams["axes.facecolor"])[:3]) * is_dark(rcParams["axes.facecolor"])
    ink = 1 - lightness**_LEAST_INK_ON_DARK
    red, green, blue = (paper + ink * (1 - paper)).tolist()
    return (red, green, blue, 1.0)


def _backdrop(ax: Axes) -> Colour | None:
    """The colour behind what is drawn in the Axes; None if it is transparent."""
    from matplotlib.colors import to_rgba

    layers = (to_rgba(ax.get_facecolor()), to_rgba(ax.figure.get_facecolor()))
    return next((layer for layer in layers if layer[3] > 0.5), None)


@contextmanager
def following(ax: Axes | None) -> Iterator[None]:
    """Draw in light ink if the user made these Axes dark without choosing a dark style."""
    from matplotlib import rc_context, rcParams

    backdrop = None if ax is None else _backdrop(ax)
    if ax is None or backdrop is None or not is_dark(backdrop) or not is_dark(rcParams["text.color"]):
        yield
        return
    if is_dark(ax.figure.get_facecolor()):
        ax.tick_params(colors="white")
        ax.spines[:].set_color("white")
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set_color("white")
    title = "white" if is_dark(ax.figure.get_facecolor()) else "black"
    with rc_context({"text.color": "white", "axes.facecolor": backdrop, "axes.titlecolor": title}):
        yield
