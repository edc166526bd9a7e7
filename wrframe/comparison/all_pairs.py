"""Every treated patient against every control."""

from __future__ import annotations

import pandas as pd

from wrframe.comparison.adjustments import MAX_PAIRS
from wrframe.comparison.all_pairs_design import AllPairsDesign
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.core import arguments
from wrframe.core.arrays import Labels, Names
from wrframe.endpoints.hierarchy import Endpoints, hierarchy


def all_pairs(
    df: pd.DataFrame,
    endpoints: Endpoints,
    arm: str,
    *,
    treated: Labels,
    control: Labels = None,
    strata: Names | None = None,
    weights: str = "cmh",
    id: str | None = None,
    max_pairs: float = MAX_PAIRS,
    horizon: float | None = None,
    censoring: str = "gehan",
    adjust: Names = (),
    patient_weights: str | None = None,
    cluster: str | None = None,
    imputation: str | None = None,
    censoring_covariates: Names | None = None,
) -> AllPairs:
    """Compare every treated patient with every control: the unmatched analysis.

    The options work in any combination.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    endpoints : list
        The most important first. A string stands for ``TimeToEvent(string)``.
    arm : str
        The column that holds the arm.
    treated, control : label or list of labels
        A list pools arms. `control` may be left out when only one other label exists.
    strata : str or list of str, optional
        Columns within whose groups the patients are compared.
    weights : {"cmh", "pairs", "equal"}, default "cmh"
        A stratum's weight: n_t n_c / (n_t + n_c), n_t n_c, or 1.
    id : str, optional
        The patient's id; by default the column ``id``, if there is one. No id may occur twice,
        unless it is also the `cluster`, as for two eyes.
    max_pairs : float, default 1e12
        More pairs than this are refused.
    horizon : float, optional
        Cuts every time-to-event and recurrent endpoint. An endpoint's own earlier horizon holds.

        .. versionadded:: 0.2
    censoring : {"gehan", "ipcw"}, default "gehan"
        Gehan's rule passes a pair that censoring leaves open down to the next endpoint. Inverse
        probability of censoring weights estimate what full follow-up to the `horizon` would have
        shown; use them when many are censored before it. The first endpoint must be a time to
        event.

        .. versionadded:: 0.2
    adjust : str or list of str, optional
        Baseline covariates, for Koch's adjustment. It narrows the interval of a randomized trial,
        and is no remedy for confounding.

        .. versionadded:: 0.2
    patient_weights : str, optional
        A column of weights, such as that of `propensity_weights`. They are taken as known.

        .. versionadded:: 0.2
    cluster : str, optional
        A column that groups patients who are not independent, such as a randomized clinic. If it is
        also the `strata`, as in a series of N-of-1 trials, the strata are the independent units.

        .. versionadded:: 0.2
    imputation : str, optional
        A column that numbers stacked, completed data sets, which Rubin's rules combine.

        .. versionadded:: 0.2
    censoring_covariates : str or list of str, optional
        With IPCW, baseline columns on which drop-out depends. Each arm has a Cox model of being
        censored, and a missing value takes the mean.

        .. versionadded:: 0.4

    Returns
    -------
    AllPairs

    Raises
    ------
    DataError
        If an arm is empty, an id repeats, IPCW cannot reach the horizon, a weight is negative,
        covariates are collinear or too many, or imputations hold different patients.

    See Also
    --------
    compare : The matched analysis.
    win_regression : The win ratio between patients of equal risk.
    propensity_weights : Weights for an observational study.

    Notes
    -----
    The strata's `weights` are those of Cochran, Mantel and Haenszel, which suit most trials; in
    proportion to the pairs, which favours large strata; or equal.

    References
    ----------
    - Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample problem.
      Stat Med 2010;29:3245-3257.
    - Bebu I, Lachin JM. Large sample inference for a win ratio analysis of a composite outcome
      based on prioritized components. Biostatistics 2016;17:178-187.
    - Dong G, Qiu J, Wang D, Vandemeulebroecke M. The stratified win ratio. J Biopharm Stat
      2018;28:778-796.
    - Dong G, Mao L, Huang B, et al. The inverse-probability-of-censoring weighting (IPCW) adjusted
      win ratio statistic: an unbiased estimator in the presence of independent censoring. J
      Biopharm Stat 2020;30:882-899.
    - Koch GG, Tangen CM, Jung JW, Amara IA. Issues for covariance analysis of dichotomous and
      ordered categorical data from randomized clinical trials and non-parametric strategies for
      addressing them. Stat Med 1998;17:1863-1892.

    Examples
    --------
    >>> colon = wr.datasets.load_colon()
    >>> result = colon.wr.all_pairs(["death", "recurrence"], "rx", treated="Lev+5FU", control="Obs")
    >>> print(result.win_ratio())
    Win ratio 1.468 (95% CI 1.170 to 1.844, u-statistic)
    """
    design = AllPairsDesign(
        endpoints=hierarchy(endpoints),
        arm=arm,
        treated=treated,
        control=control,
        id=id,
        horizon=horizon,
        strata=arguments.distinct("strata", strata),
        weights=weights,
        max_pairs=max_pairs,
        censoring=censoring,
        adjust=arguments.distinct("adjust", adjust),
        patient_weights=patient_weights,
        cluster=cluster,
        imputation=imputation,
        censoring_covariates=arguments.distinct("censoring_covariates", censoring_covariates),
    )
    return AllPairs(design.run(df))
