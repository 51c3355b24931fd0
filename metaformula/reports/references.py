"""The works that a report can cite, and which of them a text does."""

import re

from metaformula.models.description import series

WORKS = (
    "Bell, R. M., & McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression with multi-stage "
    "samples. Survey Methodology, 28(2), 169–181.",
    "Borenstein, M., Hedges, L. V., Higgins, J. P. T., & Rothstein, H. (2009). Introduction to meta-analysis. Wiley. "
    "https://doi.org/10.1002/9780470743386",
    "Citkowicz, M., & Vevea, J. L. (2017). A parsimonious weight function for modeling publication bias. "
    "Psychological Methods, 22(1), 28–41. https://doi.org/10.1037/met0000119",
    "Cochran, W. G. (1954). The combination of estimates from different experiments. Biometrics, 10(1), 101–129. "
    "https://doi.org/10.2307/3001666",
    "DerSimonian, R., & Kacker, R. (2007). Random-effects model for meta-analysis of clinical trials: An update. "
    "Contemporary Clinical Trials, 28(2), 105–114. https://doi.org/10.1016/j.cct.2006.04.004",
    "DerSimonian, R., & Laird, N. (1986). Meta-analysis in clinical trials. Controlled Clinical Trials, 7(3), "
    "177–188. https://doi.org/10.1016/0197-2456(86)90046-2",
    "Duval, S. J., & Tweedie, R. L. (2000). Trim and fill: A simple funnel-plot-based method of testing and adjusting "
    "for publication bias in meta-analysis. Biometrics, 56(2), 455–463. "
    "https://doi.org/10.1111/j.0006-341x.2000.00455.x",
    "Egger, M., Davey Smith, G., Schneider, M., & Minder, C. (1997). Bias in meta-analysis detected by a simple, "
    "graphical test. British Medical Journal, 315(7109), 629–634. https://doi.org/10.1136/bmj.315.7109.629",
    "Hedges, L. V. (1983). A random effects model for effect sizes. Psychological Bulletin, 93(2), 388–395. "
    "https://doi.org/10.1037/0033-2909.93.2.388",
    "Hedges, L. V., Tipton, E., & Johnson, M. C. (2010). Robust variance estimation in meta-regression with dependent "
    "effect size estimates. Research Synthesis Methods, 1(1), 39–65. https://doi.org/10.1002/jrsm.5",
    "Higgins, J. P. T., & Thompson, S. G. (2002). Quantifying heterogeneity in a meta-analysis. Statistics in "
    "Medicine, 21(11), 1539–1558. https://doi.org/10.1002/sim.1186",
    "Hunter, J. E., & Schmidt, F. L. (1990). Methods of meta-analysis: Correcting error and bias in research "
    "findings. Sage.",
    "Knapp, G., & Hartung, J. (2003). Improved tests for a random effects meta-regression with a single covariate. "
    "Statistics in Medicine, 22(17), 2693–2710. https://doi.org/10.1002/sim.1482",
    "Mantel, N., & Haenszel, W. (1959). Statistical aspects of the analysis of data from retrospective studies of "
    "disease. Journal of the National Cancer Institute, 22(4), 719–748. https://doi.org/10.1093/jnci/22.4.719",
    "Mathur, M. B., & VanderWeele, T. J. (2020). Sensitivity analysis for publication bias in meta-analyses. Journal "
    "of the Royal Statistical Society, Series C, 69(5), 1091–1119. https://doi.org/10.1111/rssc.12440",
    "Morris, C. N. (1983). Parametric empirical Bayes inference: Theory and applications. Journal of the American "
    "Statistical Association, 78(381), 47–55. https://doi.org/10.2307/2287098",
    "Nakagawa, S., & Santos, E. S. A. (2012). Methodological issues and advances in biological meta-analysis. "
    "Evolutionary Ecology, 26(5), 1253–1274. https://doi.org/10.1007/s10682-012-9555-5",
    "Paule, R. C., & Mandel, J. (1982). Consensus values and weighting factors. Journal of Research of the National "
    "Bureau of Standards, 87(5), 377–385. https://doi.org/10.6028/jres.087.022",
    "Preston, C., Ashby, D., & Smyth, R. (2004). Adjusting for publication bias: Modelling the selection process. "
    "Journal of Evaluation in Clinical Practice, 10(2), 313–322. https://doi.org/10.1111/j.1365-2753.2003.00457.x",
    "Pustejovsky, J. E., Citkowicz, M., & Joshi, M. (2025). Estimation and inference for step-function selection "
    "models in meta-analysis with dependent effects. Preprint. https://doi.org/10.31222/osf.io/qg5x6_v1",
    "Pustejovsky, J. E., & Tipton, E. (2018). Small-sample methods for cluster-robust variance estimation and "
    "hypothesis testing in fixed effects models. Journal of Business & Economic Statistics, 36(4), 672–683. "
    "https://doi.org/10.1080/07350015.2016.1247004",
    "Pustejovsky, J. E., & Tipton, E. (2022). Meta-analysis with robust variance estimation: Expanding the range of "
    "working models. Prevention Science, 23, 425–438. https://doi.org/10.1007/s11121-021-01246-3",
    "Riley, R. D., Thompson, J. R., & Abrams, K. R. (2008). An alternative model for bivariate random-effects "
    "meta-analysis when the within-study correlations are unknown. Biostatistics, 9(1), 172–186. "
    "https://doi.org/10.1093/biostatistics/kxm023",
    "Sidik, K., & Jonkman, J. N. (2005). Simple heterogeneity variance estimation for meta-analysis. Journal of the "
    "Royal Statistical Society, Series C, 54(2), 367–384. https://doi.org/10.1111/j.1467-9876.2005.00489.x",
    "Stanley, T. D., & Doucouliagos, H. (2014). Meta-regression approximations to reduce publication selection bias. "
    "Research Synthesis Methods, 5(1), 60–78. https://doi.org/10.1002/jrsm.1095",
    "Stijnen, T., Hamza, T. H., & Ozdemir, P. (2010). Random effects meta-analysis of event outcome in the framework "
    "of the generalized linear mixed model with applications in sparse data. Statistics in Medicine, 29(29), "
    "3046–3067. https://doi.org/10.1002/sim.4040",
    "Tipton, E. (2015). Small sample adjustments for robust variance estimation with meta-regression. Psychological "
    "Methods, 20(3), 375–393. https://doi.org/10.1037/met0000011",
    "Tipton, E., & Pustejovsky, J. E. (2015). Small-sample adjustments for tests of moderators and model fit using "
    "robust variance estimation in meta-regression. Journal of Educational and Behavioral Statistics, 40(6), 604–634. "
    "https://doi.org/10.3102/1076998615606099",
    "Vevea, J. L., & Hedges, L. V. (1995). A general linear model for estimating effect size in the presence of "
    "publication bias. Psychometrika, 60(3), 419–435. https://doi.org/10.1007/BF02294384",
    "Viechtbauer, W. (2010). Conducting meta-analyses in R with the metafor package. Journal of Statistical Software, "
    "36(3), 1–48. https://doi.org/10.18637/jss.v036.i03",
    "Viechtbauer, W. (2021). Median-unbiased estimators for the amount of heterogeneity in meta-analysis. European "
    "Congress of Methodology, Valencia.",
    "Viechtbauer, W., & Cheung, M. W.-L. (2010). Outlier and influence diagnostics for meta-analysis. Research "
    "Synthesis Methods, 1(2), 112–125. https://doi.org/10.1002/jrsm.11",
    "Yusuf, S., Peto, R., Lewis, J., Collins, R., & Sleight, P. (1985). Beta blockade during and after myocardial "
    "infarction: An overview of the randomized trials. Progress in Cardiovascular Diseases, 27(5), 335–371. "
    "https://doi.org/10.1016/s0033-0620(85)80003-7",
)


def _citation(work: str) -> str:
    """A pattern for 'A and B (2000)', 'A and B, 2000' and, with three authors or more, 'A et al., 2000'."""
    authors, year = re.split(r" \((\d{4})\)", work)[:2]
    surnames = re.findall(r"(?:^|, (?:& )?)([^,.&]{2,}), [A-Z]\.", authors)
    forms = [series(surnames), *[f"{surnames[0]} et al."] * (len(surnames) > 2)]
    return rf"(?<!and )\b({'|'.join(map(re.escape, forms))})(, | \(){year}"


def cited_in(text: str) -> list[str]:
    return [work for work in WORKS if re.search(_citation(work), text)]
