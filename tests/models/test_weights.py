import numpy as np
import pandas as pd
import pytest
from cases import refused, warned

DF = pd.DataFrame(
    {"trt": [1, 0, 1, 0], "propensity_score": np.log([3, 3, 0.25, 0.25]), "x": [1.0, 2, 4, 8]}
)


@pytest.mark.parametrize(
    ("target", "weights"),
    [
        ("overlap", [0.25, 0.75, 0.8, 0.2]),
        ("all", [4 / 3, 4, 5, 1.25]),
        ("treated", [1, 3, 1, 0.25]),
    ],
)
def test_the_weights_and_their_balance(target, weights):
    weighted = DF.wr.propensity_weights("trt", treated=1, target=target)
    assert list(weighted.weight) == pytest.approx(weights)
    row = weighted.wr.balance("x", patient_weights="weight").iloc[0]
    ours, theirs = (
        np.average([1, 4], weights=weights[::2]),
        np.average([2, 8], weights=weights[1::2]),
    )
    assert (
        row.treated_mean_after,
        row.control_mean_after,
        row.control_mean_before,
    ) == pytest.approx((ours, theirs, 5))
    assert row.smd_after == pytest.approx((ours - theirs) / np.std([1, 4], ddof=1))


def test_probabilities_and_a_column_of_body_weight_are_named():
    with refused("probabilities"):
        DF.assign(e=[0.75, 0.75, 0.2, 0.2]).wr.propensity_weights("trt", treated=1, on="e")
    with warned("'weight' exists already"):
        DF.assign(weight=70).wr.propensity_weights("trt", treated=1)
