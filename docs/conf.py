"""How Sphinx builds the manual: ``make docs``."""

from importlib.util import find_spec

import gpusketch

project = "gpusketch"
release = gpusketch.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"gpusketch {release}"
html_show_copyright = False
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_mock_imports = [] if find_spec("torch") else ["torch"]
napoleon_use_rtype = False
napoleon_use_param = False  # Keeps parameters that share a description together.
