"""Writing output: whole or not at all, and never over an input."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from wrframe.errors import DataError


def check_target(
    path: str | os.PathLike[str], inputs: Iterable[Path] = (), replaces: tuple[str, ...] = ()
) -> Path:
    """Return where to write. An existing file is replaced only if its suffix is in `replaces`."""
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


def write_whole(target: Path, text: str) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file as it was."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            if target.exists():  # before anything is written, since the old file may be private
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
