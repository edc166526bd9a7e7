"""One self-contained HTML page from worded tables, figures and paragraphs."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import pandas as pd

from wrframe.reporting.canvas import page_axes
from wrframe.reporting.tables import WORD_COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Grid:
    """A worded table with its caption."""

    caption: str
    view: pd.DataFrame
    kind: ClassVar[str] = "grid"


@dataclass(frozen=True)
class Picture:
    """A figure with its caption; `draw` draws it on the Axes that it is given."""

    caption: str
    draw: Callable[[Axes], object]
    kind: ClassVar[str] = "picture"

    def data_url(self) -> str:
        """Return the figure as SVG whose labels are still text, in any script."""
        import matplotlib

        svg = io.BytesIO()
        settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "wrframe", "text.usetex": False}
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies the font
            ax = page_axes()
            self.draw(ax)
            ax.figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})  # type: ignore[union-attr]
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


@dataclass(frozen=True)
class Bullets:
    """A list of remarks."""

    items: Sequence[str]
    kind: ClassVar[str] = "bullets"


@dataclass(frozen=True)
class Listing:
    """Text to be copied as it is."""

    text: str
    kind: ClassVar[str] = "listing"


Block: TypeAlias = str | Grid | Picture | Bullets | Listing


def render(title: str, lead: Sequence[str], sections: Mapping[str, Sequence[Block]]) -> str:
    """Return the page. All text is escaped, and a section with no blocks is left out."""
    import jinja2

    source = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string(source)
    return template.render(title=title, lead=lead, sections=sections, word_columns=WORD_COLUMNS)
