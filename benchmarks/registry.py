"""All pairs at a registry's size, beside an earlier release.

Give the folder of a checkout of that release: python benchmarks/registry.py FOLDER. Without one,
only this checkout is timed. Each timing has a process of its own.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from timing import _with_peak, seconds

import wrframe as wr
from wrframe.comparison import all_pairs_design

EVENTS = ["death", "hospitalisation"]
SCORE = wr.Continuous("score", better="higher", threshold=0.5)
DESIGNS = {
    "Two times to event, and a score with a margin": ([*EVENTS, SCORE], {}),
    "Two times to event, with weights": (EVENTS, {"patient_weights": "weight"}),
    "Death, then recurrent events": (["death", wr.Recurrent("hospitalisation")], {}),
}
SIZES = [200, 1_000, 4_000, 10_000, 100_000, 1_000_000]


def analysis(name, n):
    endpoints, options = DESIGNS[name]
    recurrent = ["hospitalisation"] if "recurrent" in name else []
    df = wr.simulate_trial(n, hazard_ratios=0.8, scores={"score": 0.1}, recurrent=recurrent)
    df["weight"] = np.exp(df.x1 / 3)
    return lambda: df.wr.all_pairs(endpoints, "trt", treated=1, **options).summary()


def timed(folder, name, n):
    """Return the seconds and the peak MB of the checkout in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, __file__, "--one", name, str(n)]
    return json.loads(subprocess.check_output(command, env=environment))


def forecasts(name, n):
    """Return the least and the greatest forecast of the counting's length, over the truth."""
    marks, bar = [], all_pairs_design.progress

    class Recorder:
        def __init__(self, total, _):
            self.total, self.done = total, 0

        def __enter__(self):
            return self.advance

        def __exit__(self, *_):
            pass

        def advance(self, steps):
            self.done += steps
            marks.append((time.perf_counter(), self.done / self.total))

    run = analysis(name, n)
    all_pairs_design.progress, start = Recorder, time.perf_counter()
    run()
    all_pairs_design.progress = bar
    whole = marks[-1][0] - start
    ratios = [(t - start) / share / whole for t, share in marks if t - start > whole / 3 and share]
    return min(ratios), max(ratios)


def main(earlier):
    print("| Design | Patients | Seconds | Peak MB | Times as fast |")
    for name in DESIGNS:
        for n in SIZES[:-1] if "recurrent" in name else SIZES:
            took, peak = timed(Path(__file__).parent.parent, name, n)
            ratio = f"{timed(earlier, name, n)[0] / took:.1f}" if earlier else ""
            print(f"| {name} | {n:,} | {took:.3g} | {peak:.0f} | {ratio} |", flush=True)
        print("Forecasts after the first third: {:.1f} to {:.1f}".format(*forecasts(name, n)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        size = int(sys.argv[3])
        repeats = int(np.clip(300_000 // size, 1, 60))
        print(json.dumps(_with_peak(lambda: seconds(analysis(sys.argv[2], size), repeats), ())))
    else:
        main(sys.argv[1] if sys.argv[1:] else None)
