"""The kinds of study summary that measures are computed from. The texts are Markdown, for the manual."""

from typing import NamedTuple


class Design(NamedTuple):
    title: str
    inputs: str


_TABLE = "The totals `n1i` and `n2i` of the two rows can replace `bi` and `di`."

TWO_MEANS = Design(
    "Two groups: means",
    "The means `m1i` and `m2i` ($m_1$, $m_2$), the standard deviations `sd1i` and `sd2i` ($s_1$, $s_2$), and the sizes "
    "`n1i` and `n2i`. Where the table says so, a row without means can give Cohen's d as `di`, a t statistic as "
    "`ti`, its two-sided p-value with the effect's sign as `pi`, or a point-biserial correlation as `ri`.",
)
SUPERIORITY = Design(
    "Two groups: ranks",
    "The reported value `ai`, and the sizes `n1i` and `n2i`. With `vtype='LS2'`, `mi` can give the share of ties.",
)
TWO_RISKS = Design(
    "Two groups: risks",
    "The counts with and without the event: `ai` and `bi` ($a$, $b$) in group 1, and `ci` and `di` ($c$, $d$) in "
    f"group 2. {_TABLE} The risks are $p_1$ and $p_2$.",
)
TWO_RATES = Design(
    "Two groups: rates",
    "The events `x1i` and `x2i`, and the person-times `t1i` and `t2i`. The rates are $r_1$ and $r_2$.",
)
CHANGE = Design(
    "Change and matched pairs: means",
    "The means `m1i` and `m2i` ($m_1$, $m_2$), the standard deviations `sd1i` and `sd2i` ($s_1$, $s_2$), the "
    "correlation `ri` ($r$) of the two measurements, and the number of pairs `ni`.",
)
PAIRED_TABLE = Design(
    "Change and matched pairs: risks",
    "The numbers of pairs with the event both times, `ai` ($a$); only the first time, `bi` ($b$); only the second "
    "time, `ci` ($c$); and never, `di` ($d$). Their sum is $n$.",
)
PAIRED_MARGINS = Design(
    "Change and matched pairs: margins only",
    "The counts with and without the event: `ai` and `bi` ($a$, $b$) the first time, and `ci` and `di` ($c$, $d$) the "
    "second. Also the phi coefficient `ri` of the pairs, or the share `pi` of pairs with the event both times.",
)
CORRELATION = Design(
    "Association: correlations",
    "The correlation `ri` ($r$) and the sample size `ni` ($n$). A row without `ri` can give its t statistic as `ti`, "
    "or the two-sided p-value with the correlation's sign as `pi`.",
)
CROSS_TABLE = Design(
    "Association: two binary variables",
    f"The cells `ai`, `bi`, `ci` and `di` ($a$, $b$, $c$, $d$) of a two-by-two table, row by row. {_TABLE}",
)
PARTIAL = Design(
    "Association: one predictor of a regression",
    "The predictor's t statistic `ti` ($t$), the number of predictors `mi` ($m$) and the sample size `ni` ($n$). The "
    "signed p-value `pi`, or the correlation itself as `ri`, can replace `ti`.",
)
REGRESSION = Design(
    "Association: a whole regression",
    "The coefficient of determination `r2i`, the number of predictors `mi` and the sample size `ni`. The model's F "
    "statistic `fi`, or its p-value `pi`, can replace `r2i`. No value is negative, so a test against 0 means nothing.",
)
MEAN = Design("One group: means", "The mean `mi` ($m$), the standard deviation `sdi` ($s$) and the sample size `ni`.")
PROPORTION = Design(
    "One group: proportions",
    "The events `xi` ($x$), and the sample size `ni` ($n$) or the non-events `mi`. The proportion is $p$.",
)
RATE = Design("One group: rates", "The events `xi` ($x$) and the person-time `ti` ($t$).")
RELIABILITY = Design(
    "One group: reliability", r"Cronbach's alpha `ai` ($\alpha$), the number of items `mi` and the sample size `ni`."
)
GENOTYPES = Design(
    "One group: genotypes", "The homozygotes `ai` and `ci` ($a$, $c$), and the heterozygotes `bi` ($b$)."
)
GIVEN = Design(
    "Effects that are already computed",
    "The effects `yi`, with their variances `vi` or standard errors `sei`. Every other code takes these too, and then "
    "only records what the effects are.",
)

# In the manual's order.
DESIGNS = [design for design in list(globals().values()) if isinstance(design, Design)]
