"""A valid value, other than the default, for the arguments that mean the same in many functions."""

import matplotlib.pyplot as plt
import numpy as np
from arguments.calls import Fresh


def scaled(x, targs=2):
    return x * targs


def own_axes(count=1):
    return plt.subplots(1, count, num="the user's")[1]


def each(names, value):
    return dict.fromkeys(names.split(), value)


# A call that lets `targs` be tried passes `transf=scaled`.
SHARED = {
    # rows and models
    **each("subset include", "id != 2"),
    **each("weights W userweights", "w"),
    **each("mods scale mean_mods var_mods sel_mods sel_zero_mods", "~ z"),
    **each("cluster studynum group", "lab"),
    **each("ni N", "ni"),
    "slab": "name",
    "btt": 2,
    "att": 2,
    "coefs": 2,
    "tau2": 0.05,
    "rho": 0.3,
    "add": 0.25,
    "to": "all",
    "var_names": ("effect", "variance"),
    "control": {"maxiter": 500},
    # inference and printing
    **each("level conf_level", 0.8),
    "alpha": 0.2,
    "vcov": "CR1",
    "digits": 1,
    **each("transf atransf", np.exp),
    "targs": 3,
    "adjustment_method": "bonferroni",
    # long runs
    "seed": 2,
    **each("n_jobs ncpus", 2),
    "parallel": "snow",
    "progbar": True,
    **each("future_args future_f_args", {"future.seed": True}),
    # figures
    "ax": Fresh(own_axes),
    **each("xlim ylim zlim alim lim", (-4, 9)),
    **each("olim clim predlim", (0.1, 0.4)),
    **each("at atz aty", [0, 0.3, 0.5]),
    **each("xlab ylab zlab main mlab title caption", "Some words"),
    **each("col bg border back hlines lcol colout colci colshade color fill boot_color", "red"),
    **each("est_col ci_col pi_col colerrorbar colpoint colpoly", "red"),
    **each("cex cex_lab cex_axis efac psize lwd labsize", 1.7),
    **each("pch pch_fill", 17),
    **each("refline refline2 refline_pos", 0.15),
    "lty": "dotdash",
    "plim": (1, 2),
    "fonts": "serif",
    "label": "all",
    "transfm": "tanh",
    "point_size": (2, 6),
    **each("legend_pos k_pos", "none"),
}
