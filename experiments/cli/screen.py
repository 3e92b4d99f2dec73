"""Printing paragraphs and tables, no wider than the screen."""

from __future__ import annotations

import itertools
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

import ode

if TYPE_CHECKING:
    import pandas as pd


_GAP = "  "
_NARROWEST = 8


def screen_width() -> int:
    """Return the columns of the terminal, or those of COLUMNS, or else 80."""
    return shutil.get_terminal_size().columns


def say(*paragraphs: str) -> None:
    """Print paragraphs, wrapped if the output is a terminal."""
    for words in paragraphs:
        lines = textwrap.fill(words, min(screen_width(), 100), break_long_words=False, break_on_hyphens=False)
        typer.echo(lines if sys.stdout.isatty() else words)


def say_pairs(pairs: Iterable[tuple[str, str]], longest_name: int = 0) -> None:
    """Print names with their values beside them. On a terminal, a long value wraps in its own column.

    Given the length of the longest name, it prints each pair as soon as that comes.
    """
    rows = pairs if longest_name else list(pairs)
    indent, width = (longest_name or max(len(name) for name, _ in rows)) + 2, min(screen_width(), 100)
    for name, value in rows:
        line, hang = f"{name:<{indent}}{value}", " " * (indent if 2 * indent <= width else 2)
        typer.echo(textwrap.fill(line, width, subsequent_indent=hang) if sys.stdout.isatty() else line)


def say_table(table: pd.DataFrame, scenario: ode.Scenario | None = None) -> None:
    """Print a table between blank lines, with a scenario's labels, and no wider than the screen."""
    from experiments.report.wording import labelled

    typer.echo(f"\n{table_text(labelled(table, scenario) if scenario else table, screen_width())}\n")


def table_text(table: pd.DataFrame, width: int) -> str:
    """Return a table in as many blocks as the width needs, each with the columns that name the rows.

    Text wraps within its column, and no number is ever cut.
    """
    from pandas.api.types import is_numeric_dtype
    from rich.cells import cell_len

    from experiments.report.wording import shown

    numeric = [is_numeric_dtype(kind) for kind in table.dtypes]
    columns = [[str(name), *map(shown, values)] for name, values in table.items()]
    sizes = [max(map(cell_len, column)) for column in columns]
    keys = list(range(max(numeric.index(True), 1) if True in numeric else 1))
    words = [max(map(cell_len, " ".join(column).split() or [""])) for column in columns]
    if sum(sizes) + len(_GAP) * (len(sizes) - 1) > width:
        sizes = [min(size, max(word, width // 3)) for size, word in zip(sizes, words, strict=True)]
    room = width - max(sizes[len(keys) :], default=0) - len(_GAP) * len(keys)
    while sum(sizes[: len(keys)]) > room and sizes[widest := max(keys, key=sizes.__getitem__)] > _NARROWEST:
        sizes[widest] -= 1
    blocks = [list(keys)]
    for index in range(len(keys), len(columns)):
        if blocks[-1] != keys and sum(sizes[x] + len(_GAP) for x in blocks[-1]) + sizes[index] > width:
            blocks.append(list(keys))
        blocks[-1].append(index)

    def padded(index: int, text: str) -> str:
        spaces = " " * (sizes[index] - cell_len(text))
        return spaces + text if numeric[index] else text + spaces

    def lines(block: list[int], row: int) -> list[str]:
        cells = [textwrap.wrap(columns[x][row], sizes[x]) or [""] for x in block]
        return [
            _GAP.join(map(padded, block, x)).rstrip() for x in itertools.zip_longest(*cells, fillvalue="")
        ]

    rows = range(len(table) + 1)
    return "\n\n".join("\n".join(line for row in rows for line in lines(block, row)) for block in blocks)
