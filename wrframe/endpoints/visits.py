"""A score at the last visit that two patients have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.core.columns import Table
from wrframe.endpoints.base import Measure
from wrframe.endpoints.measured import Measured
from wrframe.endpoints.rule import Ask, Mask, Outcome, Ranked
from wrframe.endpoints.score import check_visit, when_due
from wrframe.errors import DataError, plural

_MOST_VISITS = 200


@dataclass(frozen=True, kw_only=True)
class _LastCommonVisit(Outcome):
    """The rule at each visit, the last first.

    Question 2k: do both have a value at visit k? Question 2k + 1 is that visit's own.
    """

    visits: Sequence[Ranked]
    unknown_wins: bool = False

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        place, about_values = divmod(number, 2)
        if place == len(self.visits):  # true of every pair
            return np.ones(len(rows)), np.zeros(len(rows))
        if about_values:
            return self.visits[place].question(0, rows)
        has_value = self.visits[place].is_complete[rows]
        return np.where(has_value, 1.0, 0), np.where(has_value, 1.0, 2)

    def as_compared(self, one: int, other: int) -> tuple[object, object]:
        shared = (visit for visit in self.visits if visit.is_complete[[one, other]].all())
        return next(shared, self.visits[0]).as_compared(one, other)

    def _at(self, place: int, ask: Ask) -> tuple[Mask, Mask]:
        return self.visits[place].decide(lambda _: ask(2 * place + 1))

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        seen = ask(0)[0]
        win, loss = self._at(0, ask)
        for place in range(1, len(self.visits)):
            earlier_win, earlier_loss = self._at(place, ask)
            unseen = ~seen
            win |= earlier_win & unseen
            loss |= earlier_loss & unseen
            seen |= ask(2 * place)[0]
        if self.unknown_wins:
            everyone = ask(2 * len(self.visits))[0]
            win |= everyone & ~seen
        return win, loss

    def with_unknown_as_win(self) -> Outcome:
        return replace(self, unknown_wins=True, n_questions=self.n_questions + 1)


@dataclass(frozen=True)
class Visits(Measured):
    """A score at the last visit at which both patients of a pair have a value.

    That visit decides the pair or leaves it tied, and earlier visits are not tried. With no visit
    in common, the pair is unknown.

    .. versionadded:: 0.3

    Parameters
    ----------
    name : str
        The name by which results know the endpoint.
    columns : list of str
        A column for each visit, in order of time; at most 200.
    better : {"higher", "lower"}
        The favourable direction.
    threshold : float, default 0
        The least difference that decides a pair.
    ratio : float, optional
        In place of `threshold`, a factor above 1: the larger value must be at least so many times
        the smaller. The values must be positive.
    label : str, optional
        What tables and figures call the endpoint, in place of `name`.
    visit : list, optional
        When each column is measured: a time since entry, or a column or an expression with each
        patient's. `censor` and `as_of` need it.

        .. versionadded:: 0.4

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 0], "m6": [10, 0], "m12": [30, None], "m18": [None, 90]})
    >>> walk = wr.Visits("walk", ["m6", "m12", "m18"], better="higher", threshold=5)
    >>> df.wr.all_pairs([walk], "trt", treated=1).counts()
    1 pair: 1 win, 0 losses, 0 ties
    """

    columns: tuple[str, ...]
    _: KW_ONLY
    visit: Sequence[float | str] | None = None
    kind: ClassVar[str] = "visits"
    _measure: ClassVar[str] = "last_visit_difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        columns = arguments.ordered("columns", self.columns)
        if not 1 <= len(columns) <= _MOST_VISITS:
            raise DataError(f"Visits takes 1 to {_MOST_VISITS} columns, not {len(columns):,}.")
        names = [
            arguments.text("Each of columns", name)
            for name in arguments.distinct("columns", columns)
        ]
        object.__setattr__(self, "columns", tuple(names))
        if self.visit is not None:
            visits = tuple(map(check_visit, arguments.ordered("visit", self.visit)))
            if len(visits) != len(names):
                raise DataError(f"visit must list a time for each of the {len(names)} columns.")
            object.__setattr__(self, "visit", visits)

    @property
    def _visits(self) -> Sequence[float | str]:
        return self.visit or ()

    def _values(self, table: Table) -> Floats:
        return self._read(table, self.columns[-1])

    def _ranked(self, table: Table, extreme: Floats | float) -> Outcome:
        values = [self._read(table, name) for name in reversed(self.columns)]
        is_missing = np.asarray(np.isnan(values).all(axis=0))
        visits = [
            self._rank(at_visit, when_due(table, name, extreme))
            for name, at_visit in zip(reversed(self.columns), values, strict=True)
        ]
        return _LastCommonVisit(
            visits=visits,
            is_missing=is_missing,
            is_complete=np.any([visit.is_complete for visit in visits], axis=0),
            n_questions=2 * len(values),
        )

    def _rule(self, time_unit: str | None) -> str:
        return (
            f"at the last of {plural(len(self.columns), 'visit')} that both have, "
            f"{super()._rule(time_unit)}"
        )

    def _observed(self, table: Table) -> list[Measure]:
        values = {name: self._read(table, name) for name in self.columns}
        count = np.sum(~np.isnan(list(values.values())), axis=0)
        return [
            Measure("Visits with a value, mean (SD)", "mean", np.where(count > 0, count, np.nan)),
            *(
                Measure(f"{name}, mean (SD)", "mean", visit_values)
                for name, visit_values in values.items()
            ),
        ]
