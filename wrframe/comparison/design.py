"""What every design holds. A design is a frozen value: vary it with `dataclasses.replace`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Labels
from wrframe.core.columns import Arms, Table
from wrframe.core.labels import locate
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import hierarchy
from wrframe.errors import DataError, collect_warnings
from wrframe.inference.comparison import Inference


@dataclass(frozen=True, kw_only=True)
class Design(Inference):
    """Whom to compare, and on what. Each kind of design adds its choices, and has ``run``."""

    endpoints: Sequence[Endpoint]
    arm: str
    treated: Labels
    control: Labels = None
    id: str | None = None
    horizon: float | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            object.__setattr__(self, "horizon", arguments.duration(self.horizon))
            arguments.positive("horizon", self.horizon)

    @property
    def cut_endpoints(self) -> Sequence[Endpoint]:
        """The endpoints, with the horizon."""
        return hierarchy(self.endpoints, self.horizon)

    @property
    def arm_keywords(self) -> dict[str, Any]:
        """The keywords by which a step finds the two arms."""
        return {"arm": self.arm, "treated": self.treated, "control": self.control}

    def arms(self, patients: pd.DataFrame) -> Arms:
        """Split the rows by arm."""
        return Table(patients, self.id).arms(self.arm, self.treated, self.control)

    def for_subgroup(self, patients: pd.DataFrame) -> Self:
        """Return the design for some of the patients, who may lack one of several pooled arms."""
        column = Table(patients).column(self.arm)
        with collect_warnings(silent=True):  # the whole trial has raised them
            treated, control = (
                [
                    label
                    for label in arguments.listed(labels)
                    if (locate(column, [label])[0] == 0).any()
                ]
                for labels in (self.treated, self.control)
            )
            has_control = (
                (locate(column, treated)[0] < 0).any() if self.control is None else control
            )
        if not (treated and has_control):
            raise DataError("Only one arm is here.")
        return replace(self, treated=treated, control=control)
