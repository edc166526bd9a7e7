"""Simulated patient-level trial data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from wrframe.core import arguments
from wrframe.core.arrays import Names
from wrframe.frame import Frame
from wrframe.planning.design import TrialDesign


def simulate_trial(
    n_patients: int,
    *,
    hazards: Mapping[str, float] | None = None,
    hazard_ratios: Mapping[str, float] | float = 1.0,
    fatal: Names | None = None,
    recurrent: Names = (),
    scores: Mapping[str, float | Mapping[str, float]] | None = None,
    covariates: Mapping[str, float] | None = None,
    frailty: float = 0.0,
    allocation: float = 1.0,
    accrual: float = 1.0,
    follow_up: float = 2.0,
    dropout: float = 0.0,
    seed: int = 0,
    binary: Mapping[str, Mapping[str, float]] | None = None,
    ordinal: Mapping[str, Mapping[str, Any]] | None = None,
    strata: Mapping[str, Mapping[Any, Mapping[str, float]]] | None = None,
    delay: float = 0,
) -> Frame:
    """Simulate a randomized trial with constant hazards.

    Times and rates share one unit of your choice; the defaults read as years.

    Parameters
    ----------
    n_patients : int
        In both arms together.
    hazards : dict, default {"death": 0.1, "hospitalisation": 0.3}
        Each endpoint's event rate for a control with average covariates.
    hazard_ratios : dict or float, default 1
        Treated against control, per endpoint or for all, given the covariates and the frailty.
    fatal : str or list of str, optional
        The endpoints that end follow-up; by default ``death``, if there is one.
    recurrent : str or list of str, optional
        The endpoints that can happen again. They also get ``_times`` and ``_followup``.
    scores : dict, optional
        Normal outcomes, each in its own units, as ``{"kccq": {"difference": 5, "sd": 20}}``, with
        the control ``mean`` if it is not 0. A plain number is a difference where the SD is 1.
        A score, binary or ordinal outcome may have a ``visit``, a time: it is then missing for a
        patient whose follow-up ends before that. It may have a ``correlation`` with the patient's
        risk, on the scale of normal scores: it is negative if sicker patients have lower values.
    covariates : dict, default {"x1": 1.5, "x2": 1.5}
        Independent standard normal covariates, each with its hazard ratio per standard deviation.
    frailty : float, default 0
        The variance of an unobserved gamma factor, of mean 1, on all of a patient's hazards. It
        correlates the endpoints, and draws the observed hazard ratios toward 1.
    allocation : float, default 1
        Treated patients per control.
    accrual, follow_up : float, default 1 and 2
        Patients enter evenly over `accrual`, and the trial ends `follow_up` after that.
    dropout : float, default 0
        The rate of loss to follow-up.
    seed : int, default 0
    binary : dict, optional
        Outcomes of 0 or 1, each with the chance of a 1 in each arm, as
        ``{"response": {"control": 0.3, "treated": 0.45}}``.

        .. versionadded:: 0.2
    ordinal : dict, optional
        Outcomes with categories, each with their ``order`` and their chances in each arm, as
        ``{"class": {"order": ["III", "II"], "control": [0.6, 0.4], "treated": [0.5, 0.5]}}``.

        .. versionadded:: 0.2
    strata : dict, optional
        Factors within whose levels the arms are balanced, each level with its ``share`` and its
        ``relative_hazard``, as ``{"sex": {"F": {"share": 0.4, "relative_hazard": 0.8}, ...}}``.

        .. versionadded:: 0.4
    delay : float, default 0
        The time from entry before the hazard ratios apply. Scores differ as they are given.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        ``id``, ``trt`` (1 treated, 0 control), ``entry``, the covariates, the scores, and
        ``<name>_time`` and ``<name>_event``, with times counted from entry.

    Examples
    --------
    >>> trial = wr.simulate_trial(300, hazard_ratios={"death": 0.7}, allocation=2)
    >>> trial.trt.value_counts().to_dict()
    {1: 200, 0: 100}
    """
    model = {name: value for name, value in locals().items() if name != "seed"}
    return TrialDesign.check(**model).draw(arguments.whole("seed", seed))


def model_of(n_patients: int, keywords: Mapping[str, Any]) -> TrialDesign:
    """Check some of the keywords of `simulate_trial`, and fill in the rest."""
    defaults = dict(simulate_trial.__kwdefaults__ or {})
    del defaults["seed"]
    arguments.known_keys("the design", keywords, defaults)
    return TrialDesign.check(n_patients, **{**defaults, **keywords})
