"""The plan: an analysis written down as data."""

from __future__ import annotations

import dataclasses
import datetime
import inspect
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from wrframe.analysis.schema.data import WINDOWS_PATHS, DataSettings
from wrframe.analysis.schema.endpoints import build_endpoint, endpoint_keys
from wrframe.analysis.schema.keys import (
    blaming,
    check_arms,
    check_column_or_expression,
    check_horizons,
    check_keys,
    check_labels,
    check_sections,
    column_names,
)
from wrframe.analysis.schema.matching import check_matching
from wrframe.analysis.schema.models import (
    RegressionSettings,
    WeightingSettings,
    check_imputations,
    check_model,
)
from wrframe.analysis.schema.monitoring import check_monitoring
from wrframe.analysis.schema.sensitivity import changed_keys, check_cases
from wrframe.comparison.adjustments import MAX_PAIRS
from wrframe.comparison.all_pairs_design import AllPairsDesign
from wrframe.comparison.sequential import check_monitored
from wrframe.core import arguments
from wrframe.core.arrays import Labels, Names
from wrframe.cutting.as_of import Cutoff, check_cutoff
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import hierarchy
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, collect_warnings, few, quote, warn
from wrframe.inference.counts import SUMMARY_METHODS
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.pair_shares import refuse_whole_count_method
from wrframe.inference.set_shares import SET_METHODS, refuse_for_sets
from wrframe.inference.significance import ALTERNATIVES, DEFAULT_TEST, TESTS
from wrframe.inference.ustatistics import ALL_PAIRS_METHODS, ALL_PAIRS_TESTS
from wrframe.reading.encoding import as_utf8

_MOST_PLAN_BYTES = 1024**2
_TEXT_KEYS = (
    *("id", "pair", "matched_set", "censor_at", "entry"),
    *("title", "treated_name", "control_name", "time_unit"),
)


@dataclass(frozen=True)
class Plan:
    """A pre-specified analysis. The keywords are the keys of a plan file.

    Parameters
    ----------
    endpoints : list
        The most important first: names, endpoints, or dicts of their keywords.
    arm : str
        The column that holds the arm.
    treated, control : label or list of labels
        `control` may be left out when only one other label exists.
    id : str, optional
        The patient's id; by default the column ``id``.
    matching : dict, optional
        ``covariates`` (with ``score``, ``outcome``, ``penalizer``, ``missing``, ``splines``) or
        ``on``; then ``method``, ``caliper``, ``exact``, ``seed`` and ``ratio``, as for `match`; and
        ``adjust``, true or a score's name, for the adjusted counts of `compare`.
    pair : str, optional
        A column of existing pairs, in place of `matching`. With neither: all pairs only.
    strata, weights, max_pairs
        As for `all_pairs`.
    method, test, confidence_level
        As for `Counts.summary`. The level holds throughout, and `test` may be one for all pairs.
    randomized : bool, default True
        Whether the arms were assigned at random, as the re-randomization test needs. If not, crude
        results are marked as confounded.
    permutations, pairings : int, default 9999 and 1000
        Repeats for the re-randomization test and for the sensitivity to the pairing, in a report
        or on the command line. 0 turns one off.
    seed : int, default 0
        The seed of those two.
    data : dict, optional
        ``path``, the options of `read`, ``layout``, and that layout's reshaper's keywords;
        ``rows``, the rows of that file to keep; ``add``, a list of joins; ``derive``, new columns
        by expressions; and ``where``, the population.
    title, treated_name, control_name : str, optional
        The report's heading, and what to call the arms in place of their labels.
    horizon : float, optional
        Cuts every timed endpoint, in every analysis.

        .. versionadded:: 0.2
    time_unit : str, optional
        The unit of the times, such as ``"days"``, for tables and figures. It converts nothing.

        .. versionadded:: 0.2
    censoring, adjust, patient_weights, cluster, imputation
        As for `all_pairs`.

        .. versionadded:: 0.2
    weighting : dict, optional
        ``covariates``, ``penalizer``, ``missing`` and ``splines``, or else ``on``; then
        ``target`` and ``trim``, for propensity weights in all pairs.

        .. versionadded:: 0.2
    regression : dict, optional
        ``covariates``, for a win regression beside the arm, with the plan's strata and clusters.

        .. versionadded:: 0.2
    subgroups : str or list of str, optional
        The columns for `Analysis.subgroups`.

        .. versionadded:: 0.2
    horizons : list of float, optional
        The times for `Analysis.over_time`.

        .. versionadded:: 0.2
    file : Path, optional
        The file that the plan came from, to which its paths are relative. Not a key of that file.
    matched_set : str, optional
        A column of existing matched sets, in place of `matching` or `pair`.

        .. versionadded:: 0.3
    baseline : str or list of str, optional
        The columns of the table of baseline characteristics; by default, the plan's covariates.

        .. versionadded:: 0.3
    labels : dict, optional
        What tables and figures call each of some columns.

        .. versionadded:: 0.3
    all_pairs_method : {"u-statistic", "mover-wilson"}, default "u-statistic"
        The interval for all pairs.

        .. versionadded:: 0.3
    alternative, null : default "two-sided" and 1
        The primary test, as for `wrframe.test`. One-sided, it is judged at half of 1 less the
        confidence level.

        .. versionadded:: 0.3
    separately : bool, default False
        Also compare each label of `treated` with control, as `Analysis.arms` does.

        .. versionadded:: 0.3
    impute : list of dict, optional
        The keywords of `wrframe.impute`, less ``arm`` and ``name``. Several fill one stack.

        .. versionadded:: 0.3
    sensitivity : list of dict, optional
        The cases of `Analysis.sensitivity`.

        .. versionadded:: 0.3
    censor_at : str, optional
        A column or an expression: the time at which each patient is cut, as by `censor`.

        .. versionadded:: 0.4
    cutoff, entry, first_day : optional
        The data cut, as for `as_of`, in the plan's `time_unit`. `first_day` is 1 in the ``adtte``
        layout, and otherwise 0.

        .. versionadded:: 0.4
    monitoring : dict, optional
        ``fractions`` and ``spending``, as for `sequentially`, and the ``cutoffs`` of the looks so
        far. The plan's result is that of the last.

        .. versionadded:: 0.4
    censoring_covariates : str or list of str, optional
        As for `all_pairs`.

        .. versionadded:: 0.4
    sections : list of str or "all", optional
        The sections of a report after its first page, in place of the default ones.

        .. versionadded:: 0.4

    Examples
    --------
    >>> plan = wr.Plan(["death", "varices"], "trt", treated=1, matching={"on": "bili"})
    >>> wr.datasets.load_udca().wr.analyze(plan).pairs.wr.counts().n_pairs
    84
    """

    endpoints: Sequence[str | Endpoint | Mapping[str, Any]]
    arm: str
    _: KW_ONLY
    treated: Labels
    control: Labels = None
    id: str | None = None
    matching: Mapping[str, Any] | None = None
    pair: str | None = None
    strata: Names | None = None
    weights: str = "cmh"
    max_pairs: float = MAX_PAIRS
    method: str = DEFAULT_METHOD
    test: str = DEFAULT_TEST
    confidence_level: float = 0.95
    randomized: bool = True
    permutations: int = 9999
    pairings: int = 1000
    seed: int = 0
    data: Mapping[str, Any] = field(default_factory=dict)
    title: str = "Win-ratio analysis"
    treated_name: str | None = None
    control_name: str | None = None
    horizon: float | None = None
    time_unit: str | None = None
    censoring: str = "gehan"
    adjust: Names | None = None
    patient_weights: str | None = None
    cluster: str | None = None
    imputation: str | None = None
    weighting: Mapping[str, Any] | None = None
    regression: Mapping[str, Any] | None = None
    subgroups: Names | None = None
    horizons: Sequence[float] | None = None
    file: Path | None = field(default=None, compare=False, repr=False)
    matched_set: str | None = None
    baseline: Names | None = None
    labels: Mapping[str, str] | None = None
    all_pairs_method: str = U_STATISTIC
    alternative: str = "two-sided"
    null: float = 1.0
    separately: bool = False
    impute: Sequence[Mapping[str, Any]] | None = None
    sensitivity: Sequence[Mapping[str, Any]] | None = None
    censor_at: str | None = None
    cutoff: Cutoff | None = None
    entry: str | None = None
    first_day: float | None = None
    monitoring: Mapping[str, Any] | None = None
    censoring_covariates: Names | None = None
    sections: Names | None = None

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        numbered = enumerate(arguments.ordered("endpoints", self.endpoints), 1)
        built = [build_endpoint(item, f"endpoint {number}") for number, item in numbered]
        store("endpoints", hierarchy(built))
        arguments.text("arm", self.arm)
        for name in _TEXT_KEYS:
            if getattr(self, name) is not None:
                arguments.text(name, getattr(self, name))
        check_labels("treated", self.treated)
        check_labels("control", self.control)
        store("strata", column_names("strata", self.strata) or None)
        arguments.choice("method", self.method, SUMMARY_METHODS)
        arguments.choice("test", self.test, [*TESTS, *ALL_PAIRS_TESTS])
        arguments.fraction("confidence_level", self.confidence_level)
        arguments.choice("all_pairs_method", self.all_pairs_method, ALL_PAIRS_METHODS)
        arguments.choice("alternative", self.alternative, ALTERNATIVES)
        arguments.positive("null", self.null)
        arguments.flag("randomized", self.randomized)
        for name in ("permutations", "pairings", "seed"):
            value = getattr(self, name)
            store(name, 0 if value is False else arguments.whole(name, value))
        store("data", DataSettings.check({} if self.data is None else self.data).keys)
        if self.matching is not None:
            store("matching", check_matching(self.matching, built, self.arm))

        for name in ("adjust", "subgroups", "censoring_covariates"):
            store(name, column_names(name, getattr(self, name)) or None)
        if self.baseline is not None:
            store("baseline", column_names("baseline", self.baseline))
        if self.labels is not None:
            labels = arguments.mapping("labels", self.labels)
            store("labels", {k: arguments.text(f"The label of {k}", v) for k, v in labels.items()})
        store("horizon", arguments.duration(self.horizon))
        store("horizons", check_horizons(self.horizons) or None)
        for name, settings in (
            ("weighting", WeightingSettings),
            ("regression", RegressionSettings),
        ):
            if getattr(self, name) is not None:
                store(name, check_model(name, getattr(self, name), settings, self.arm))
        if arguments.flag("separately", self.separately):
            check_arms(self.treated)
        store("impute", check_imputations(self.impute) or None)
        if self.cutoff is not None:
            store("cutoff", check_cutoff("cutoff", self.cutoff))
        if self.monitoring is not None:
            store("monitoring", check_monitoring(self.monitoring))
        if self.sections is not None:
            store("sections", check_sections(self.sections))
        self._check_together()
        self._check_cut()
        store("sensitivity", check_cases(self.sensitivity) or None)
        for case in self.sensitivity or ():
            plan_of_case(self, case)

    def _check_together(self) -> None:
        """Refuse keys that cannot be honoured at once."""
        sources = [
            key for key in ("pair", "matched_set", "matching") if getattr(self, key) is not None
        ]
        if len(sources) > 1:
            raise DataError(
                f"Give either {sources[0]}, for existing matches, or {sources[1]}, not both."
            )
        if self.matching is not None and self.matching.get("ratio", 1) > 1:
            refuse_for_sets(self.method, [*SET_METHODS, "all"])
            refuse_for_sets(self.test, [DEFAULT_TEST, *ALL_PAIRS_TESTS])
        if self.horizons and not timed(self.endpoints):
            raise DataError("horizons need a time-to-event or recurrent endpoint. Remove them.")
        if self.weighting is not None and self.patient_weights is not None:
            raise DataError(
                "Give either patient_weights, for weights that you have, or [weighting], not both."
            )
        design = all_pairs_design(self)
        if design.test != U_STATISTIC:
            design.refuse_score_test(design.test, design.null)
        others = [
            name
            for name in ("matching", "pair", "matched_set", "regression")
            if getattr(self, name) is not None
        ]
        if design.imputation is not None and others:
            raise DataError(
                f"imputation is for all pairs only, and cannot go with {few(others)}. Remove one."
            )
        if self.matching is not None and self.matching.get("adjust"):
            refuse_whole_count_method(self.method)
            refuse_whole_count_method(self.test)

    def _check_cut(self) -> None:
        """Refuse a data cut that lacks something, and looks that cannot be honoured."""
        check_column_or_expression("censor_at", self.censor_at)
        if self.first_day is not None:
            arguments.non_negative("first_day", self.first_day)
        has_looks = self.monitoring is not None and bool(self.monitoring.get("cutoffs"))
        if has_looks and self.cutoff is not None:
            raise DataError("Give either cutoff, or the cutoffs of [monitoring], not both.")
        if (has_looks or self.cutoff is not None) and self.entry is None:
            raise DataError("A cutoff needs entry, the column that says when each patient entered.")
        if self.monitoring is not None and (self.matching or self.pair or self.matched_set):
            raise DataError(
                "[monitoring] is for all pairs, since with matching each look would have other "
                "pairs. Remove one of the two."
            )
        if self.monitoring is not None:
            check_monitored(all_pairs_design(self))

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Plan:
        """Load a plan file. Nothing in it is evaluated.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        Plan

        Examples
        --------
        >>> wr.Plan.from_toml(wr.datasets.path("udca.toml")).matching
        {'covariates': ['stage', 'bili']}
        """
        file = Path(path).expanduser()
        with blaming(f"the plan {file}"):
            try:
                if not file.is_file():
                    raise DataError("There is no such file.")
                if file.stat().st_size > _MOST_PLAN_BYTES:
                    raise DataError("It is over 1 MiB, so it is no plan. Is it the data file?")
                text = _decoded(file.read_bytes())
                keys = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
            except tomllib.TOMLDecodeError as error:
                remedy = f" {WINDOWS_PATHS}" if re.search(r'=\s*"[^"\n]*\\', text) else ""
                raise DataError(f"It cannot be read as TOML: {error}.{remedy}") from None
            except (OSError, RecursionError) as error:
                raise DataError(f"It cannot be read as TOML: {error}.") from None
            parameters = dict(inspect.signature(cls).parameters)
            del parameters["file"]
            check_keys("the plan", keys, parameters)
            return cls(**keys, file=file.absolute())

    def to_toml(self) -> str:
        """Return the text of a plan file, without the keys that have their default.

        Examples
        --------
        >>> print(wr.Plan(["death"], "trt", treated=1).to_toml())
        endpoints = [
            { name = "death" },
        ]
        arm = "trt"
        treated = 1
        """
        return as_toml(written_keys(self))


def written_keys(plan: Plan) -> dict[str, Any]:
    """Return the keys that differ from their default, as a file holds them."""
    fields = [field for field in dataclasses.fields(plan) if field.compare]
    keys = {field.name: _plain(getattr(plan, field.name)) for field in fields}
    defaults: dict[str, Any] = {field.name: field.default for field in fields} | {"data": {}}
    return {key: value for key, value in keys.items() if value != defaults[key]}


def as_toml(keys: Mapping[str, Any]) -> str:
    """Write a plan's keys."""
    import tomli_w

    return re.sub(r"(?m)\[\n((?: {4}[^{\n].*,\n)+)\]$", _on_one_line, tomli_w.dumps(keys))


def _on_one_line(array: re.Match[str]) -> str:
    """Write a list as a person would. The library gives each item a line."""
    return f"[{' '.join(line.strip() for line in array[1].split(chr(10))).rstrip(', ')}]"


def _decoded(data: bytes) -> str:
    """Return a plan file's text. Unlike a data file, it cannot be told its encoding."""
    try:
        with collect_warnings(silent=True) as guessed:
            text = as_utf8(data).decode()
    except DataError:
        raise DataError("It is not text, or it is damaged. Save the plan as UTF-8.") from None
    if guessed:
        warn("The plan is not UTF-8, and is read as Windows-1252. Save it as UTF-8.")
    return text


def plan_of_case(plan: Plan, case: Mapping[str, Any]) -> Plan:
    """Return the plan with a sensitivity case's changes, and with nothing but its designs."""
    with blaming(f"the sensitivity case {quote(case['name'])}"):
        return Plan(**changed_keys(vars(plan), case))


def shared_choices(source: Plan | AllPairsDesign) -> dict[str, Any]:
    """Return the keys that both of a plan's designs take."""
    keys: tuple[str, ...] = ("endpoints", "arm", "treated", "control", "id", "horizon")
    keys += ("confidence_level", "alternative", "null")
    return {key: getattr(source, key) for key in keys}


def all_pairs_design(plan: Plan) -> AllPairsDesign:
    """Return a plan's all-pairs design. Weights that are yet to be fitted go by "weighting"."""
    weights = "weighting" if plan.weighting is not None else plan.patient_weights
    how = None if plan.weighting is None else WeightingSettings(**plan.weighting)
    return AllPairsDesign(
        **shared_choices(plan),
        # The plan's test is for the analysis that has it, and the other keeps its default.
        test=plan.test if plan.test in ALL_PAIRS_TESTS else U_STATISTIC,
        method=plan.all_pairs_method,
        is_confounded=not plan.randomized and weights is None,
        strata=plan.strata or (),
        weights=plan.weights,
        max_pairs=plan.max_pairs,
        censoring=plan.censoring,
        adjust=plan.adjust or (),
        patient_weights=weights,
        cluster=plan.cluster,
        imputation=plan.imputation or ("imputation" if plan.impute else None),
        ids_may_repeat=(plan.pair or plan.matched_set) is not None,
        shuffles=plan.permutations or AllPairsDesign.shuffles,
        seed=plan.seed,
        censoring_covariates=plan.censoring_covariates or (),
        weights_overlap=None if how is None else how.target == "overlap" or bool(how.trim),
    )


def _plain(value: Any) -> Any:
    """Reduce a value to what TOML can hold."""
    if isinstance(value, Endpoint):
        value = endpoint_keys(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float | datetime.date):
        return value
    items = arguments.listed(value)
    return str(value) if items and items[0] is value else [_plain(item) for item in items]
