"""Sphinx's settings for the manual: ``sphinx-build -W docs docs/_build``."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType

import cuminc

DOCS = Path(__file__).parent
#: Generated: the API reference's lists of names, which reference.md includes.
LISTS = "_names.rst"
#: Generated: the folder with a page for each of those names.
PAGES = "api"


def public_modules(module: ModuleType = cuminc) -> Iterator[ModuleType]:
    yield module
    for name in module.__all__:
        if inspect.ismodule(item := getattr(module, name)):
            yield from public_modules(item)


def public_names(module: ModuleType) -> dict[str, object]:
    """Its classes and functions, by their full names."""
    items = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: item for name, item in items.items() if callable(item)}


def public_members(kind: type) -> list[str]:
    """Its methods and properties, without those that scikit-learn or Python supply."""
    members = []
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if name.startswith("_") or not owner.__module__.startswith("cuminc"):
            continue
        if name.startswith("set_") and name.endswith("_request"):
            continue
        member = getattr(kind, name)
        if callable(member) or isinstance(member, property | cached_property):
            members.append(name)
    return members


def heading_of(item: object) -> str:
    if not inspect.isclass(item):
        return "Functions"
    return "Errors and warnings" if issubclass(item, BaseException) else "Classes"


def list_of_names(module: ModuleType) -> Iterator[str]:
    """A section of the API reference, as lines of reStructuredText."""
    title = module.__name__
    yield from [title, "-" * len(title), "", f".. automodule:: {title}", ""]
    items = public_names(module)
    for heading in ("Classes", "Functions", "Errors and warnings"):
        names = [name for name, item in items.items() if heading_of(item) == heading]
        if names:
            yield from [f".. rubric:: {heading}", ""]
            yield from [".. autosummary::", f"   :toctree: {PAGES}", "   :signatures: none", ""]
            yield from (f"   {name.removeprefix(title + '.')}" for name in names)
            yield ""


def write_lists(app: object, config: object) -> None:
    lines = [line for module in public_modules() for line in list_of_names(module)]
    (DOCS / LISTS).write_text("\n".join(lines), "utf-8")
    # autosummary never removes the page of a name that is gone.
    for page in (DOCS / PAGES).glob("*.rst"):
        if page.stem not in PUBLIC:
            page.unlink()


def setup(app) -> None:
    app.connect("config-inited", write_lists)


PUBLIC = {name: item for module in public_modules() for name, item in public_names(module).items()}

project = "cuminc"
release = cuminc.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "_templates", LISTS]
templates_path = ["_templates"]
# Links to a heading are written as on GitHub.
myst_heading_anchors = 4
# Curled quotes would spoil an option that is copied from a docstring.
smartquotes = False

autosummary_generate = [LISTS]
autosummary_context = {
    "members_of": {
        name: public_members(item) for name, item in PUBLIC.items() if inspect.isclass(item)
    }
}
# The docstrings say in words what each argument accepts.
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"cuminc {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_sidebars = {"**": ["contents.html"]}
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
