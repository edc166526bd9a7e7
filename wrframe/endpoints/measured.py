"""What the endpoints that are measurements share: a direction, and a margin."""

from __future__ import annotations

from dataclasses import dataclass

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.core.roundoff import without_roundoff
from wrframe.endpoints.base import margin_in_words
from wrframe.endpoints.rule import Ranked, ranked
from wrframe.endpoints.score import Score
from wrframe.errors import DataError, quote


@dataclass(frozen=True, kw_only=True)
class Measured(Score):
    """A score on a numeric scale."""

    better: str
    threshold: float = 0
    ratio: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.non_negative("threshold", self.threshold)
        arguments.choice("better", self.better, ("higher", "lower"))
        if self.ratio is not None:
            if not arguments.number("ratio", self.ratio) > 1:
                raise DataError(f"ratio must be above 1, such as 1.25, not {quote(self.ratio)}.")
            if self.threshold:
                raise DataError(
                    "Give either threshold, a difference, or ratio, a factor, not both."
                )

    @property
    def _lower_is_better(self) -> bool:
        return self.better == "lower"

    @property
    def _has_margin(self) -> bool:
        return bool(self.threshold or self.ratio)

    def _read(self, table: Table, column: str) -> Floats:
        values = without_roundoff(table.numbers(column))
        if self.ratio is not None:
            table.refuse(
                (values <= 0) & flagged(table, imputed_flag(column)),
                f"The imputation's model drew values of {quote(column)} that are not positive, as "
                "its margin needs",
                'Impute with method="ordinal", which draws only values that were observed.',
            )
            table.refuse(
                values <= 0,
                f"Column {quote(column)} must be positive, since its margin is a ratio",
                "Correct the values, or use threshold.",
                table.column(column),
            )
        return values

    def _rank(self, values: Floats, extreme: Floats | float = 0) -> Ranked:
        """State the rule on some values."""
        return ranked(
            values, self.threshold, ratio=self.ratio, reverse=self._lower_is_better, extreme=extreme
        )

    def _rule(self, time_unit: str | None) -> str:
        factor = f" by a factor of at least {self.ratio:g}" if self.ratio else ""
        return f"{self.better} is better{margin_in_words(self.threshold)}{factor}"
