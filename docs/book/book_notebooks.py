"""A notebook in the book keeps its folds and its number."""

import re
from pathlib import PurePosixPath

import nbformat
from docutils import nodes
from sphinx.application import Sphinx

BEFORE_TITLES_ARE_COLLECTED = 400
COLUMN_GAP = re.compile(r"\S {2,}\S")

# Inside a container, a heading does not start a section that would outlast the fold.
FOLDED_TEXT = """\
<details class="folded-text"><summary>

{label}

</summary>

``````{{container}}

{body}
``````

</details>
"""


def fold_code(cell: nbformat.NotebookNode) -> None:
    first_line = cell.source.partition("\n")[0]
    if first_line.startswith("#"):
        label = first_line.lstrip("# ")
    elif "parameters" in cell.metadata.get("tags", []):
        label = "Parameters"
    else:
        label = first_line
    cell.metadata.setdefault("tags", []).append("hide-input")
    cell.metadata["mystnb"] = {"code_prompt_show": label, "code_prompt_hide": label}


def fold_text(cell: nbformat.NotebookNode) -> None:
    first_line, _, body = cell.source.partition("\n")
    cell.source = FOLDED_TEXT.format(label=first_line.lstrip("# "), body=body)


def keep_folds(app: Sphinx, docname: str, source: list[str]) -> None:
    """Fold what JupyterLab folds, with the cell's first line as the label."""
    if not docname.startswith("notebooks/"):
        return
    notebook = nbformat.reads(source[0], as_version=4)
    for cell in notebook.cells:
        folds = cell.metadata.get("jupyter", {})
        if folds.get("source_hidden") and cell.cell_type == "code":
            fold_code(cell)
        if folds.get("source_hidden") and cell.cell_type == "markdown":
            fold_text(cell)
        if folds.get("outputs_hidden"):
            cell.metadata.setdefault("tags", []).append("hide-output")
    source[0] = nbformat.writes(notebook)


def mark_printed_tables(app: Sphinx, doctree: nodes.document) -> None:
    """Let book.css tell a printed table, which wrapping would scramble, from sentences."""
    for block in doctree.findall(nodes.literal_block):
        if "stream" in block["classes"] and COLUMN_GAP.search(block.astext()):
            block["classes"].append("printed-table")


def number_title(app: Sphinx, doctree: nodes.document) -> None:
    """The text refers to notebooks by number, so each title starts with its own."""
    if app.env.docname.startswith("notebooks/"):
        number = PurePosixPath(app.env.docname).name.partition("_")[0]
        doctree.next_node(nodes.title).insert(0, nodes.Text(f"{number} · "))


def setup(app: Sphinx) -> None:
    app.connect("source-read", keep_folds)
    app.connect("doctree-read", mark_printed_tables)
    app.connect("doctree-read", number_title, priority=BEFORE_TITLES_ARE_COLLECTED)
