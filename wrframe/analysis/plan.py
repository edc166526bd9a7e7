"""The plan: an analysis written down as data."""

from __future__ import annotations

import dataclasses
import inspect
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from wrframe.analysis.schema.data import DataSettings
from wrframe.analysis.schema.endpoints import build_endpoint, endpoint_keys
from wrframe.analysis.schema.keys import blaming, check_keys, check_labels, column_names
from wrframe.analysis.schema.matching import check_matching
from wrframe.comparison.adjustments import MAX_PAIRS
from wrframe.core import arguments
from wrframe.core.arrays import Labels, Names
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import hierarchy
from wrframe.errors import DataError
from wrframe.inference.counts import SUMMARY_METHODS
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.significance import DEFAULT_TEST, TESTS
from wrframe.inference.ustatistics import ALL_PAIRS_TESTS, WEIGHTS
from wrframe.reading.encoding import as_utf8

_MOST_PLAN_BYTES = 1024**2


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
        ``covariates`` (with ``score``, ``outcome``, ``penalizer``) or ``on``; then ``method``,
        ``caliper``, ``exact`` and ``seed``, as for `match`.
    pair : str, optional
        A column of existing pairs, in place of `matching`. With neither: all pairs only.
    strata, weights, max_pairs
        As for `all_pairs`.
    method, test, confidence_level
        As for `Counts.summary`. The level holds for all pairs too.
    randomized : bool, default True
        Whether the arms were assigned at random, as the re-randomization test needs.
    permutations, pairings : int, default 9999 and 1000
        Repeats for the re-randomization test and for the sensitivity to the pairing, in a report
        or on the command line. 0 turns one off.
    seed : int, default 0
        The seed of those two.
    data : dict, optional
        ``path``, the options of `read`, ``layout``, and that layout's reshaper's keywords.
    title, treated_name, control_name : str, optional
        The report's heading, and what to call the arms in place of their labels.
    file : Path, optional
        The file that the plan came from, to which its paths are relative. Not a key of that file.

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
    file: Path | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        numbered = enumerate(arguments.ordered("endpoints", self.endpoints), 1)
        built = [build_endpoint(item, f"endpoint {number}") for number, item in numbered]
        store("endpoints", hierarchy(built))
        arguments.text("arm", self.arm)
        for name in ("id", "pair", "title", "treated_name", "control_name"):
            if getattr(self, name) is not None:
                arguments.text(name, getattr(self, name))
        check_labels("treated", self.treated)
        check_labels("control", self.control)
        store("strata", column_names("strata", self.strata) or None)
        arguments.choice("weights", self.weights, WEIGHTS)
        arguments.limit("max_pairs", self.max_pairs)
        arguments.choice("method", self.method, SUMMARY_METHODS)
        arguments.choice("test", self.test, [*TESTS, *ALL_PAIRS_TESTS])
        arguments.fraction("confidence_level", self.confidence_level)
        arguments.flag("randomized", self.randomized)
        for name in ("permutations", "pairings", "seed"):
            value = getattr(self, name)
            store(name, 0 if value is False else arguments.whole(name, value))
        store("data", DataSettings.check({} if self.data is None else self.data).keys)
        if self.matching is not None:
            if self.pair is not None:
                raise DataError("Give either pair, for existing pairs, or matching, not both.")
            store("matching", check_matching(self.matching, built, self.arm))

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
                keys = tomllib.loads(
                    as_utf8(file.read_bytes()).decode().replace("\r\n", "\n").replace("\r", "\n")
                )
            except (OSError, tomllib.TOMLDecodeError, RecursionError) as error:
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
        import tomli_w

        keys = {
            entry.name: _plain(getattr(self, entry.name))
            for entry in dataclasses.fields(self)
            if entry.compare
        }
        defaults: dict[str, Any] = {
            entry.name: entry.default for entry in dataclasses.fields(self)
        } | {"data": {}}
        return tomli_w.dumps({key: value for key, value in keys.items() if value != defaults[key]})


def _plain(value: Any) -> Any:
    """Reduce a value to what TOML can hold."""
    if isinstance(value, Endpoint):
        value = endpoint_keys(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    items = arguments.listed(value)
    return str(value) if items and items[0] is value else [_plain(item) for item in items]
