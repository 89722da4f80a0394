"""Sphinx's settings for the manual. ``make docs`` builds it, and needs no network.

The pages are plain Markdown, so that they also read well in the repository. What only the site
needs is added here: the table of contents, the Python docstrings, and equations as MathML.
"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

import scatsim

project = "scatsim"
release = scatsim.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "scatsim"
html_math_renderer = "mathml"
html_show_copyright = False
html_show_sourcelink = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False


def _add_site_markup(_: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += _table_of_contents(source[0])
    elif page == "reference/python":
        source[0] += _docstrings()


def _table_of_contents(index: str) -> str:
    """The sidebar lists the pages that the index's tables link to, under the same headings."""
    directives = []
    for section in index.split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        if pages := re.findall(r"^\| \[[^]]+\]\(([^)#]+)\.md\)", section, re.MULTILINE):
            lines = ["```{toctree}", ":hidden:", f":caption: {heading}", *pages, "```"]
            directives.append("\n".join(lines))
    return "\n\n" + "\n\n".join(directives)


def _docstrings() -> str:
    sections = []
    for name in scatsim.__all__:
        if callable(member := getattr(scatsim, name)):
            kind = "autoclass" if isinstance(member, type) else "autofunction"
            # The fields of the settings classes have reference pages of their own.
            signature = "()" if name in ("Instrument", "Scene") else ""
            members = "   :members:\n" if name == "Simulation" else ""
            directive = f".. {kind}:: scatsim.{name}{signature}\n{members}"
            sections.append(f"## {name}\n\n```{{eval-rst}}\n{directive}```")
    return "\n\n" + "\n\n".join(sections)


def _write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so equations need no script from the network."""
    is_inline = isinstance(node, nodes.math)
    equation = convert(node.astext(), display="inline" if is_inline else "block")
    if unknown := re.search(r"\\[a-zA-Z]+", equation):
        getLogger(__name__).warning("%s cannot be drawn as MathML", unknown[0], location=node)
    scrolling = f'<div style="overflow: auto hidden; padding: 0.7em 0">{equation}</div>'
    writer.body.append(equation if is_inline else scrolling)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_site_markup)
