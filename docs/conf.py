"""Sphinx's settings for `make docs`. The pages are Markdown that also reads well on GitHub."""

from bids_phasesync.version import NAME, VERSION

project, release, author = NAME, VERSION, f"The {NAME} developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "contents"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
# The docstrings give the types.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{NAME} {VERSION}"
html_show_copyright = False
