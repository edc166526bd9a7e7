"""The patients whom a description is of: all, and then those matched or weighted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats, Labels
from wrframe.core.columns import Table
from wrframe.errors import DataError
from wrframe.matching.pairing import MATCHED_SET, PAIR, read_matches
from wrframe.models.weights import read_weights


@dataclass(frozen=True)
class BeforeAndAfter:
    """The patients of the two arms. `weights` give the sample `after`, if there is one."""

    table: Table
    is_treated: Flags
    after: Literal["matched", "weighted"] | None
    weights: Floats

    @classmethod
    def read(
        cls,
        df: pd.DataFrame,
        *,
        id: str | None = None,
        arm: str | None = None,
        treated: Labels = None,
        control: Labels = None,
        patient_weights: str | None = None,
        pair: str | None = None,
        matched_set: str | None = None,
    ) -> BeforeAndAfter:
        """Find the arms, and any weights or matches."""
        everyone = Table(df, id)
        if arm is None and (treated, control) != (None, None):
            raise DataError("Name the column that holds the arm with arm=.")
        if arm is None and "is_treated" not in everyone:
            raise DataError(
                "There is no column 'is_treated'. Call match first, or name the arms with arm= "
                "and treated=."
            )
        is_named = (pair or matched_set) is not None
        if is_named and patient_weights is not None:
            raise DataError("Give either patient_weights or a column of matches, not both.")
        arms = everyone.matched_arms() if arm is None else everyone.arms(arm, treated, control)
        table, is_treated = arms.compared(everyone)
        if patient_weights is None and (is_named or PAIR in everyone or MATCHED_SET in everyone):
            matches = read_matches(
                everyone, pair, matched_set, arm or "is_treated", treated, control
            )
            return cls(table, is_treated, "matched", matches.weights(len(df))[arms.either])
        table.warn_of_repeated_patients()
        if patient_weights is None:
            return cls(table, is_treated, None, np.zeros(len(table)))
        return cls(table, is_treated, "weighted", read_weights(table, patient_weights))
