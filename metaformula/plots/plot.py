"""`plot`, which draws whichever result it is given."""

import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from metaformula.arguments import public
from metaformula.arrays import Array
from metaformula.bootstrap.wald import BootstrapTest
from metaformula.diagnostics.influence import Influence
from metaformula.errors import MetaformulaError, suggestion
from metaformula.heterogeneity.profile import Profile, Profiles
from metaformula.hypotheses.conf_region import ConfRegion
from metaformula.plots import diagnostics, hypotheses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES: dict[type, Callable[..., Any]] = {
    Profile: diagnostics.profiles,
    Profiles: diagnostics.profiles,
    Influence: diagnostics.influence,
    ConfRegion: hypotheses.region,
    BootstrapTest: hypotheses.bootstrap,
}


@public
def plot(x: object, *, ax: "Axes | Sequence[Axes] | Array | None" = None, **options: Any) -> "Axes | Array":
    """Draw a result, and return its Axes, or an array of them if it takes several panels.

    Parameters
    ----------
    x
        The result of `profile`, `influence`, `conf_region` or `Wald_test_cwb`.
    ax
        The Axes to draw in, one for each panel.
    **options
        For a profile: `xlim`, `ylim`, `xlab`, `ylab`, `main`, `pch`, `refline`, and `cline` (True or a level) for
        the cut-off of the likelihood interval.
        For influence measures: `plotinf` and `plotdfbs` (True, False or panel numbers from 1), `logcov`,
        `slab_style` (1 for numbers, 2 for labels, 3 for short labels), `pch`, `bg`, `bg_infl`.
        For a confidence region: `xlim`, `ylim`, `xlab`, `ylab`, `main`, `col`, `lty`, `label`, `legend`. Several
        regions can share one Axes.
        For a bootstrap test: `xlim`, `xlab`, `ylab`, `main`, `fill`, `bins`, `legend`.

    Examples
    --------
    >>> res = mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))
    >>> mf.plot(mf.profile(res), cline=True).get_xlabel()
    'τ²'
    >>> len(mf.plot(mf.influence(res)))
    8
    """
    draw = next((figure for kind, figure in _FIGURES.items() if isinstance(x, kind)), None)
    if draw is None:
        raise MetaformulaError(
            f"plot() draws the result of profile(), influence(), conf_region() or Wald_test_cwb(), not a "
            f"{type(x).__name__}. For a fit or a cumulative analysis, see forest(), funnel(), regplot() and orchard()."
        )
    known = list(inspect.signature(draw).parameters)[2:]
    options = {key.replace(".", "_"): value for key, value in options.items()}
    for key in options:
        if key not in known:
            raise MetaformulaError(f"plot() of this result does not implement '{key}'. {suggestion(key, known)}")
    return draw(x, ax, **options)
