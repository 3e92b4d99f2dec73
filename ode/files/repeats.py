"""Rows that stand for the same thing, as when one file holds several countries or years."""

import re
from collections.abc import Sequence

import pandas as pd

from ode.errors import InputError, listed, quoted
from ode.files.grids import Grid
from ode.files.sheet import cell, plain

_ALTERNATIVES = re.compile(
    r"year|\bdate|^time$|period|countr|^name$|^location$|\biso|variant|scenario|study|jahr"
)
_SEX = re.compile("sex|gender|geschlecht")


def differences(grid: Grid, keys: Sequence[int], others: Sequence[int]) -> list[int]:
    """Return those `others` in which rows with the same keys differ. Sexes and listed labels may."""
    keys = [
        *keys,
        *(
            i
            for i in others
            if cell(grid.header, i) in grid.listed or _SEX.search(plain(cell(grid.header, i)))
        ),
    ]
    rows = [(tuple(cell(cells, i) for i in keys), cells) for _, cells in grid.rows]
    distinct = len({key for key, _ in rows})
    return [i for i in others if len({(key, cell(cells, i)) for key, cells in rows}) > distinct]


def alternatives(grid: Grid, columns: Sequence[int]) -> list[int]:
    """Return the columns whose rows are never parts of one whole, as years and countries are not."""
    return [i for i in columns if _ALTERNATIVES.search(plain(cell(grid.header, i)))]


def which_rows(grid: Grid, columns: Sequence[int]) -> InputError:
    """Return the error that asks for a choice by one of these columns."""
    if not columns or not grid.header:
        return InputError("it has several rows for the same thing. Keep those that you need.")
    at = min(alternatives(grid, columns) or columns, key=lambda i: "code" in plain(cell(grid.header, i)))
    name, labels = cell(grid.header, at), listed(dict.fromkeys(grid.texts(at)), 12)
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)
    return InputError(
        f'under {quoted(name)}, it has rows for {labels}. Choose with where = {{ {key} = "NAME" }}.'
    )


def holds_totals(counts: pd.Series, largest: pd.Series, sums: pd.Series) -> bool:
    """Say whether nearly every set of three rows or more has one that is the total of the others."""
    sets = (counts > 2) & (sums > 0)
    return bool(sets.any() and (2 * largest == sums)[sets].mean() > 0.9)
