"""Sphinx's settings. Build from the project's folder: ``sphinx-build -W -c docs . site``."""

import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import wrframe

project, release = "wrframe", wrframe.__version__
extensions = ["sphinx.ext.autodoc", "numpydoc", "myst_nb"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb", "datasets/README.md"]
exclude_patterns = [".venv", "site"]

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_update_mathjax = False
nb_execution_mode = "off"  # the tests check that the saved results are current

html_theme = "furo"
html_title = f"wrframe {release}"
html_show_copyright = html_show_sourcelink = False
html_math_renderer = "mathml"


def list_pages(app, name, source):
    """Make the README's own links the site's contents, so that they are listed only once."""
    if name == root_doc:
        manual = source[0].partition("## Manual")[2]
        pages = dict.fromkeys(re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\)", manual))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"
    elif name == "docs/reference":
        pages = dict.fromkeys(re.findall(r"\]\((api/[\w-]+)\.rst\)", source[0]))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"


def write_mathml(writer, node):
    """Set formulas as MathML, which browsers render with no script and no network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def add_index(app, error):
    """Let the folder's address lead to the first page."""
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app):
    """Register the above."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", list_pages)
    app.connect("build-finished", add_index)
