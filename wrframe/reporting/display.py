"""How results and menus of methods show themselves, at the prompt and in a notebook."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from typing import ClassVar

from wrframe.reporting.blocks import Block, Column, TableBlock
from wrframe.reporting.html import to_fragment
from wrframe.reporting.text import to_text


class Tabulated(ABC):
    """A result made of blocks: plain text at the prompt, and tables in a notebook."""

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """Return what the result shows of itself."""

    def __repr__(self) -> str:
        return to_text(self._blocks())

    def _repr_html_(self) -> str:
        return to_fragment(self._blocks())


class Menu(Tabulated):
    """An object of methods, which shows itself as a list of them, in the order of its class."""

    _stages: ClassVar[dict[str, str]] = {}  # the call that opens each stage, if it has stages

    def _blocks(self) -> list[Block]:
        calls = {name: call for name, call in vars(type(self)).items() if name[0] != "_"}
        texts = (inspect.getdoc(call) or "" for call in calls.values())
        summaries = [text.partition("\n")[0].replace("`", "") for text in texts]
        columns = [Column("Call", list(calls)), Column("To", summaries)]
        if self._stages:
            columns.insert(0, Column("Stage", [self._stages.get(name, "") for name in calls]))
        return [TableBlock("", columns)]
