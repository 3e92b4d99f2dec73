"""A self-contained HTML page, built from blocks. All text is escaped."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

import ode
from abm.release import VERSION
from experiments.report.folder import Folder
from experiments.report.provenance import provenance
from experiments.report.style import narrow_png, png
from experiments.report.wording import labelled, shown

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("experiments.report"),
    autoescape=True,
    trim_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_MOST_OPEN_ROWS = 8
_LEAST_PIXELS_AN_INCH = 72  # at which a figure's text can be read
Block = tuple[str, Any]


def data_address(content: bytes, kind: str = "png") -> str:
    """Return an image as an address that holds it."""
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


class Page:
    """A report. Its figures and tables are also written to the folder, under the names given.

    While it has a `scenario`, the page's tables show that scenario's labels. The files keep the names.
    """

    def __init__(self, folder: Folder, title: str, scenario: ode.Scenario | None = None) -> None:
        self.folder, self.title, self.scenario = folder, title, scenario
        self.blocks: list[Block] = []
        self._folding = False

    def heading(self, words: str, link: str = "", level: int = 2) -> None:
        """Start a section, whose heading may lead to another page."""
        self.blocks.append(("heading", {"words": words, "link": link, "level": level}))

    def text(self, *paragraphs: str) -> None:
        """Add paragraphs."""
        self.blocks += [("text", words) for words in paragraphs]

    def verdict(self, *paragraphs: str) -> None:
        """Add paragraphs that stand out."""
        self.blocks += [("verdict", words) for words in paragraphs if words]

    def alarm(self, *paragraphs: str) -> None:
        """Add paragraphs that say that something is wrong."""
        self.blocks += [("alarm", words) for words in paragraphs if words]

    def html(self, markup: Markup) -> None:
        """Add what another template has rendered."""
        self.blocks.append(("html", markup))

    @contextmanager
    def folded(self, title: str, opened: bool = False) -> Iterator[None]:
        """Hide what is added inside under a title, until the reader opens it."""
        outer, self.blocks, self._folding = self.blocks, [], True
        yield
        self.blocks = [*outer, ("fold", {"title": title, "open": opened, "blocks": self.blocks})]
        self._folding = False

    def figure(self, name: str, figure: Figure) -> None:
        """Add a figure, as NAME.png. That uses it up, as it is then laid out again for phones."""
        self.image(f"{name}.png", png(figure), " ".join(figure.get_suptitle().split()))
        image, least_width = self.blocks[-1][1], round(_LEAST_PIXELS_AN_INCH * figure.get_figwidth())
        if narrow := narrow_png(figure):
            image["narrow"] = data_address(narrow)
        else:  # it scrolls in place of shrinking
            image["least_width"] = least_width

    def image(self, file: str, content: bytes, description: str) -> None:
        """Add a PNG or a GIF."""
        self.folder.write(file, content)
        source = data_address(content, file.rpartition(".")[2])
        self.blocks.append(("image", {"file": file, "alt": description, "source": source}))

    def table(self, name: str | None, table: pd.DataFrame, caption: str = "", figures: int = 4) -> None:
        """Add a table, which is folded if it is long, and write it as NAME.csv if it has a name."""
        if name:
            self.folder.csv(f"{name}.csv", table)
        table = labelled(table, self.scenario) if self.scenario else table
        content = {
            "caption": caption,
            "header": [str(column).replace("_", " ") for column in table.columns],
            "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes],
            "rows": [[shown(value, figures) for value in row] for row in table.itertuples(index=False)],
        }
        long = len(table) > _MOST_OPEN_ROWS and not self._folding
        title = f"Table of {len(table):,} rows{f': {name}.csv' if name else ''}"
        with self.folded(title) if long else nullcontext():
            self.blocks.append(("table", content))

    def save(self, name: str = "report.html") -> None:
        """Have the folder write the page, which ends with how to repeat it, and links to every file."""

        def render() -> bytes:
            parts = {"title": self.title, "blocks": self.blocks, **provenance(self.folder, name)}
            return TEMPLATES.get_template("page.html").render(parts, version=VERSION).encode(errors="replace")

        self.folder.pages[name] = render
