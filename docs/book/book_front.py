"""The README as the book's front page, with the contents, the sliders and a Binder link."""

import re
import shutil
from pathlib import Path

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

BEFORE_PICTURES_ARE_COLLECTED = 400
STILL_PICTURE = "docs/explorer.png"
SLIDERS_NOTEBOOK = "notebooks/10_explorer.ipynb"
ANY_REPOSITORY = "OWNER/REPOSITORY"


def contents(caption: str, pages: list[str]) -> str:
    lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
    return "\n\n" + "\n".join(lines)


def add_contents(app: Sphinx, docname: str, source: list[str]) -> None:
    """List every page: notebooks by number, and docs as the README's last table has them."""
    if docname != app.config.root_doc:
        return
    readme = source[0]

    def last_mention(page: str) -> int:
        place = readme.rfind(f"({page}.md")
        return place if place >= 0 else len(readme)

    pages = sorted(app.env.found_docs)
    notebooks = [page for page in pages if page.startswith("notebooks/")]
    docs = sorted((page for page in pages if page.startswith("docs/")), key=last_mention)
    source[0] += contents("Notebooks", notebooks) + contents("Docs", docs)


def name_the_repository(app: Sphinx, docname: str, source: list[str]) -> None:
    """Turn the README's pattern for a Binder address into a link to this repository's."""
    if docname == app.config.root_doc and app.config.book_repository:
        linked = re.sub(r"`(https://mybinder\.org/\S+)`", r"<\1>", source[0])
        source[0] = linked.replace(ANY_REPOSITORY, app.config.book_repository)


def stored_sliders(path: Path) -> str:
    for cell in nbformat.read(path, as_version=4).cells:
        for output in cell.get("outputs", []):
            fragment = output.get("data", {}).get("text/html", "")
            if 'class="crlb-sliders"' in fragment:
                return fragment
    raise ExtensionError(f"{path.name} has no stored sliders: run make refresh NOTEBOOKS=10")


def show_sliders(app: Sphinx, doctree: nodes.document) -> None:
    """GitHub runs no script, so the README has a picture where the book has the sliders."""
    if app.env.docname != app.config.root_doc:
        return
    for picture in list(doctree.findall(nodes.image)):
        if picture["uri"] == STILL_PICTURE:
            fragment = stored_sliders(app.srcdir / SLIDERS_NOTEBOOK)
            picture.replace_self(nodes.raw("", fragment, format="html"))


def add_index(app: Sphinx, error: Exception | None) -> None:
    """A web server answers the book's address with index.html."""
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("source-read", name_the_repository)
    app.connect("doctree-read", show_sliders, priority=BEFORE_PICTURES_ARE_COLLECTED)
    app.connect("build-finished", add_index)
