"""Sphinx settings for `make docs`."""

from goesreg import __version__

project = "goesreg"
author = "The goesreg developers"
copyright = author
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"goesreg {release}"
