"""A document as one self-contained HTML page."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape
from importlib import resources
from pathlib import Path

from wrframe.core.formats import in_notebook, printable
from wrframe.reporting import canvas
from wrframe.reporting.blocks import Block, Bullets, Document, FigureBlock, TableBlock, tables_in


def _data_url(figure: FigureBlock) -> str:
    return (
        "data:image/svg+xml;base64," + base64.b64encode(canvas.render(figure.draw, "svg")).decode()
    )


def html_files(document: Document, target: Path) -> dict[Path, bytes]:
    """Return the page, with all text escaped."""
    import jinja2

    source = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = environment.from_string(source).render(
        document=document, data_url=_data_url, kind=lambda block: type(block).__name__
    )
    return {target: printable(page).encode()}


def _table_fragment(table: TableBlock) -> str:
    sides = ["left" if column.is_words else "right" for column in table.columns]

    def line(tag: str, cells: Iterable[object]) -> str:
        marked = (
            f'<{tag} style="text-align: {side}">{escape(str(cell))}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    head = line("th", (column.heading for column in table.columns))
    body = "".join(line("td", row) for row in table.rows)
    caption = f"<p>{escape(table.caption)}</p>" if table.caption else ""
    notes = "".join(f"<p><small>{escape(remark)}</small></p>" for remark in table.notes)
    return f"{caption}<table><thead>{head}</thead><tbody>{body}</tbody></table>{notes}"


def to_fragment(blocks: Iterable[Block]) -> str:
    """Set the text and the tables of some blocks for a notebook."""
    pieces: list[str] = []
    for block in blocks:
        pieces += map(_table_fragment, tables_in([block]))
        if isinstance(block, str | Bullets):
            texts = [block] if isinstance(block, str) else block.items
            pieces += [f"<p>{escape(text)}</p>" for text in texts if text]
    return in_notebook("".join(pieces))
