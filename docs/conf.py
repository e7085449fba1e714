"""Sphinx settings. Build the site with ``sphinx-build -W docs build/docs``."""

from sphinx.application import Sphinx

import rgs_cvx

project = "rgs-cvx"
author = "the rgs-cvx authors"
copyright = f"2026, {author}"
release = rgs_cvx.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
html_theme = "furo"
html_title = f"rgs-cvx {release}"

# Dollar signs and anchors made from headings are what GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# A `name` in a docstring becomes a link if it is documented, and plain code otherwise.
default_role = "py:obj"
# Docstrings give the types in words, and a class's page already shows each of its methods.
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _skip_tuple_fields(
    app: Sphinx, what: str, name: str, member: object, *_: object
) -> bool | None:
    """The class describes them; their own help is only "Alias for field number 0"."""
    return True if (member.__doc__ or "").startswith("Alias for field number") else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skip_tuple_fields)
