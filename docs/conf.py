"""The manual as a site: `make docs`. Its pages are the repository's own Markdown files."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging

ROOT = Path(__file__).parents[1]

project = html_title = "oxbatch"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "build"]
nitpicky = True
smartquotes = False  # It would turn the -- of a flag into a dash.
highlight_language = "text"
myst_heading_anchors = 4

html_theme = "furo"
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
html_search_scorer = str(ROOT / "docs/tools/search_scorer.js")
html_show_search_summary = False  # A page that is opened from a disk may not fetch others.
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False

# Names and patterns under docs/. A page is where it first matches, so none can be left out.
NAVIGATION = {
    "Start": "tutorial glossary",
    "Data": "ingest text-files file-formats time outputs definitions sensor-faults settings "
    "erasure simulator",
    "Uses": "pages calibration validation study statistics nightly",
    "Methods": "methods/default methods/breathing methods/index methods/ratio methods/* accuracy",
    "Running it": "cluster gpu speed",
    "Reference": "reference/README reference/commands reference/analysis reference/ingest "
    "reference/archive reference/results reference/calibration reference/studies reference/ward "
    "reference/settings reference/*",
    "Development": "contributing architecture loops formats **/*",
}


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Added here, so that README.md stays plain Markdown."""
    listed: list[Path] = []
    for caption, patterns in NAVIGATION.items() if name == root_doc else ():
        found = (p for each in patterns.split() for p in sorted(ROOT.glob(f"docs/{each}.md")))
        pages = [page for page in dict.fromkeys(found) if page not in listed]
        listed += pages
        lines = "\n".join(page.relative_to(ROOT).as_posix() for page in pages)
        source[0] += f"\n\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{lines}\n```\n"


def unlink_folders(app: Sphinx, name: str, source: list[str]) -> None:
    """A folder has a page in the repository, and none in the site."""
    here = (ROOT / name).parent
    source[0] = re.sub(
        r"\[([^\[\]]+)\]\(([\w./-]+)\)",
        lambda link: link[1] if (here / link[2]).is_dir() else link[0],
        source[0],
    )


def index_names(app: Sphinx, document: nodes.document) -> None:
    """So that a search for a name or a flag leads first to its place in the reference."""
    page, domains = app.env.docname, app.env.domains
    for section in document.findall(nodes.section) if page.startswith("docs/reference/") else ():
        title, anchor = section[0].astext(), section["ids"][0]
        if title.startswith("oxbatch "):
            for item in section.findall(nodes.list_item):
                for flag in re.findall(r"--[\w-]+", item.astext().partition(": ")[0]):
                    domains.standard_domain.add_program_option(title, flag, page, anchor)
        elif isinstance(section[0][0], nodes.literal) and not page.endswith("README"):
            kind = "class" if title.rpartition(".")[2][0].isupper() else "function"
            domains.python_domain.note_object(title, kind, anchor)


def refuse_other_hosts(app: Sphinx, error: Exception | None) -> None:
    """Reading the manual tells nobody. A link that the reader may follow loads nothing."""
    loading = (
        r"""(?:\bsrc=|\bsrcset=|<link [^>]*href=|url\(|@import )["']?((?:https?:)?//[^"')]+)"""
    )
    for path in (path for kind in ("html", "css") for path in app.outdir.rglob(f"*.{kind}")):
        for address in re.findall(loading, path.read_text("utf-8")):
            logging.getLogger(__name__).warning(f"{path} loads {address}. Keep a copy in docs/.")


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_navigation)
    app.connect("source-read", unlink_folders)
    app.connect("doctree-read", index_names)
    app.connect("build-finished", add_front_page)
    app.connect("build-finished", refuse_other_hosts)
    return {}
