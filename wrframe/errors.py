"""The error and the warning, and the wording that they share."""

from __future__ import annotations

import difflib
import inspect
import itertools
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_SHOWN = 10
_LONGEST_QUOTE = 80
# Two Unicode noncharacters enclose what identifies patients, until a message is made.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_CONFIDENTIAL = re.compile(f"{_OPEN}[^{_CLOSE}]*{_CLOSE}")
# A third stands either side of a count of patients.
_COUNT = "\ufdd2"
# Two more enclose advice that names arguments.
_ADVISE, _END_ADVICE = "\ufdd3", "\ufdd4"
_REMEDY = re.compile(f"{_ADVISE}[^{_END_ADVICE}]*{_END_ADVICE}")
# The last opens a message that casts doubt on the result itself.
_GRAVE = "\ufdd5"
_MARKS = re.compile(f"[{_OPEN}{_CLOSE}{_COUNT}{_ADVISE}{_END_ADVICE}{_GRAVE}]")


def confidential(text: str) -> str:
    """Mark the part of a message that identifies patients, which no report may hold."""
    return f"{_OPEN}{text}{_CLOSE}"


def counted(text: str) -> str:
    """Mark the part of a message that counts patients, and so differs from one case to the next."""
    return f"{_COUNT}{text}{_COUNT}"


def remedy(text: str) -> str:
    """Mark advice for whoever runs the analysis. The console shows it, and a report does not."""
    return f"{_ADVISE}{text}{_END_ADVICE}"


def grave(text: str) -> Message:
    """Mark a warning or a note that a report's first page must give, as of a narrow interval."""
    return Message(_GRAVE + Message(text).marked)


class Message(str):
    """The text of a warning or an error. It remembers where ids, counts and advice stand."""

    marked: str

    def __new__(cls, marked: str) -> Message:
        """Take text in which `confidential` has marked the ids."""
        message = super().__new__(cls, _MARKS.sub("", marked))
        message.marked = getattr(marked, "marked", marked)
        return message

    @property
    def is_grave(self) -> bool:
        """Whether `grave` has marked it."""
        return _GRAVE in self.marked

    @property
    def kind(self) -> str:
        """What the message says, whichever patients it is about."""
        return "".join(_CONFIDENTIAL.sub("", self.marked).split(_COUNT)[::2])


# warnings.catch_warnings is process-wide, so analyses in two threads would mix their warnings.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class DataError(ValueError):
    """Input that cannot give a right answer. The message names the cause and the remedy.

    Examples
    --------
    >>> wr.Counts(wins=-1, losses=2, ties=3)
    Traceback (most recent call last):
    wrframe.errors.DataError: wins must be a whole number of at least 0, not -1.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(Message(arg) if isinstance(arg, str) else arg for arg in args))

    def _render_traceback_(self) -> list[str]:
        """Show IPython the user's own lines and the message, without the way through wrframe."""
        frames = [
            (frame, line)
            for frame, line in traceback.walk_tb(self.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in ("wrframe", "IPython")
        ]
        calls = traceback.StackSummary.extract(iter(frames))
        lines = [f"----> {call.line}" for call in calls if call.line]
        # One string, since IPython's modes differ in what they put between several.
        return ["\n".join([*lines, f"DataError: {self}"])]


def shareable(message: str | DataError) -> str:
    """Return a warning's or an error's text without the patients' ids."""
    text = Message(message.args[0] if isinstance(message, DataError) else message)
    return Message(_CONFIDENTIAL.sub("", text.marked))


def for_reader(message: str) -> str:
    """Return a message as a report prints it: without ids, and without advice in Python."""
    return str(Message(_REMEDY.sub("", Message(shareable(message)).marked))).strip()


class DataWarning(UserWarning):
    """Something was left out or assumed. The message says who and why.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=wr.DataWarning):
    ...     wr.datasets.load_udca().wr.match("trt", treated=1, on="mayo_score")
    Traceback (most recent call last):
    wrframe.errors.DataWarning: ...
    """


def warn(message: str) -> None:
    """Raise a `DataWarning` that points at the user's own line."""
    message = Message(message)
    collected = _collected.get()
    if collected is not None:
        if message not in collected:
            collected.append(message)
        return
    stacklevel = 1
    depth = 1
    frame = inspect.currentframe()
    while frame is not None:
        depth += 1
        if frame.f_globals.get("__name__", "").startswith("wrframe."):
            stacklevel = depth
        frame = frame.f_back
    warnings.warn(message, DataWarning, stacklevel=stacklevel)


@contextmanager
def collect_warnings(*, silent: bool = False) -> Iterator[list[str]]:
    """Gather the distinct warnings of a block, and pass them on at its end unless `silent`."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
        if not silent:
            for message in messages:
                warn(message)


@contextmanager
def unheard() -> Iterator[None]:
    """Drop the warnings of a block, so that a check which could only warn may be skipped."""
    token = _collected.set(_Unheard())
    try:
        yield
    finally:
        _collected.reset(token)


class _Unheard(list[str]):
    """Warnings that nobody will read."""


def is_heard() -> bool:
    """Tell whether a warning would reach anyone."""
    return not isinstance(_collected.get(), _Unheard)


def quote(value: object) -> str:
    """Show a value as its user would type it."""
    if isinstance(value, np.generic):
        value = value.item()
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def join_few(texts: Iterable[str], total: int) -> str:
    """Join the first few of `total` texts, and count the rest."""
    shown = ", ".join(itertools.islice(texts, _SHOWN))
    return shown if total <= _SHOWN else f"{shown} and {total - _SHOWN:,} more"


def few(values: Iterable[object]) -> str:
    """Quote the first few values, and count the rest."""
    listed = list(values)
    return join_few(map(quote, listed), len(listed))


def plural(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: object, known: Iterable[object]) -> str:
    """Name the nearest of `known`, or list them when none is near."""
    listed = list(known)
    folded = {str(option).casefold(): option for option in listed}
    wanted = str(name).casefold()
    # A shared ending such as _time would make any two endpoints look alike.
    stem, _, ending = wanted.rpartition("_")
    nearest = [
        option
        for option in difflib.get_close_matches(wanted, folded)
        if not (stem and option.endswith(f"_{ending}"))
        or difflib.get_close_matches(stem, [option.rpartition("_")[0]])
    ]
    if nearest:
        return f"Did you mean {quote(folded[nearest[0]])}?"
    return f"There are: {few(listed)}." if listed else "There are none."
