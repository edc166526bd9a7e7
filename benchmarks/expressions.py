"""A plan's expressions beside the same pandas code, on a million rows."""

import numpy as np
import pandas as pd
from timing import times_as_long

from wrframe.expressions.derivation import Derivations

N = 1_000_000
SAME_IN_PANDAS = {
    "first_known(died, left) - entered + 1": lambda d: (
        (d.died.fillna(d.left) - d.entered).dt.days + 1
    ),
    "flag == 'Y' and age >= 18": lambda d: (d.flag == "Y") & (d.age >= 18),
    "'old' if age >= 65 else 'young'": lambda d: pd.Series("young", d.index).mask(
        d.age >= 65, "old"
    ),
    "log(age) * 2 + abs(age - 50) ** 2": lambda d: np.log(d.age) * 2 + (d.age - 50).abs() ** 2,
}

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    entered = pd.Series(
        pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(700, size=N), "D")
    )
    left = entered + pd.to_timedelta(rng.integers(900, size=N), "D")
    df = pd.DataFrame({"entered": entered, "left": left, "died": left.where(rng.random(N) < 0.2)})
    df = df.assign(flag=rng.choice(["Y", "N"], N), age=rng.uniform(10, 90, N))
    for text, in_pandas in SAME_IN_PANDAS.items():
        derive = Derivations.parse({"new": text}).add
        ratio = times_as_long(lambda f=derive: f(df, None, set()), lambda f=in_pandas: f(df), 9)
        print(f"{text}: {ratio:.1f} times as long as pandas")
