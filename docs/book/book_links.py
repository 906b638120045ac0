"""Links that are written for a clone lead somewhere in the book."""

from pathlib import Path
from urllib.parse import quote, unquote

from docutils import nodes
from myst_parser.mdit_to_docutils.base import default_slugify
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform


class CloneLinks(SphinxTransform):
    default_priority = 800  # before MyST resolves anchors and Sphinx collects downloads

    def apply(self) -> None:
        for link in list(self.document.findall(nodes.Element)):
            if link.get("id_link"):
                link["refuri"] = "#" + slug(link["refuri"])
            elif link.get("reftargetid"):
                link["reftargetid"] = slug(link["reftargetid"])
            elif link.get("reftype") == "myst" and not link.get("refdomain"):
                self.leave_the_book(link)

    def leave_the_book(self, link: nodes.Element) -> None:
        """Send a link to a file or folder that is no page to GitHub, or else to a copy."""
        name, path = self.env.relfn2path(link["reftarget"])
        if not Path(path).exists():
            return  # MyST warns of it
        if self.config.book_repository:
            address = f"https://github.com/{self.config.book_repository}"
            address += quote(f"/blob/{self.config.book_revision}/{name}")
            link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def slug(anchor: str) -> str:
    """GitHub's form of an anchor, which MyST uses. JupyterLab's keeps capitals and punctuation."""
    return default_slugify(unquote(anchor))


def setup(app: Sphinx) -> None:
    app.add_config_value("book_repository", "", "env")
    app.add_config_value("book_revision", "HEAD", "env")
    app.add_transform(CloneLinks)
