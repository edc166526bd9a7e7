"""The options of an all-pairs analysis, checked, and how a result names them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from wrframe.comparison.design import Design
from wrframe.core import arguments
from wrframe.core.formats import listing
from wrframe.core.notes import Notes, note
from wrframe.endpoints.score import scores
from wrframe.errors import DataError, grave, remedy
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.score_tests import FINKELSTEIN_SCHOENFELD

MAX_PAIRS = 1e12
CARRIES = "With {}."  # the kind of note that lists a result's adjustments
STRATUM_WEIGHTS: dict[str, Callable[[int, int], float]] = {
    "cmh": lambda n_t, n_c: n_t * n_c / (n_t + n_c),
    "pairs": lambda n_t, n_c: n_t * n_c,
    "equal": lambda n_t, n_c: 1.0,
}
CENSORING = ("gehan", "ipcw")
SCORES_UNDER_IPCW = (
    "IPCW restores a score that censoring left missing only if the horizon is at or "
    "after its visit."
)


WEIGHTS_AS_KNOWN = "The interval takes the weights as known, and so is somewhat wide." + remedy(
    " Give the score's covariates to adjust as well."
)
POOR_OVERLAP = (
    "With propensity weights that are neither overlap weights nor trimmed, adjusting for "
    "covariates can make the interval too narrow."
)


def carrying(horizon: float | None, *phrases: str) -> str:
    """Say which horizon and adjustments a result carries, or return nothing."""
    carried = [*([f"a horizon of {horizon:g}"] if horizon else []), *filter(None, phrases)]
    return note(CARRIES, listing(carried)) if carried else ""


def check_pair_limit(n_pairs: int, max_pairs: float) -> None:
    """Refuse a run that would take too long."""
    if n_pairs > max_pairs:
        raise DataError(
            f"There are {n_pairs:,} pairs to compare, over the limit of {max_pairs:g}. "
            "Raise max_pairs to run it anyway, or use strata."
        )


@dataclass(frozen=True, kw_only=True)
class Adjustments(Design):
    """The choices of an all-pairs design. `all_pairs` describes each."""

    method: str = U_STATISTIC
    test: str = U_STATISTIC
    strata: Sequence[str] = ()
    weights: str = "cmh"
    max_pairs: float = MAX_PAIRS
    censoring: str = "gehan"
    adjust: Sequence[str] = ()
    patient_weights: str | None = None
    cluster: str | None = None
    imputation: str | None = None
    censoring_covariates: Sequence[str] = ()
    weights_overlap: bool | None = None  # for propensity weights: if they are overlap's, or trimmed
    shuffles: int = 9999  # of the permutation test
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.choice("weights", self.weights, STRATUM_WEIGHTS)
        arguments.limit("max_pairs", self.max_pairs)
        if (
            arguments.choice("censoring", self.censoring, CENSORING) == "ipcw"
            and self.horizon is None
        ):
            raise DataError(
                "censoring='ipcw' needs a horizon: the time to which everyone is taken to be "
                "followed. Set horizon."
            )
        if self.censoring_covariates and self.censoring != "ipcw":
            raise DataError(
                "censoring_covariates are for censoring='ipcw'. Set that, and a horizon."
            )
        for name in ("patient_weights", "cluster", "imputation"):
            if getattr(self, name) is not None:
                arguments.text(f"{name}, which names a column,", getattr(self, name))

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing but a horizon, so that the tests on patients' scores hold."""
        return self.has_score_test and not self.imputation

    @property
    def has_score_test(self) -> bool:
        """Whether Finkelstein and Schoenfeld's test holds, as it does with imputations too."""
        return self.censoring == "gehan" and not (
            self.adjust or self.patient_weights or self.cluster
        )

    @property
    def _phrases(self) -> list[str]:
        """Each adjustment but the horizon, in a few words."""
        by = f" by {listing(self.censoring_covariates)}" if self.censoring_covariates else ""
        candidates = (
            (self.censoring == "ipcw", f"IPCW for censoring{by}"),
            (self.adjust, f"covariates ({', '.join(map(str, self.adjust))})"),
            (self.patient_weights, f"patient weights ({self.patient_weights})"),
            (self.cluster, f"clusters ({self.cluster})"),
            (self.imputation, f"imputations ({self.imputation})".removesuffix(" (imputation)")),
        )
        return [phrase for applies, phrase in candidates if applies]

    @property
    def breakdown_notes(self) -> list[str]:
        """What a reader of the table by endpoint must know."""
        notes = ["This table is before the adjustment for covariates."] if self.adjust else []
        if self.imputation:
            notes.append("The counts are means over the imputations.")
        return notes

    @property
    def _note_on_weights(self) -> str:
        """What adjusting for the score's covariates does, or would do, to weighted intervals."""
        if not self.adjust:
            return WEIGHTS_AS_KNOWN if self.weights_overlap else ""
        if self.patient_weights is None or self.weights_overlap:
            return ""
        return POOR_OVERLAP if self.weights_overlap is None else grave(POOR_OVERLAP)

    @property
    def note(self) -> Notes:
        """The adjustments that a result carries."""
        caveat = SCORES_UNDER_IPCW if scores(self.endpoints) and self.censoring == "ipcw" else ""
        return Notes(
            carrying(self.horizon, *self._phrases), caveat, self._note_on_weights, super().note
        )

    def refuse_score_test(self, test: str, null: float = 1.0) -> None:
        """Refuse a test that holds only for the plain analysis, and for no difference."""
        if null != 1:
            raise DataError(
                f"The {test} test is one of no difference. For null={null:g}, use the "
                f"{U_STATISTIC} test."
            )
        if not (self.has_score_test if test == FINKELSTEIN_SCHOENFELD else self.is_plain):
            raise DataError(
                f"The {test} test holds only for the plain analysis, with or without strata and a "
                f"horizon, and this one has {listing(self._phrases)}. Use the u-statistic test."
            )
