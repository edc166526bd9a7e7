"""A plan's ``[data]``: where the patients are, and in what layout."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wrframe.analysis.schema.keys import blaming, check_keys, check_labels
from wrframe.core import arguments
from wrframe.errors import DataError, quote
from wrframe.expressions.derivation import Derivations
from wrframe.frame import Frame
from wrframe.reading.options import ReadOptions
from wrframe.reshaping.add_events import add_events
from wrframe.reshaping.add_value import add_value, check_visit
from wrframe.reshaping.layouts import LAYOUTS, Layout
from wrframe.reshaping.selection import check_where

WINDOWS_PATHS = (
    "In double quotes, a backslash starts a code. Write a Windows path in single quotes, as "
    "'C:\\trial\\data.csv', or with forward slashes."
)
_READ_KEYS = tuple(field.name for field in dataclasses.fields(ReadOptions))
_JOINS: dict[str, Callable[..., Frame]] = {"value": add_value, "events": add_events}
_COLUMN_KEYS = ("id", "endpoint", "time", "event", "start", "end", "status", "population")


def _path(key: str, value: object) -> str:
    path = arguments.text(key, str(value) if isinstance(value, Path) else value)
    if any(ord(character) < ord(" ") for character in path):
        raise DataError(f"{key} is {quote(path)}, with a control character. {WINDOWS_PATHS}")
    return path


@dataclass(frozen=True)
class JoinSettings:
    """One checked ``[[data.add]]``. `keys` is the table as the plan shows it."""

    keys: dict[str, Any]
    join: Callable[..., Frame]
    keywords: dict[str, Any]
    read_options: dict[str, Any]
    derived: Derivations

    @classmethod
    def check(cls, given: object, where: str) -> JoinSettings:
        """Check the table's keys."""
        keys = arguments.mapping(where, given)
        join = _JOINS[arguments.choice(f"type in {where}", keys.get("type"), _JOINS)]
        parameters = dict(list(inspect.signature(join).parameters.items())[2:])
        check_keys(where, keys, parameters, ("type", "path", "derive", *_READ_KEYS))
        if "path" not in keys:
            raise DataError(f"The key 'path' is missing from {where}.")
        read_options = {key: keys[key] for key in _READ_KEYS if key in keys and key != "id"}
        with blaming(where):
            ReadOptions(**read_options)
            keys["path"] = _path("path", keys["path"])
            check_where(keys.get("where"))
            check_where(keys.get("change_from"), "change_from")
            if join is add_value:
                check_visit(
                    keys.get("time"), keys.get("at"), keys.get("window"), keys.get("combine")
                )
            for key in keys.keys() & (parameters.keys() - {"where", "change_from", "at", "window"}):
                for name in arguments.listed(keys[key]) if key == "time" else [keys[key]]:
                    arguments.text(key, name)
            derived = Derivations.parse(keys.get("derive"))
        keywords = {key: keys[key] for key in parameters if key in keys}
        return cls(keys, join, keywords, read_options, derived)


@dataclass(frozen=True)
class DataSettings:
    """The checked ``[data]``. `keys` is the table as the plan shows it."""

    keys: dict[str, Any]
    layout: Layout
    joins: Sequence[JoinSettings]
    derived: Derivations

    @classmethod
    def check(cls, given: object) -> DataSettings:
        """Check the table's keys."""
        keys = arguments.mapping("data", given)
        name = arguments.choice("layout in [data]", keys.get("layout", "patients"), LAYOUTS)
        layout = LAYOUTS[name]
        where = f"[data] (layout {quote(name)})"
        own_keys = ("path", "layout", "where", "rows", "add", "derive", *_READ_KEYS)
        check_keys(where, keys, layout.keywords, own_keys)
        with blaming("[data]"):
            ReadOptions(**{key: keys[key] for key in _READ_KEYS if key in keys})
            for key in keys.keys() & {"path", *layout.file_keys}:
                keys[key] = _path(key, keys[key])
            for key in keys.keys() & _COLUMN_KEYS:
                if not (key == "start" and name == "dates" and isinstance(keys[key], int | float)):
                    arguments.text(key, keys[key])
            check_where(keys.get("rows"), "rows")
            for key in keys.keys() & {"names", "events"}:
                keys[key] = arguments.mapping(key, keys[key])
                for value in keys[key].values():
                    check_labels(key, value)
            check_where(keys.get("where"))
            derived = Derivations.parse(keys.get("derive"))
        tables = arguments.listed(keys.get("add"))
        joins = [
            JoinSettings.check(table, f"[[data.add]] {n}") for n, table in enumerate(tables, 1)
        ]
        if joins:
            keys["add"] = [join.keys for join in joins]
        return cls(keys, layout, joins, derived)

    def _among(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.keys[name] for name in names if name in self.keys}

    @property
    def id(self) -> str | None:
        """The column that identifies patients in the file, if the layout or the table names it."""
        return self.layout.fixed_id or self.keys.get("id")

    @property
    def paths(self) -> dict[str, str]:
        """The files, by key."""
        return self._among(["path", *self.layout.file_keys])

    @property
    def read_options(self) -> dict[str, Any]:
        """The keywords for `read`."""
        return self._among(_READ_KEYS)

    @property
    def reshaper_keywords(self) -> dict[str, Any]:
        """The keywords for the layout's reshaper."""
        return self._among(self.layout.keywords)
