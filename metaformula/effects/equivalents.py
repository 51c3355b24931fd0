"""Standardized mean differences and log odds ratios, expressed as other measures."""

import numpy as np
from scipy import special

from metaformula.arguments import public
from metaformula.effects.transf import elementwise, settings_of
from metaformula.hints import Matrix, Numbers, Shaped, TransformArguments


@public
def transf_dtou1(xi: Numbers | Matrix) -> Shaped:
    """Cohen's U1 of a standardized mean difference: the share of two normals that does not overlap.

    Examples
    --------
    >>> round(mf.transf_dtou1(0.5), 4)
    0.3297
    """
    return elementwise(lambda x: 2 - 1 / special.ndtr(np.abs(x) / 2), xi)


@public
def transf_dtou2(xi: Numbers | Matrix) -> Shaped:
    """Cohen's U2 of a standardized mean difference.

    Examples
    --------
    >>> round(mf.transf_dtou2(0.5), 4)
    0.5987
    """
    return elementwise(lambda x: special.ndtr(x / 2), xi)


@public
def transf_dtou3(xi: Numbers | Matrix) -> Shaped:
    """Cohen's U3 of a standardized mean difference: the share of one group above the other's mean.

    Examples
    --------
    >>> round(mf.transf_dtou3(0.5), 4)
    0.6915
    """
    return elementwise(lambda x: special.ndtr(x), xi)


@public
def transf_dtocles(xi: Numbers | Matrix) -> Shaped:
    """The common language effect size of a standardized mean difference (McGraw and Wong, 1992).

    Examples
    --------
    >>> round(mf.transf_dtocles(0.5), 4)
    0.6382
    """
    return elementwise(lambda x: special.ndtr(x / np.sqrt(2)), xi)


@public
def transf_dtobesd(xi: Numbers | Matrix) -> Shaped:
    """The binomial effect size display of a standardized mean difference (Rosenthal and Rubin, 1982).

    Examples
    --------
    >>> round(mf.transf_dtobesd(0.5), 4)
    0.6213
    """
    return elementwise(lambda x: 0.5 + x / np.sqrt(x**2 + 4) / 2, xi)


@public
def transf_logortord(xi: Numbers | Matrix, pc: Numbers) -> Shaped:
    """The risk difference of a log odds ratio, at the control risk `pc`.

    Examples
    --------
    >>> round(mf.transf_logortord(0.5, 0.2), 4)
    0.0919
    """
    return elementwise(lambda x, p: special.expit(x + special.logit(p)) - p, xi, pc=pc)


@public
def transf_logortorr(xi: Numbers | Matrix, pc: Numbers) -> Shaped:
    """The risk ratio of a log odds ratio, at the control risk `pc`.

    Examples
    --------
    >>> round(mf.transf_logortorr(0.5, 0.2), 4)
    1.4594
    """
    return elementwise(lambda x, p: 1 / (p + (1 - p) * np.exp(-x)), xi, pc=pc)


@public
def transf_dtomd(xi: Numbers | Matrix, targs: TransformArguments) -> Shaped:
    """The mean difference of a standardized one, at the standard deviation `targs['sd']`.

    Examples
    --------
    >>> round(mf.transf_dtomd(0.5, {"sd": 15}), 4)
    7.5
    """
    return elementwise(np.multiply, xi, sd=settings_of(targs, "sd")["sd"])


@public
def transf_dtorpb(xi: Numbers | Matrix, n1i: Numbers | None = None, n2i: Numbers | None = None) -> Shaped:
    """The point-biserial correlation of a standardized mean difference; without sizes, for large equal groups.

    Examples
    --------
    >>> round(mf.transf_dtorpb(0.5, 20, 30), 4)
    0.2425
    """
    if n1i is None and n2i is None:
        return elementwise(lambda d: d / np.sqrt(d**2 + 4), xi)
    return elementwise(lambda d, n1, n2: d / np.sqrt(d**2 + (n1 + n2 - 2) * (1 / n1 + 1 / n2)), xi, n1i=n1i, n2i=n2i)
