"""Sphinx's settings. The pages are plain Markdown; what only the site needs is added to them here."""

import re
from pathlib import Path

import antilinear_lqr

project = "antilinear_lqr"
release = antilinear_lqr.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx-mathjax-offline",  # so that the site typesets with no network
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
templates_path, exclude_patterns = ["templates"], ["templates"]
autodoc_typehints = "none"  # the docstrings give the types, and the shapes too
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def add_navigation(app, page, source):
    """The links under each heading of the first page are the site's menu, and the gallery's are its pages."""
    if page not in ("index", "gallery"):
        return
    for caption, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
        if entries := "\n".join(re.findall(r"^(?:- )?\[[^\]]+\]\(([\w-]+)\.md\)", text, re.MULTILINE)):
            options = f":caption: {caption}\n" * (page == "index")
            source[0] += f"\n```{{toctree}}\n:hidden:\n{options}\n{entries}\n```\n"


def add_script(app, page, source):
    """The page of an example ends with its script."""
    script = Path("..", "examples", page.replace("-", "_") + ".py")
    if f"[The script]({script.as_posix()})" in source[0]:
        source[0] += f"\n## The script\n\n```{{literalinclude}} {script.as_posix()}\n```\n"


def skip_builtin_members(app, what, name, member, skip, options):
    """Those that come from tuple or Exception, and the fields, which the Attributes section lists."""
    is_method = callable(member) or isinstance(member, property)
    return (
        True
        if what != "module" and (hasattr(tuple, name) or hasattr(Exception, name) or not is_method)
        else None
    )


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("source-read", add_script)
    app.connect("autodoc-skip-member", skip_builtin_members)
