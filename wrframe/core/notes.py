"""The notes on a result: each a kind and its values, put into words last."""

from __future__ import annotations

from typing import NamedTuple

from wrframe.errors import Message, for_reader


class Term(NamedTuple):
    """A method, as a user types it and as a journal prints it."""

    key: str
    title: str


class Note(NamedTuple):
    """One remark. Its `kind` is its sentence, with braces where the `values` go."""

    kind: str
    values: tuple[object, ...] = ()

    @property
    def is_grave(self) -> bool:
        """Whether a report gives it on the first page. `errors.grave` marks such a kind."""
        return Message(self.kind).is_grave

    def in_words(self, *, for_journal: bool = False) -> str:
        """Write the sentence."""
        words = [
            (value.title if for_journal else value.key) if isinstance(value, Term) else value
            for value in self.values
        ]
        marked = Message(self.kind).marked
        text = marked.format(*words) if words else marked
        return for_reader(text) if for_journal else str(Message(text))


class Notes(str):
    """Remarks, each said once. Users see their text, and reports work with their `parts`."""

    parts: tuple[Note, ...]

    def __new__(cls, *remarks: str | Note) -> Notes:
        """Join notes. Plain text is one note, and empty text is none."""
        parts: list[Note] = []
        for remark in filter(None, remarks):
            if isinstance(remark, Notes):
                parts += remark.parts
            else:
                parts.append(remark if isinstance(remark, Note) else Note(Message(remark)))
        distinct = tuple(dict.fromkeys(parts))
        notes = super().__new__(cls, " ".join(part.in_words() for part in distinct))
        notes.parts = distinct
        return notes

    def without(self, *kinds: str) -> Notes:
        """Return the notes of other kinds."""
        plain = set(map(Message, kinds))
        return Notes(*(part for part in self.parts if Message(part.kind) not in plain))

    def for_journal(self) -> Notes:
        """Return the notes with the methods' proper names, and without advice in Python."""
        return Notes(*(part.in_words(for_journal=True) for part in self.parts))


def note(kind: str, *values: object) -> Notes:
    """Return one note."""
    return Notes(Note(kind, values))
