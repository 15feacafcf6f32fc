"""Sphinx's settings. `build.py` gathers the pages."""

import tncomb

project, author, release = "tncomb", "The tncomb developers", tncomb.__version__
html_title, html_theme, html_show_copyright = f"tncomb {release}", "furo", False
html_copy_source = False
html_static_path, html_css_files = ["static"], ["manual.css"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "docs.site.reference",
    "sphinxarg.ext",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them
default_role = "code"
autodoc_typehints = "none"  # docs.site.reference adds the types
autodoc_member_order = "bysource"
napoleon_use_ivar = True
# Names such as κ and ⊗ are plain text in a docstring, and so are the dashes of a flag.
smartquotes = False
