"""A plan's ``[data]``: where the patients are, and in what layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wrframe.analysis.schema.keys import blaming, check_keys, check_labels
from wrframe.core import arguments
from wrframe.errors import quote
from wrframe.reading.options import ReadOptions
from wrframe.reshaping.layouts import LAYOUTS, Layout

_READ_KEYS = tuple(field.name for field in dataclasses.fields(ReadOptions))
_COLUMN_KEYS = ("id", "endpoint", "time", "event", "start", "end", "status")


@dataclass(frozen=True)
class DataSettings:
    """The checked ``[data]``. `keys` is the table as the plan shows it."""

    keys: dict[str, Any]
    layout: Layout

    @classmethod
    def check(cls, given: object) -> DataSettings:
        """Check the table's keys."""
        keys = arguments.mapping("data", given)
        name = arguments.choice("layout in [data]", keys.get("layout", "patients"), LAYOUTS)
        layout = LAYOUTS[name]
        where = f"[data] (layout {quote(name)})"
        check_keys(where, keys, layout.keywords, ("path", "layout", *_READ_KEYS))
        with blaming("[data]"):
            ReadOptions(**{key: keys[key] for key in _READ_KEYS if key in keys})
            for key in keys.keys() & {"path", *layout.file_keys}:
                keys[key] = arguments.text(
                    key, str(keys[key]) if isinstance(keys[key], Path) else keys[key]
                )
            for key in keys.keys() & _COLUMN_KEYS:
                arguments.text(key, keys[key])
            for key in keys.keys() & {"names", "events"}:
                keys[key] = arguments.mapping(key, keys[key])
                for value in keys[key].values():
                    check_labels(key, value)
        return cls(keys, layout)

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
