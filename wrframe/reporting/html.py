"""A document as one self-contained HTML page."""

from __future__ import annotations

import base64
from importlib import resources
from pathlib import Path

from wrframe.core.formats import printable
from wrframe.reporting import canvas
from wrframe.reporting.blocks import Document, FigureBlock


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
