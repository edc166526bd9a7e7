"""The works that the methods cite, by the words that cite them."""

from __future__ import annotations

REFERENCES = {
    "Aalen and Johansen 1978": (
        "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous Markov chains "
        "based on censored observations. Scand J Stat 1978;5:141-150."
    ),
    "Bebu and Lachin 2016": (
        "Bebu I, Lachin JM. Large sample inference for a win ratio analysis of a composite outcome "
        "based on prioritized components. Biostatistics 2016;17:178-187."
    ),
    "Buyse 2010": (
        "Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample "
        "problem. Stat Med 2010;29:3245-3257."
    ),
    "Carpenter et al. 2013": (
        "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol "
        "deviation. J Biopharm Stat 2013;23:1352-1371."
    ),
    "Dong et al. 2018": (
        "Dong G, Qiu J, Wang D, Vandemeulebroecke M. The stratified win ratio. J Biopharm Stat "
        "2018;28:778-796."
    ),
    "Dong et al. 2020": (
        "Dong G, Mao L, Huang B, et al. The inverse-probability-of-censoring weighting (IPCW) "
        "adjusted win ratio statistic: an unbiased estimator in the presence of independent "
        "censoring. J Biopharm Stat 2020;30:882-899."
    ),
    "Finkelstein and Schoenfeld 1999": (
        "Finkelstein DM, Schoenfeld DA. Combining mortality and longitudinal measures in clinical "
        "trials. Stat Med 1999;18:1341-1354."
    ),
    "Ghosh and Lin 2000": (
        "Ghosh D, Lin DY. Nonparametric analysis of recurrent events and death. Biometrics "
        "2000;56:554-562."
    ),
    "ICH 2019": (
        "International Council for Harmonisation. E9(R1): Addendum on estimands and sensitivity "
        "analysis in clinical trials. 2019."
    ),
    "Karpefors et al. 2023": (
        "Karpefors M, Lindholm D, Gasparyan SB. The maraca plot: a novel visualization of "
        "hierarchical composite endpoints. Clin Trials 2023;20:84-88."
    ),
    "Koch et al. 1998": (
        "Koch GG, Tangen CM, Jung JW, Amara IA. Issues for covariance analysis of dichotomous and "
        "ordered categorical data from randomized clinical trials and non-parametric strategies "
        "for addressing them. Stat Med 1998;17:1863-1892."
    ),
    "Lan and DeMets 1983": (
        "Lan KKG, DeMets DL. Discrete sequential boundaries for clinical trials. Biometrika "
        "1983;70:659-663."
    ),
    "Li et al. 2018": (
        "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am "
        "Stat Assoc 2018;113:390-400."
    ),
    "Lin et al. 2000": (
        "Lin DY, Wei LJ, Yang I, Ying Z. Semiparametric regression for the mean and rate "
        "functions of recurrent events. J R Stat Soc B 2000;62:711-730."
    ),
    "Mao 2023": "Mao L. On restricted mean time in favor of treatment. Biometrics 2023;79:61-72.",
    "Mao and Wang 2021": (
        "Mao L, Wang T. A class of proportional win-fractions regression models for composite "
        "outcomes. Biometrics 2021. doi:10.1111/biom.13382."
    ),
    "Matsouaka 2022": (
        "Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med "
        "Res 2022;31:1423-1438."
    ),
    "Matsouaka and Coles, preprint": (
        "Matsouaka RA, Coles A. Robust statistical inference for the matched net benefit and the "
        "matched win ratio using prioritized composite endpoints. Preprint of the paper above."
    ),
    "Pocock et al. 2012": (
        "Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of "
        "composite endpoints in clinical trials based on clinical priorities. Eur Heart J "
        "2012;33:176-182."
    ),
    "Rosenbaum 2002": "Rosenbaum PR. Observational Studies. 2nd ed. New York: Springer; 2002.",
    "Rubin 1987": (
        "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987."
    ),
    "Schemper and Smith 1996": (
        "Schemper M, Smith TL. A note on quantifying follow-up in studies of failure time. Control "
        "Clin Trials 1996;17:343-346."
    ),
    "Slud and Wei 1982": (
        "Slud E, Wei LJ. Two-sample repeated significance tests based on the modified Wilcoxon "
        "statistic. J Am Stat Assoc 1982;77:862-868."
    ),
}


def cited_in(text: str) -> list[str]:
    """Return the works that a text cites."""
    return [work for key, work in REFERENCES.items() if key in text]
