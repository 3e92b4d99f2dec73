"""A file of populations, which gives groups or places their shares, names and other labels."""

from typing import Any, NamedTuple

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError, listed, quoted, warn
from ode.files.ages import Census, of_known_ages, require_one_population, upright
from ode.files.grids import Grid
from ode.files.labels import is_total, label_key, overlapping, row_order, stands_among_regions
from ode.files.numbers import is_number
from ode.scenario.references import Keys

_NEARLY = 0.05  # a nation's figure may lack a territory, or be of another month


class Sizes(NamedTuple):
    """The people in each group or place, in the order of the names.

    Attributes:
        rows: For any label or code in the file, as `label_key` gives it, whose it is.
        order: The row of the table that each came from, unless they were put into bins.
        census: The narrow ages, if they were.
    """

    names: Any
    people: Floats
    rows: dict[str, int]
    order: Ints | None
    census: Census | None = None

    @classmethod
    def of(cls, grid: Grid, options: Keys, names: Any, by_age: bool) -> "Sizes":
        """Read a table. Ages may be across its top if it is `by_age`."""
        name = options.get("column")
        if isinstance(name, list):
            grid, name = grid.added_up(name), "value"
        elif by_age or "bins" in options:
            grid, name = upright(grid, name)
        elif name is None:  # or a last column of codes would pass for the sizes
            name = next((x for i, x in enumerate(grid.header) if grid.name(i) == "population"), None)
        grid = of_known_ages(grid, name) if "bins" in options else grid
        labels, people = grid.column(name, counts=True)
        if (people < 0).any() or not people.any():
            raise InputError("the sizes must be zero or more, and not all zero.")
        if "bins" not in options:
            if "ages" in options:
                raise InputError('"ages" is only for "bins". Add those, or leave it out.')
            return _by_row(grid, name, labels, people, names)
        if labels:
            require_one_population(grid, name)
        census = Census(grid.ages(labels), people, options["bins"], options.get("ages"))
        return cls(census.names if names is None else names, census.within(census.bins), {}, None, census)

    def as_names(self, labels: list[str]) -> list[str]:
        """Return another table's labels as the names, if they are other labels or codes of them all."""
        rows = [self.rows.get(label_key(text)) for text in labels]
        if not isinstance(self.names, list | tuple) or set(rows) - {None} != set(range(len(self.names))):
            return labels
        return [text if row is None else str(self.names[row]) for text, row in zip(labels, rows, strict=True)]


def _by_row(grid: Grid, name: str | None, labels: list[str], people: Floats, names: Any) -> Sizes:
    """Return the sizes of a table with a row for each group or place."""
    at, label = grid.value_column(name), grid.label_column(name)
    rows = _without_total(grid, label, people, names)
    labels = [labels[row] for row in rows] if labels else []
    if names is None and len(set(labels)) < len(labels):
        raise grid.which_rows([i for i in range(at) if i != label and len(set(grid.texts(i))) < len(labels)])
    rows = rows[row_order(labels, names)]
    _question_subtotals(grid, label, people, np.sort(rows))
    if pair := overlapping(labels if len(rows) == len(labels) else []):
        ages = " and ".join(map(quoted, pair))
        warn("overlapping-ages", f"the ages {ages} overlap, so some people count twice.")
    if names is None:
        labels = [x.partition(".")[0] if not x.partition(".")[2].strip("0") else x for x in labels]
        names = labels or [str(row) for row in range(len(rows))]
    return Sizes(names, people[rows], _owners(grid, at, rows, names), rows)


def _owners(grid: Grid, values: int, rows: Ints, names: Any) -> dict[str, int]:
    """Return whose each name, label and code is, from the columns that tell these rows apart."""
    columns = [grid.texts(i) for i in range(grid.width) if i < values or not is_number(grid.texts(i)[0])]
    known = [[texts[row] for row in rows] for texts in columns]
    known.insert(0, list(map(str, names)) if isinstance(names, list | tuple) else [])
    distinct = (texts for texts in reversed(known) if len(set(texts)) == len(texts))
    return {label_key(text): row for texts in distinct for row, text in enumerate(texts)}


def _without_total(grid: Grid, label: int, people: Floats, names: Any) -> Ints:
    """Return the rows but one that, by its name and its size, holds all the others."""
    rows, top = np.arange(len(people)), int(people.argmax())
    (line, cells), rest, name = grid.rows[top], people.sum() - people[top], quoted(grid.texts(label)[top])
    called = any(is_total(text) or stands_among_regions(text, grid.texts(i)) for i, text in enumerate(cells))
    if called and names is None and len(people) > 4 and rest in (2 * people[top], 3 * people[top]):
        raise InputError(
            f"line {line}, {name}, is a total, and the other rows hold it more than once, as regions and "
            'their districts do. Keep one level, with "where" or "names".'
        )
    if len(people) < 3 or people[top] < max(1.5, (1 - _NEARLY) * rest):
        return rows
    excess = people[top] - rest
    verb = "exceeds" if excess > _NEARLY * rest else "about equals" if excess else "equals"
    said = f"line {line} of the sizes, {name}, {verb} all others together"
    wanted = isinstance(names, list | tuple) and len(names) == len(people)
    certain, possible = _is_total(people, called, wanted)
    if certain:
        warn("total-left-out", f"{said}, so it is a total, and was left out.")
        return np.delete(rows, top)
    if possible:
        warn("maybe-total", f"{said}. If it is a total, remove it.")
    return rows


def _is_total(people: Floats, called: bool, wanted: bool) -> tuple[bool, bool]:
    """Say whether the largest row is surely a total, and whether it may be. `wanted` means it has a name."""
    rest = people.sum() - people.max()
    exact, near = people.max() == rest, abs(people.max() - rest) <= _NEARLY * rest and len(people) > 9
    no_chance = exact and np.count_nonzero(people % 10) > 3  # round numbers add up by chance
    leads = people.argmax() == 0 and not wanted and rest > 100
    certain = not wanted and (no_chance or (called and (exact or near)))
    return bool(certain), bool(called or near or (exact and (len(people) > 4 or leads)))


def _question_subtotals(grid: Grid, label: int, people: Floats, rows: Ints) -> None:
    """Warn of rows that each equal a run of the rows next to them, if much of the sum is theirs."""
    for order in (rows, rows[::-1]):
        running = np.cumsum(people[order])
        ends = np.minimum(np.searchsorted(running, running + people[order]), len(order) - 1)
        found = order[(running[ends] == running + people[order]) & (ends > np.arange(len(order)) + 1)]
        if len(found) > 1 and len(set(people)) > 3 and 4 * people[found].sum() > running[-1] > 1.5:
            names = listed((grid.texts(label)[row] for row in sorted(found)), 8)
            remedy = "If they are subtotals, remove them."
            warn(
                "maybe-subtotals",
                f"the sizes of {names} each equal the sum of the rows beside them. {remedy}",
            )
            return
