"""Sphinx's settings for `make site`. scripts/sphinx_manual.py adapts the plain Markdown pages to it."""

import sys
from pathlib import Path

import hummock

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))

project = "Hummock"
release = hummock.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_manual"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
# As on GitHub, "$5 and $6" is no equation.
myst_dmath_allow_space = False
myst_dmath_double_inline = True
# Quotes stay straight, since values such as "10 min" are copied from the text.
smartquotes_action = "D"
highlight_language = "none"

# Docstrings mark code with single backticks, as Markdown does.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"Hummock {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
