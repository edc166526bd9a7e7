"""Long runs: spreading tasks over workers, and showing progress."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from wrframe.core import arguments

Result = TypeVar("Result")

_QUIET_SECONDS = 1.0
_BAR = "{l_bar}{bar}| {elapsed} gone, {remaining} left"


@contextmanager
def progress(total: int, label: str) -> Iterator[Callable[[int], object]]:
    """Give a function that advances a bar, which appears only on a long interactive run."""
    in_notebook = "ipykernel" in type(sys.stderr).__module__
    if not (in_notebook or (sys.stderr is not None and sys.stderr.isatty())):
        yield lambda _: None
        return
    with warnings.catch_warnings(action="ignore"):  # without ipywidgets, tqdm's text bar will do
        from tqdm.auto import tqdm
    with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False, bar_format=_BAR) as bar:
        yield bar.update


def run_batches(
    task: Callable[[np.random.Generator, int], Result],
    *,
    repeats: int,
    batch: int,
    seed: int,
    n_jobs: int | None,
    label: str,
) -> Sequence[Result]:
    """Call ``task(rng, size)`` on batches that add up to `repeats`, through joblib.

    A batch's random stream depends on the seed and its position alone, so that the answer is the
    same for any number of workers.
    """
    import joblib

    if n_jobs is not None and n_jobs != -1:
        n_jobs = arguments.whole("n_jobs (or -1, for all cores)", n_jobs, least=1)
    sizes = [min(batch, repeats - start) for start in range(0, repeats, batch)]
    streams = np.random.default_rng(arguments.whole("seed", seed)).spawn(len(sizes))
    calls = (joblib.delayed(task)(rng, size) for rng, size in zip(streams, sizes, strict=True))
    streaming = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    run = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streaming else "list")
    results = []
    with progress(repeats, label) as advance:
        for result, size in zip(run(calls), sizes, strict=True):
            results.append(result)
            advance(size)
    return results


def announce(message: str) -> None:
    """Tell the user something now. It depends on the machine, so it is no warning."""
    print(f"note: {message}", file=sys.stderr, flush=True)
