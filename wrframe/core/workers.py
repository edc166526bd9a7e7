"""Long runs: spreading tasks over workers, and showing progress."""

from __future__ import annotations

import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np

from wrframe.core import arguments
from wrframe.errors import plural

Result = TypeVar("Result")
Batch: TypeAlias = tuple[
    "np.random.Generator", int
]  # a random stream, and how many repeats it serves

# Warning filters and matplotlib's settings are shared by all threads. Two threads that each change
# and restore them can leave the changed ones behind.
GLOBAL_SETTINGS = threading.RLock()
_QUIET_SECONDS = 1.0
_PACE_SECONDS = 3.0
LONG_SECONDS = 60
_MOST_THREADS = 4
_LARGE_BLOCK_BYTES = 30_000_000
_BAR = "{l_bar}{bar}| {elapsed} gone, {remaining} left"


@contextmanager
def _bar(total: int, label: str) -> Iterator[Callable[[int], object]]:
    in_notebook = "ipykernel" in type(sys.stderr).__module__
    if not (in_notebook or (sys.stderr is not None and sys.stderr.isatty())):
        yield lambda _: None
        return
    # Without ipywidgets, tqdm's text bar will do.
    with GLOBAL_SETTINGS, warnings.catch_warnings(action="ignore"):
        from tqdm.auto import tqdm
    with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False, bar_format=_BAR) as bar:
        yield bar.update


@contextmanager
def progress(total: int, label: str) -> Iterator[Callable[[int], object]]:
    """Give a function that advances a bar, which appears only on a long interactive run.

    Any run that is set to take over a minute says so, as soon as its pace is known.
    """
    start, done, has_spoken = time.perf_counter(), 0, False

    def advance(steps: int) -> None:
        nonlocal done, has_spoken
        update(steps)
        done += steps
        elapsed = time.perf_counter() - start
        if not has_spoken and done and elapsed > _PACE_SECONDS:
            seconds = elapsed * total / done
            if has_spoken := seconds > LONG_SECONDS:
                announce(f"{label} will take about {in_minutes(seconds)}.")

    with _bar(total, label) as update:
        yield advance


def in_minutes(seconds: float) -> str:
    """Word a long wait."""
    return plural(math.ceil(seconds / 60), "minute")


def keep_memory() -> None:
    """Spare the page faults of a loop that makes and frees many middling arrays.

    Once glibc has freed one large block, it reuses memory in place of returning it to the system.
    The block itself is never touched.
    """
    np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)


def cores() -> int:
    """Return how many threads are worth starting. More would queue for the interpreter."""
    import joblib

    return int(min(joblib.cpu_count(), _MOST_THREADS))


def run_groups(
    task: Callable[[Sequence[Batch]], Result],
    *,
    repeats: int,
    batch: int,
    together: int,
    seed: int,
    n_jobs: int | None,
    label: str,
) -> Sequence[Result]:
    """Call `task` on batches that add up to `repeats`, so many `together`, through joblib.

    A batch's random stream depends on the seed and its position alone, so that the answer is the
    same for any number of workers. A task that takes several at once spends its time in NumPy, so
    it gets a thread for each core unless the user has chosen the workers.
    """
    import joblib

    if n_jobs is not None and n_jobs != -1:
        n_jobs = arguments.whole("n_jobs (or -1, for all cores)", n_jobs, least=1)
    sizes = [min(batch, repeats - start) for start in range(0, repeats, batch)]
    streams = np.random.default_rng(arguments.whole("seed", seed)).spawn(len(sizes))
    batches = list(zip(streams, sizes, strict=True))
    groups = [batches[start : start + together] for start in range(0, len(batches), together)]
    backend, chosen = joblib.parallel.get_active_backend()
    streaming = getattr(backend, "supports_return_generator", False)
    run = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streaming else "list")
    is_unset = (
        n_jobs is None and chosen is None and isinstance(backend, joblib.parallel.LokyBackend)
    )
    if together > 1 and len(groups) > 1 and is_unset:
        run = joblib.Parallel(n_jobs=cores(), backend="threading", return_as="generator")
    results = []
    keep_memory()
    with progress(repeats, label) as advance:
        for result, group in zip(run(map(joblib.delayed(task), groups)), groups, strict=True):
            results.append(result)
            advance(sum(size for _, size in group))
    return results


def run_batches(task: Callable[[np.random.Generator, int], Result], **how: Any) -> Sequence[Result]:
    """Call ``task(rng, size)`` on one batch at a time. The keywords are those of `run_groups`."""
    return run_groups(lambda group: task(*group[0]), together=1, **how)


def announce(message: str) -> None:
    """Tell the user something now. It depends on the machine, so it is no warning."""
    print(f"note: {message}", file=sys.stderr, flush=True)
