"""Finding one table's patients in another."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Ints
from wrframe.core.columns import Table
from wrframe.core.labels import alike, factorize, label_key


def _as_written(patients: pd.Series[Any], ids: pd.Series[Any]) -> Ints:
    if isinstance(ids.dtype, pd.StringDtype) and ids.dtype == patients.dtype:
        # An Index would first copy the text out of Arrow, which takes several times as long.
        numbers = pd.factorize(pd.concat([patients, ids], ignore_index=True))[0][len(patients) :]
        return np.where(numbers < len(patients), numbers, -1)
    return np.asarray(pd.Index(patients).get_indexer(pd.Index(ids)))


def find_patients(table: Table, ids: pd.Series[Any]) -> Ints:
    """Return the row of the patient table that each of `ids` names, or -1.

    An id that is not found as it is written is looked for in its other spellings, since one file
    may keep 001 as text where another holds the number 1.
    """
    patients = table.ids()
    if not patients.is_unique or patients.hasnans:
        table.unique_ids()  # which names them
    rows = _as_written(patients, ids).astype(np.int64, copy=False)
    lost = rows < 0
    if lost.any() and not (patients.dtype.kind in "iuf" and ids.dtype.kind in "iuf"):
        patient_ids = patients.tolist()
        by_key = {
            label_key(patient_ids[group[0]]): group[0]
            for group in alike(patient_ids)
            if len(group) == 1
        }
        codes, unknown = factorize(ids[lost])
        rows[lost] = np.array([*(by_key.get(label_key(id), -1) for id in unknown), -1])[codes]
    return rows
