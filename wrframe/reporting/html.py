"""A document as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import warnings
from importlib import resources
from typing import Any

from wrframe.reporting.blocks import Document, FigureBlock
from wrframe.reporting.canvas import page_axes


def _data_url(figure: FigureBlock) -> str:
    """Return the figure as SVG whose labels are still text, in any script."""
    import matplotlib

    svg = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "wrframe", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the font
        ax = page_axes()
        figure.draw(ax)
        ax.figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def to_html(document: Document) -> str:
    """Return the page, with all text escaped."""
    import jinja2

    source = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(source).render(
        document=document, data_url=_data_url, kind=lambda block: type(block).__name__
    )
