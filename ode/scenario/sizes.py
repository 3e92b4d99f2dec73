"""A file of head counts, which gives groups or places their shares, their names and their other labels."""

from typing import Any, NamedTuple

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError, listed, quoted, warn
from ode.files.ages import Census, of_known_ages, require_one_population, upright
from ode.files.grids import Grid
from ode.files.labels import is_total, label_key, overlapping, row_order
from ode.files.nations import stands_among_regions
from ode.files.numbers import is_number
from ode.files.repeats import which_rows
from ode.scenario.references import Keys

_NEARLY = 0.05  # a nation's figure may lack a territory, or be of another month


class Sizes(NamedTuple):
    """The people in each group or place, in the order of the names.

    Attributes:
        rows: For any label or code in the file, as `label_key` gives it, whose it is.
        census: The narrow ages, if they were put into bins.
    """

    names: Any
    people: Floats
    rows: dict[str, int]
    census: Census | None = None

    @classmethod
    def of(cls, grid: Grid, options: Keys, names: Any, by_age: bool) -> "Sizes":
        """Read a table. Ages may be across its top if it is `by_age`."""
        name = options.get("column")
        if isinstance(name, list):
            grid, name = grid.added_up(name), "value"
        elif by_age or "bins" in options:
            grid, name = upright(grid, name)
        grid = of_known_ages(grid, name) if "bins" in options else grid
        labels, people = grid.column(name, counts=True)
        at, label = grid.value_column(name), grid.label_column(name)
        if (people < 0).any() or not people.any():
            raise InputError("the sizes must be zero or more, and not all zero.")
        if "bins" in options:
            if labels:
                require_one_population(grid, label if grid.age_column is None else grid.age_column, at)
            census = Census.of(grid.ages(labels), people, options["bins"], options.get("ages"))
            return cls(census.names if names is None else names, census.within(census.bins), {}, census)
        if "ages" in options:
            raise InputError('"ages" is only for "bins". Add those, or leave it out.')
        rows = _without_total(grid, label, people, names)
        labels = [labels[row] for row in rows] if labels else []
        if names is None and len(set(labels)) < len(labels):
            raise which_rows(
                grid, [i for i in range(at) if i != label and len(set(grid.texts(i))) < len(labels)]
            )
        rows = rows[row_order(labels, names)]
        _question_subtotals(grid, label, people, np.sort(rows))
        if pair := overlapping(labels if len(rows) == len(labels) else []):
            warn(f"the ages {quoted(pair[0])} and {quoted(pair[1])} overlap, so some people count twice.")
        if names is None:
            labels = [x.partition(".")[0] if not x.partition(".")[2].strip("0") else x for x in labels]
            names = labels or [str(row) for row in range(len(rows))]
        columns = [grid.texts(i) for i in range(grid.width) if i < at or not is_number(grid.texts(i)[0])]
        known = [[texts[row] for row in rows] for texts in columns]
        known.insert(0, list(map(str, names)) if isinstance(names, list | tuple) else [])
        distinct = (texts for texts in reversed(known) if len(set(texts)) == len(texts))
        return cls(
            names, people[rows], {label_key(x): row for texts in distinct for row, x in enumerate(texts)}
        )

    def as_names(self, labels: list[str]) -> list[str]:
        """Return another table's labels as the names, if they are other labels or codes of them all."""
        rows = [self.rows.get(label_key(text)) for text in labels]
        if not isinstance(self.names, list | tuple) or set(rows) - {None} != set(range(len(self.names))):
            return labels
        return [text if row is None else str(self.names[row]) for text, row in zip(labels, rows, strict=True)]


def _without_total(grid: Grid, label: int, people: Floats, names: Any) -> Ints:
    """Return the rows but one that, by its name and its size, holds all the others."""
    rows, top = np.arange(len(people)), int(people.argmax())
    (line, cells), rest = grid.rows[top], people.sum() - people[top]
    called = any(is_total(text) or stands_among_regions(text, grid.texts(i)) for i, text in enumerate(cells))
    if called and names is None and len(people) > 4 and rest in (2 * people[top], 3 * people[top]):
        raise InputError(
            f"line {line}, {quoted(grid.texts(label)[top])}, is a total, and the other rows hold it "
            "more than once, as "
            'regions and their districts do. Keep one level, with "where" or "names".'
        )
    if len(people) < 3 or people[top] < max(1.5, (1 - _NEARLY) * rest):
        return rows
    exact, near = people[top] == rest, abs(people[top] - rest) <= _NEARLY * rest
    verb = "equals" if exact else "about equals" if near else "exceeds"
    said = f"line {line} of the sizes, {quoted(grid.texts(label)[top])}, {verb} all others together"
    wanted = isinstance(names, list | tuple) and len(names) == len(people)
    if not wanted and (
        (called and (exact or (near and len(people) > 9))) or (exact and np.count_nonzero(people % 10) > 3)
    ):
        warn(f"{said}, so it is a total, and was left out.")
        return np.delete(rows, top)
    heads_few = top == 0 and not wanted and rest > 100
    if called or (exact and (len(people) > 4 or heads_few)) or (near and len(people) > 9):
        warn(f"{said}. If it is a total, remove it.")
    return rows


def _question_subtotals(grid: Grid, label: int, people: Floats, rows: Ints) -> None:
    """Warn of rows that each equal a run of the rows next to them, if much of the sum is theirs."""
    for order in (rows, rows[::-1]):
        running = np.cumsum(people[order])
        ends = np.minimum(np.searchsorted(running, running + people[order]), len(order) - 1)
        found = order[(running[ends] == running + people[order]) & (ends > np.arange(len(order)) + 1)]
        if len(found) > 1 and len(set(people)) > 3 and 4 * people[found].sum() > running[-1] > 1.5:
            names = listed((grid.texts(label)[row] for row in sorted(found)), 8)
            warn(
                f"the sizes of {names} each equal the sum of the rows beside them. If they are "
                "subtotals, remove them."
            )
            return
