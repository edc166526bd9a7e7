"""Reading beside pandas.read_csv, and how reading and reshaping grow with the rows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import isolated, seconds

import wrframe as wr

NAMES = ["death", "hospitalisation"]


def patients(n):
    trial = wr.simulate_trial(n).round(3)
    trial["arm"] = np.where(trial.trt == 1, "drug", "placebo")
    trial["entry"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(trial.entry * 365 // 1, "D")
    return trial


def layouts(rows):
    wide = patients(rows // 2)
    long = pd.concat(
        wide[["id", "arm", "x1"]].assign(
            endpoint=name, time=wide[f"{name}_time"], event=wide[f"{name}_event"]
        )
        for name in NAMES
    )
    code = np.where(long.endpoint == "death", long.event, 2)
    log = long.assign(code=code).drop(columns=["endpoint", "event"])
    dated = patients(rows)
    dated["last"] = dated.entry + pd.to_timedelta(dated.death_time * 365 // 1, "D")
    dated["died"] = dated["last"].where(dated.death_event == 1)
    return {"long": long, "events": log, "dates": dated[["id", "arm", "entry", "last", "died"]]}


def read_and_reshape(layout, path):
    steps = {
        "long": lambda df: df.wr.from_long(
            id="id", endpoint="endpoint", time="time", event="event"
        ),
        "events": lambda df: df.wr.from_events(
            id="id",
            time="time",
            status="code",
            events={"death": 1, "hosp": 2},
            censored=0,
            recurrent="hosp",
        ),
        "dates": lambda df: df.wr.from_dates(
            id="id", start="entry", end="last", events={"death": "died"}
        ),
    }
    return seconds(lambda: steps[layout](wr.read(path)), 2)


def joins(rows=1_000_000):
    rng = np.random.default_rng(0)
    for kind, spell in (
        ("whole-number", lambda ids: ids),
        ("text", lambda ids: "S-" + pd.Series(ids).astype(str)),
    ):
        everyone = pd.DataFrame({"id": spell(np.arange(rows)), "end": 730.0})
        scores = pd.DataFrame({"id": spell(rng.permutation(rows)), "y": rng.normal(size=rows)})
        fewer = everyone.head(rows // 4)
        events = pd.DataFrame(
            {"id": spell(rng.integers(len(fewer), size=rows)), "day": rng.uniform(0, 730, rows)}
        )
        for name, ours, plain in (
            (
                "add_value",
                partial(wr.add_value, everyone, scores, "y", value="y"),
                partial(everyone.merge, scores, "left", "id"),
            ),
            (
                "add_events",
                partial(wr.add_events, fewer, events, "h", time="day", followup="end"),
                partial(fewer.merge, events, "left", "id"),
            ),
        ):
            took = seconds(ours)
            print(
                f"{name}, 1,000,000 rows, {kind} ids: {took:.2f} s, {took / seconds(plain):.1f} "
                f"times a merge"
            )


def main(folder):
    path = folder / "trial.csv"
    for label, df in (
        ("mixed columns", patients(1_000_000)),
        ("numbers only", wr.simulate_trial(1_000_000).round(2)),
    ):
        df.to_csv(path, index=False)
        ours, theirs = seconds(lambda: wr.read(path)), seconds(lambda: pd.read_csv(path))
        print(f"read, 1,000,000 rows, {label}: {ours:.2f} s, {ours / theirs:.2f} times read_csv")
    for rows in (500_000, 1_000_000, 2_000_000):
        for layout, df in layouts(rows).items():
            df.to_csv(path, index=False, date_format="%d/%m/%Y")
            took, peak = isolated(read_and_reshape, layout, path)
            print(f"read and reshape {layout}, {rows:,} rows: {took:.2f} s, {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    joins()
