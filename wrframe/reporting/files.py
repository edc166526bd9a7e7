"""Writing output: whole or not at all, and never over an input."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from wrframe.errors import DataError, quote

_LONGEST_NAME = 255  # in bytes, on most file systems


def check_target(
    path: str | os.PathLike[str], inputs: Iterable[Path] = (), replaces: tuple[str, ...] = ()
) -> Path:
    """Return where to write. An existing file is replaced only if its suffix is in `replaces`."""
    if len(os.fsencode(Path(path).name)) > _LONGEST_NAME:
        raise DataError(
            f"Cannot write {quote(str(path))}: the name is too long. Choose a shorter one."
        )
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: its folder does not exist.")
    if target.exists():
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise DataError(
                f"Cannot write {path}: it is an input of this run. Choose another name."
            )
        if not (target.is_file() and target.suffix.lower() in replaces):
            raise DataError(f"Cannot write {path}: it exists already. Choose another name.")
    return target


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write beside each target, and only then rename, so that a failure leaves the old files."""
    drafts = {target: target.with_name(f".{uuid.uuid4().hex}.tmp") for target in contents}
    old = {target: draft.with_suffix(".old") for target, draft in drafts.items()}
    started = []
    try:
        for target, draft in drafts.items():
            with draft.open("xb") as file:
                if target.exists():  # before anything is written, since the old file may be private
                    shutil.copymode(target, draft)
                file.write(contents[target])
                file.flush()
                os.fsync(file.fileno())
        for target, draft in drafts.items():
            if len(drafts) > 1 and target.is_file():  # to be put back if a later one fails
                shutil.copy2(target, old[target])
            started.append(target)
            draft.replace(target)
    except BaseException as error:  # an interrupt, too, must not mix old files with new
        for done in started if len(drafts) > 1 else ():
            if drafts[done].exists():
                continue
            if old[done].exists():
                old[done].replace(done)
            else:
                done.unlink()
        if isinstance(error, OSError):
            raise DataError(f"Cannot write {target}: {error.strerror}.") from None
        raise
    finally:
        for draft in filter(Path.exists, (*drafts.values(), *old.values())):
            draft.chmod(0o600)  # Windows does not remove a file that is read-only
            draft.unlink()
