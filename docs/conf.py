"""Sphinx settings for `make docs`."""

import click
from sphinx.application import Sphinx

from goesreg import __version__

project = "goesreg"
author = "The goesreg developers"
copyright = author
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_heading_anchors = 4
default_role = "literal"  # `name` in a docstring or a help text is code
smartquotes = False  # they would turn the hyphens of a flag into a dash
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"goesreg {release}"


def omit_arguments(app: Sphinx, context: click.Context, lines: list[str]) -> None:
    """Drop the list of a command's arguments, which only repeats its usage line."""
    lines.clear()


def format_example(app: Sphinx, context: click.Context, lines: list[str]) -> None:
    """Show the example that ends a command's help as a code block."""
    if "| Example:" in lines:
        start = lines.index("| Example:")
        commands = (f"   {line.lstrip('| ')}" for line in lines[start + 1 :])
        lines[start:] = ["Example:", "", ".. code-block:: sh", "", *commands]


def setup(app: Sphinx) -> None:
    """Adjust the pages that sphinx-click generates."""
    app.connect("sphinx-click-process-arguments", omit_arguments)
    app.connect("sphinx-click-process-description", format_example)
