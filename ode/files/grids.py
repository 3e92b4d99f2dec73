"""Reading the tables that scenarios point to: matrices, labelled columns, and lists of pairs."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, listed, quoted, unknown, warn
from ode.files import headings
from ode.files.labels import CERTAIN_TOTAL, FOOTER, label_key, matching
from ode.files.numbers import evident_mark, is_number, parse_numbers
from ode.files.sheet import MAX_ROWS, Row, Sheet, cell, plain, position

_MOST_PADDING = 1_000_000  # empty cells that short rows are filled up with, beyond 20 for each of their own


class Grid(NamedTuple):
    """A table's body, with its header if it has one, and without any title above that.

    Attributes:
        decimal: The decimal mark, if it was found in the whole table before some rows were chosen.
        listed: The columns of which several labels were chosen, so that their rows are meant to add up.
    """

    header: list[str]
    rows: list[Row]
    delimiter: str
    decimal: str | None = None
    listed: tuple[str, ...] = ()

    @classmethod
    def read(
        cls,
        path: Path,
        encoding: str | None = None,
        title: str | None = None,
        column: str | None = None,
        most_rows: int = MAX_ROWS,
        where: Mapping[str, Sequence[str]] | None = None,
    ) -> "Grid":
        """Read a table whose rows hold numbers, or those of its rows that have the labels in `where`.

        `column` helps to find the sheet and the header.
        """
        sheet = Sheet(path, encoding, title, column)
        header, rows = headings.header_and_body(sheet.whole(most_rows), path.name, column, where or ())
        grid = cls(header, rows, sheet.delimiter)
        if grid.width * len(grid.rows) > _MOST_PADDING + 20 * sum(len(cells) for _, cells in grid.rows):
            line, cells = max(rows, key=lambda row: len(row[1]))
            cause = f"line {line} has {len(cells):,} cells, far more than the other rows."
            raise InputError(f"{cause} Shorten it.")
        return (grid._where(where) if where else grid).without_totals(path.name)

    def settled(self) -> "Grid":
        """Return the table with its decimal mark, which a few of its rows may no longer show."""
        return self._replace(decimal=self.decimal or evident_mark(x for _, row in self.rows for x in row))

    def _where(self, where: Mapping[str, Sequence[str]]) -> "Grid":
        if not self.header:
            raise InputError('"where" names columns, but the table has no header. Add one.')
        grid, used = self.settled(), [position(self.header, name) for name in where]
        for at, labels in zip(used, where.values(), strict=True):
            keys, wanted = list(map(label_key, grid.texts(at))), set(map(label_key, labels))
            for label in (label for label in labels if label_key(label) not in keys):
                error = unknown("label", label, dict.fromkeys(grid.texts(at)))
                raise InputError(f"under {quoted(self.header[at])}: {error}")
            grid = grid._replace(rows=list(itertools.compress(grid.rows, (key in wanted for key in keys))))
        # What was chosen is now the same in every row, as are its codes. They are no labels, and no values.
        same = [i for i in range(max(used) + 1) if not grid.varies(i)]
        if len(grid.rows) == 1:
            same = [i for i in used if is_number(grid.texts(i)[0])]
        if not (kept := [i for i in range(grid.width) if i not in same]):
            raise InputError('"where" leaves no column of values.')
        several = (self.header[position(self.header, name)] for name in where if len(where[name]) > 1)
        return grid.select(kept)._replace(listed=tuple(several))

    def without_totals(self, file: str) -> "Grid":
        """Return the table without the rows that are labelled as totals, with a note."""

        def is_sum(row: Row) -> bool:
            last = row is self.rows[-1] and FOOTER.fullmatch(plain(row[1][0]))
            return bool(last) or any(CERTAIN_TOTAL.fullmatch(plain(cell(row[1], i))) for i in labels)

        labels = [i for i, text in enumerate(self.rows[0][1][:-1] or [""]) if not i or not is_number(text)]
        labels = [i for i in {0, self.age_column or 0, *labels} if self.varies(i)]
        totals = [row for row in self.rows if is_sum(row)]
        if not 0 < len(totals) < len(self.rows):
            return self
        (line, cells), lines = totals[0], {line for line, _ in totals}
        name = next((cells[i] for i in labels if CERTAIN_TOTAL.fullmatch(plain(cell(cells, i)))), cells[0])
        more = f", as were {len(totals) - 1} more" * (len(totals) > 1)
        warn("total-left-out", f"{file}: line {line}, {quoted(name)}, is a total, and was left out{more}.")
        return self._replace(rows=[row for row in self.rows if row[0] not in lines])

    def texts(self, column: int) -> list[str]:
        """Return a column as text."""
        return [cell(cells, column) for _, cells in self.rows]

    def name(self, column: int) -> str:
        """Return a column's heading, as `plain` gives it."""
        return plain(cell(self.header, column))

    def varies(self, column: int) -> bool:
        """Say whether a column's cells differ."""
        return len(set(self.texts(column))) > 1

    def has_numbers(self, column: int) -> bool:
        """Say whether a column holds any number."""
        return any(map(is_number, self.texts(column)))

    def is_numeric(self, column: int) -> bool:
        """Say whether a column holds only numbers."""
        return all(map(is_number, self.texts(column)))

    def numbers(self, columns: range, counts: bool = False) -> Floats:
        """Return adjacent columns as numbers, of which none may be missing."""
        cells = [(line, cell(row, i)) for line, row in self.rows for i in columns]
        values = parse_numbers(cells, self.delimiter, self.decimal, counts=counts)
        for (line, _), value in zip(cells, values, strict=True):
            if math.isnan(value):
                raise InputError(f"line {line}: a number is missing. Write 0 if there is none.")
        return np.reshape(values, (len(self.rows), len(columns)))

    @property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return max(len(cells) for _, cells in self.rows)

    @property
    def _last_numeric(self) -> int:
        return next(filter(self.has_numbers, reversed(range(self.width))), 0)

    @property
    def age_column(self) -> int | None:
        """The column that the header calls the age."""
        return next((i for i, text in enumerate(self.header) if headings.AGE.search(plain(text))), None)

    def ages(self, labels: list[str]) -> list[str]:
        """Return the column that the header calls the age, or else these labels."""
        return labels if self.age_column is None else self.texts(self.age_column)

    def select(self, columns: list[int]) -> "Grid":
        """Return the table of these columns, in this order."""
        rows = [(line, [cell(cells, i) for i in columns]) for line, cells in self.rows]
        return self._replace(header=[cell(self.header, i) for i in columns], rows=rows)

    def matrix(self) -> tuple[list[str], Floats]:
        """Return the rows' labels, or else the columns', and the numbers with columns in that order."""
        for i in (i for i, text in enumerate(self.rows[0][1]) if i and not is_number(text)):
            rest = [other for other in range(self.width) if other != i]
            if matching([cell(self.header, other) for other in rest], self.texts(i)):
                return self.select([i, *rest]).matrix_as_it_stands()
        return self.matrix_as_it_stands()

    def matrix_as_it_stands(self) -> tuple[list[str], Floats]:
        """Like `matrix`, where any labels are in the first column."""
        width = self._last_numeric + 1  # comments may follow
        labelled = not self.is_numeric(0) or width == len(self.rows) + 1
        labels = self.texts(0) if labelled and (self.header or not is_number(self.texts(0)[0])) else []
        values = self.numbers(range(bool(labels), width))
        across = self.header[:width][-values.shape[1] :]
        if len(across) == values.shape[1] and (order := matching(across, labels)):
            values = values[:, order]
        return labels or across, values

    def pivoted(self, name: str | None) -> "Grid":
        """Return a table with a row for each pair of groups as a matrix, and any other table as it is."""
        labels = (i for i in range(self.width) if len(self.rows) > self.width or not self.has_numbers(i))
        sets = {i: list(dict.fromkeys(self.texts(i))) for i in labels}
        pairs = itertools.combinations((i for i in sets if 1 < len(sets[i]) < len(self.rows)), 2)
        if not (ends := next(([a, b] for a, b in pairs if matching(sets[a], sets[b])), [])):
            if name is not None:
                raise InputError('"column" is for a table with a row for each pair of groups. Leave it out.')
            return self
        first, second = (
            -1 if headings.CONTACTING.search(name) else bool(headings.CONTACTED.search(name))
            for name in map(self.name, ends)
        )
        if first == second:
            said = "the first column of groups was taken for those who make the contacts."
            warn("unclear-contacts", f'{said} To say which it is, head the two "from" and "to".')
        own, met = reversed(ends) if first > second else ends
        others = [own, *(i for i in range(self.width) if i not in ends)]
        at = others[self.select(others).value_column(name)]
        found = dict(zip(zip(self.texts(own), self.texts(met), strict=True), self.rows, strict=True))
        if len(found) < len(self.rows):
            raise self.which_rows(self.differences(ends, [i for i in others if i != at]))
        if lacking := [x for x in itertools.product(sets[own], sets[met]) if x not in found]:
            raise InputError(
                f"it has no row for {' with '.join(map(quoted, lacking[0]))}. Add one, even if 0."
            )
        rows = [
            (found[a, sets[met][0]][0], [a, *(cell(found[a, b][1], at) for b in sets[met])])
            for a in sets[own]
        ]
        return self._replace(header=["", *sets[met]], rows=rows)

    def added_up(self, names: Sequence[str]) -> "Grid":
        """Return the labels, beside a column "value" that holds the sum of these columns of counts."""
        columns = sorted({self.value_column(name) for name in names})
        sums = sum(self.settled().numbers(range(i, i + 1), counts=True) for i in columns)
        kept = [i for i in range(columns[0]) if i in (0, self.age_column) or not is_number(self.texts(i)[0])]
        labels, texts = self.select(kept), (f"{x:.16e}" for x in np.ravel(sums))
        rows = [(line, [*cells, text]) for (line, cells), text in zip(labels.rows, texts, strict=True)]
        return labels._replace(header=[*labels.header, "value"], rows=rows)

    def value_column(self, name: str | None) -> int:
        """Return the named column, or else the only one that can hold the values."""
        if name is not None:
            if not self.header:
                raise InputError(
                    f"the table has no header, so it has no column {quoted(name)}. Leave that out."
                )
            return position(self.header, name)
        at, ages = self._last_numeric, self.age_column
        rivals = [i for i in range(1, at) if i != ages and self.is_numeric(i)]
        if rivals and not (self.header and plain(self.header[-1]).startswith("pop")):
            among = f" They are {listed(cell(self.header, i) for i in (*rivals, at))}." * bool(self.header)
            raise InputError(
                f'several columns hold numbers. Choose one with {{ file = "…", column = "NAME" }}, or '
                f"list the head counts to add up.{among}"
            )
        return at

    def label_column(self, name: str | None) -> int:
        """Return the column of the rows' labels: the first, unless it says the same of them all."""
        at = self.value_column(name)
        return next((i for i in range(at) if self.varies(i)), 0) if at else 1

    def column(self, name: str | None, counts: bool = False) -> tuple[list[str], Floats]:
        """Return the rows' labels, if they have any, and the named column, or else the last with numbers."""
        at, labels = self.value_column(name), self.texts(self.label_column(name))
        if not at and (len(set(labels) - {""}) < len(labels) or any(map(is_number, labels))):
            labels = []
        return labels, self.numbers(range(at, at + 1), counts)[:, 0]

    def differences(self, keys: Sequence[int], others: Sequence[int]) -> list[int]:
        """Return those `others` that differ among rows with the same keys, sex and `listed` labels."""
        sexes = [i for i in others if headings.SEX.search(self.name(i))]
        chosen = [i for i in others if cell(self.header, i) in self.listed]
        columns = [self.texts(i) for i in (*keys, *sexes, *chosen)] or [[""] * len(self.rows)]
        distinct = len(set(zip(*columns, strict=True)))
        return [i for i in others if len(set(zip(*columns, self.texts(i), strict=True))) > distinct]

    def alternatives(self, columns: Sequence[int]) -> list[int]:
        """Return the columns whose rows are never parts of one whole, as years and countries are not."""
        return [i for i in columns if headings.ALTERNATIVES.search(self.name(i))]

    def which_rows(self, columns: Sequence[int]) -> InputError:
        """Return the error that asks for a choice by one of these columns."""
        if not columns or not self.header:
            return InputError("it has several rows for the same thing. Keep those that you need.")
        at = min(self.alternatives(columns) or columns, key=lambda i: "code" in self.name(i))
        name, labels = cell(self.header, at), listed(dict.fromkeys(self.texts(at)), 12)
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)
        remedy = f'Choose with where = {{ {key} = "NAME" }}.'
        return InputError(f"under {quoted(name)}, it has rows for {labels}. {remedy}")
