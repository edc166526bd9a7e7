"""Write the simulated heart-failure trial as four ADaM-shaped CSV files. No patient is real.

Run ``python datasets/make_heart_failure.py FOLDER``.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

N_PATIENTS = 640
DEATH_HAZARD_RATIO, ADMISSION_RATE_RATIO, KCCQ_GAIN = 0.8, 0.7, 4.0
VISITS = {"Day 30": 30, "Day 90": 90}


def simulate(rng):
    """Return the four tables, by name."""
    n = N_PATIENTS
    treated = rng.permutation(n) < n // 2
    adsl = pd.DataFrame(
        {
            "STUDYID": "SIMULATED",
            "USUBJID": [f"SIM-{number:04}" for number in range(1, n + 1)],
            "TRT01P": np.where(treated, "Drug", "Placebo"),
            "FASFL": np.where(rng.random(n) < 0.98, "Y", "N"),
            "REGION": rng.choice(["Americas", "Asia", "Europe"], n, p=[0.3, 0.2, 0.5]),
            "SEX": rng.choice(["F", "M"], n, p=[0.35, 0.65]),
            "DIABETES": rng.choice(["N", "Y"], n, p=[0.55, 0.45]),
            "AGE": rng.normal(69, 10, n).clip(35, 94).round().astype(int),
            "EGFR": rng.normal(58, 17, n).clip(20, 110).round().astype(int),
        }
    )
    # One frailty per patient ties death, admissions and symptoms together.
    log_risk = 0.03 * (adsl.AGE - 69) - 0.02 * (adsl.EGFR - 58) + 0.3 * (adsl.DIABETES == "Y")
    risk = np.exp(log_risk.to_numpy()) * rng.gamma(2, 0.5, n)
    death = 365 * rng.exponential(size=n) / (0.16 * risk * DEATH_HAZARD_RATIO**treated)
    censoring = np.minimum(rng.uniform(300, 730, n), 365 * rng.exponential(20, n))
    end = np.ceil(np.minimum(death, censoring)).astype(int)
    adsl["EOSDY"] = end
    subjects = adsl[["STUDYID", "USUBJID"]]
    adtte = subjects.assign(
        PARAMCD="DEATH", AVAL=end, AVALU="DAYS", CNSR=(death > censoring).astype(int)
    )

    events = []
    for term, rate in (
        ("Heart failure admission", 0.55 * risk * ADMISSION_RATE_RATIO**treated),
        ("Other admission", 0.2 * risk),
    ):
        who = np.repeat(np.arange(n), rng.poisson(rate * end / 365))
        events.append(subjects.iloc[who].assign(CEDECOD=term, ASTDY=rng.integers(1, end[who] + 1)))
    adce = pd.concat(events).drop_duplicates().sort_values(["USUBJID", "ASTDY", "CEDECOD"])

    base, visits = (rng.normal(55, 16, n) - 4 * np.log(risk)).clip(5, 95).round(1), []
    for visit, day in VISITS.items():
        change = rng.normal(6 + KCCQ_GAIN * treated * day / 90, 14) - 2 * np.log(risk)
        value = (base + change).clip(0, 100).round(1)
        scores = subjects.assign(
            PARAMCD="KCCQTSS", AVISIT=visit, BASE=base, AVAL=value, CHG=(value - base).round(1)
        )
        visits.append(scores[(end >= day) & (rng.random(n) > 0.03)])
    adqs = pd.concat(visits).sort_values(["USUBJID", "AVISIT"])
    return {"adsl": adsl, "adtte": adtte, "adce": adce, "adqs": adqs}


if __name__ == "__main__":
    for name, table in simulate(np.random.default_rng(0)).items():
        table.to_csv(
            Path(sys.argv[1], f"heart_failure_{name}.csv"), index=False, lineterminator="\n"
        )
