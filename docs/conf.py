"""The site. Its source folder is the repository, so that links work here as they do in a clone."""

from pathlib import Path
from typing import Any

from hclce_fast import __version__

project = "hclce_fast"
release = __version__
author = "the hclce_fast developers"
copyright = f"2026, {author}"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
myst_heading_anchors = 3
smartquotes = False  # "auto" must be fit to copy
default_role = "code"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # keeps the underscore of `labels_` from making a link
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]

SIDEBAR = {
    "Learn": [
        "tutorials/single-cell",
        "tutorials/choosing-k",
        "tutorials/network",
        "tutorials/million-rows",
        "how-it-works",
    ],
    "Use": [
        "which-function",
        "input",
        "tools",
        "command-line",
        "large-data",
        "running",
        "upgrading",
    ],
    "Look up": ["api", "scalable", "resampling", "method", "paper-in-numpy", "storage"],
    "Check": ["benchmarks", "pool-tables", "data", "../CONTRIBUTING"],
}


def _add_sidebar(app: Any, name: str, source: list[str]) -> None:
    """The README is the front page, and stays free of Sphinx's markup."""
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            entries = "".join(f"docs/{page}\n" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    app.connect("source-read", _add_sidebar)
    app.connect("build-finished", _add_index)
