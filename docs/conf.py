"""Sphinx settings for `make docs`."""

import re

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
smartquotes_action = "D"  # dashes only; straight quotes can be copied into code
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False  # keep "dx, dy : float" as one entry
napoleon_custom_sections = [("Attributes", "params_style")]  # allows "dx, dy : float"

html_theme = "furo"
html_title = f"goesreg {release}"
html_static_path = html_css_files = ["site.css"]


def omit_arguments(app: Sphinx, context: click.Context, lines: list[str]) -> None:
    """Drop the list of a command's arguments, which only repeats its usage line."""
    lines.clear()


def quote_options(app: Sphinx, context: click.Context, lines: list[str]) -> None:
    """Show an option in a sentence as code, or its hyphens would become a dash."""
    for n, line in enumerate(lines):
        if not line.startswith((".. ", "| ")):
            lines[n] = re.sub(r"`([^`]+)`|(--[a-z-]+)", r"`\1\2`", line)


def format_example(app: Sphinx, context: click.Context, lines: list[str]) -> None:
    """Show the example that ends a command's help as a code block."""
    if "| Example:" in lines:
        start = lines.index("| Example:")
        commands = (f"   {line.lstrip('| ')}" for line in lines[start + 1 :])
        lines[start:] = ["Example:", "", ".. code-block:: sh", "", *commands]


def setup(app: Sphinx) -> None:
    """Adjust the pages that sphinx-click generates."""
    app.connect("sphinx-click-process-arguments", omit_arguments)
    app.connect("sphinx-click-process-options", quote_options)
    app.connect("sphinx-click-process-description", quote_options)
    app.connect("sphinx-click-process-description", format_example)
