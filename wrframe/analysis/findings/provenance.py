"""What a reader needs to repeat the run: versions, checksums and the plan."""

from __future__ import annotations

import contextlib
import hashlib
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from wrframe.analysis.plan import Plan, as_toml, written_keys
from wrframe.analysis.run import Run, once
from wrframe.errors import DataError, collect_warnings
from wrframe.reshaping.selection import identifying
from wrframe.version import __version__

_PACKAGES = ("pandas", "numpy", "scipy", "lifelines", "scikit-learn")
_SELECTIONS = ("where", "rows", "change_from")
_EXPRESSIONS = ("censor_at", "unless", "like_control", "visit")


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _plan_checksum(plan: Plan) -> str:
    """Return that of the plan's file, unless the plan has none or has been changed since."""
    with contextlib.suppress(DataError), collect_warnings(silent=True):
        if plan.file is not None and Plan.from_toml(plan.file) == plan:
            return hashlib.sha256(plan.file.read_bytes()).hexdigest()
    return _checksum(plan.to_toml())


@once
def provenance(run: Run) -> dict[str, Any]:
    """Return the versions, and the SHA-256 of each file, of any frame and of the plan."""
    versions = {"wrframe": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    frame = None
    if run.source.path is None:
        read = {run.table.id_column, *run.settings.columns}
        table = run.source.frame[[name for name in run.source.frame.columns if name in read]]
        frame = _checksum(table.to_csv(index=False, lineterminator="\n"))
    files = [{"name": path.name, "sha256": digest} for path, digest in run.source.checksums.items()]
    plan = _plan_checksum(run.plan)
    return {"versions": versions, "files": files, "frame": frame, "plan": plan}


@once
def _withheld(run: Run) -> dict[str, str]:
    withheld = dict(run.source.withheld)
    for case in run.plan.sensitivity or ():
        withheld |= identifying(run.source.frame, case.get("where"), run.source.id)
    return withheld


def shown(run: Run, value: Any, key: str = "") -> Any:
    """Return some of a plan's keys, without any values that identify patients."""
    if isinstance(value, list | tuple):
        return [shown(run, item, key) for item in value]
    if isinstance(value, Mapping):
        hidden = _withheld(run) if key in _SELECTIONS else {}
        return {
            k: hidden.get(k) or shown(run, v, key if key == "derive" else k)
            for k, v in value.items()
        }
    if isinstance(value, str) and key in (*_SELECTIONS, "derive"):
        return _withheld(run).get(value, value)
    if isinstance(value, str) and key in _EXPRESSIONS and value not in run.source.frame.columns:
        try:
            return identifying(run.source.frame, value, run.source.id)[value]
        except DataError:  # a case that could not be run
            return "withheld"
    return value


def plan_text(run: Run) -> str:
    """Return the plan as a report prints it."""
    return as_toml(shown(run, written_keys(run.plan))).replace("\n\n", "\n")
