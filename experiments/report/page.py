"""A self-contained HTML page, built from blocks. All text is escaped."""

import base64
import math
import numbers
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from abm.release import VERSION
from experiments.report.folder import Folder
from experiments.report.style import png

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("experiments.report"),
    autoescape=True,
    trim_blocks=True,
    undefined=jinja2.StrictUndefined,
)


def shown(value: Any, figures: int = 4) -> str:
    """Return a cell for people to read: whole above a thousand, and to a few figures below."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value) + 0.0
        return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.{figures}g}"
    return str(value)


def data_address(content: bytes, kind: str = "png") -> str:
    """Return an image as an address that holds it."""
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


class Page:
    """A report. Its figures and tables are also written to the folder, under the names given."""

    def __init__(self, folder: Folder, title: str) -> None:
        self.folder, self.title = folder, title
        self.blocks: list[tuple[str, Any]] = []

    def heading(self, words: str) -> None:
        """Start a section."""
        self.blocks.append(("heading", words))

    def text(self, *paragraphs: str) -> None:
        """Add paragraphs."""
        self.blocks += [("text", words) for words in paragraphs]

    def verdict(self, words: str) -> None:
        """Add a paragraph that stands out."""
        self.blocks.append(("verdict", words))

    def html(self, markup: Markup) -> None:
        """Add what another template has rendered."""
        self.blocks.append(("html", markup))

    def figure(self, name: str, figure: Figure) -> None:
        """Add a figure, as NAME.png."""
        self.image(f"{name}.png", png(figure), figure.get_suptitle())

    def image(self, file: str, content: bytes, description: str) -> None:
        """Add a PNG or a GIF."""
        self.folder.write(file, content)
        self.blocks.append(
            ("image", {"alt": description, "source": data_address(content, file.rpartition(".")[2])})
        )

    def table(
        self,
        name: str | None,
        table: pd.DataFrame,
        caption: str = "",
        links: Sequence[str] = (),
        figures: int = 4,
    ) -> None:
        """Add a table, and write it as NAME.csv if it has a name. `links` go on its first column."""
        if name:
            self.folder.csv(f"{name}.csv", table)
        content = {
            "caption": caption,
            "header": [str(column).replace("_", " ") for column in table.columns],
            "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes],
            "rows": [[shown(value, figures) for value in row] for row in table.itertuples(index=False)],
            "links": links or [""] * len(table),
        }
        self.blocks.append(("table", content))

    def save(self, name: str = "report.html") -> None:
        """Write the page."""
        page = TEMPLATES.get_template("page.html").render(
            title=self.title, blocks=self.blocks, version=VERSION
        )
        self.folder.write(name, page)
