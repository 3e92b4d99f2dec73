"""Tables by age: finding their bands, and putting those together into broader ones."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError, listed, quoted, unknown, warn
from ode.files.grids import Grid
from ode.files.labels import band_ends, first_age, first_ages, is_total, label_key, overlapping
from ode.files.numbers import is_number
from ode.files.sheet import cell, plain

_NO_AGE = re.compile("unk|not (stated|known)|missing|median|mean")
_OLDEST = 130
_SAY_AGES = (
    "Give the age at which each row starts, as in ages = [0, 5, 10, …], or their width, as in ages = 5."
)


def upright(grid: Grid, name: str | None) -> tuple[Grid, str | None]:
    """Turn a table with ages across its top into one with a row for each age. `name` then names a row.

    Returns the table, and the name of its column of values.
    """
    across = [i for i, text in enumerate(grid.header) if first_age(text) is not None]
    if len(across) < 2 or (name is not None and plain(name) in map(plain, grid.header)):
        return grid, name
    others, grid = [i for i in range(grid.width) if i not in across], grid.settled()
    grid = grid if name is None else _rows_called(name, grid, others)
    labels = list(range(across[0]))
    if (differ := grid.differences([], labels)) or (len(grid.rows) > 1 and not labels):
        raise grid.which_rows(differ)
    for i in (i for i in others if i > across[0] and is_number(grid.texts(i)[0])):
        if not is_total(text := cell(grid.header, i)):
            warn("no-age", f"the column {quoted(text)} of a table of ages is no age, and was left out.")
    rows = [(line, [grid.header[i], cell(cells, i)]) for i in across for line, cells in grid.rows]
    return grid._replace(header=["age", "value"], rows=rows), "value"


def _rows_called(name: str, grid: Grid, columns: list[int]) -> Grid:
    rows = [row for row in grid.rows if label_key(name) in (label_key(cell(row[1], i)) for i in columns)]
    if not rows:
        raise unknown("row", name, (text for i in columns for text in grid.texts(i) if not is_number(text)))
    return grid._replace(rows=rows)


def of_known_ages(grid: Grid, name: str | None) -> Grid:
    """Leave out rows that are no age: unknown ones, a median, and a total that is coded as 999 or as 0."""
    labels, at = grid.texts(grid.label_column(name)), grid.value_column(name)
    texts = grid.ages(labels) if at or grid.age_column is not None else []
    odd = {row for row, x in enumerate(texts) if _NO_AGE.match(plain(x)) or (first_age(x) or 0) > _OLDEST}
    if len(texts) > 9 and not odd and grid.is_numeric(at):
        people = grid.numbers(range(at, at + 1), counts=True)
        odd = {int(people.argmax())} if 2 * people.max() == people.sum() else odd
    if not 0 < len(odd) < len(texts):
        return grid
    names = listed(dict.fromkeys(texts[row] for row in sorted(odd)))
    warn("no-age", f"in a table of ages, these rows are totals or no ages, and were left out: {names}.")
    return grid._replace(rows=[row for index, row in enumerate(grid.rows) if index not in odd])


def require_one_population(grid: Grid, name: str | None) -> None:
    """Refuse to add up rows of one age that are of different years or countries, and question any others."""
    values = grid.value_column(name)
    ages = grid.label_column(name) if grid.age_column is None else grid.age_column
    differ = grid.differences([ages], [i for i in range(grid.width) if i not in (ages, values)])
    if rivals := grid.alternatives(differ):
        raise grid.which_rows(rivals)
    if words := [i for i in differ if not grid.is_numeric(i)]:
        warn("ages-added-up", f"rows of one age were added up: {grid.which_rows(words)}")
    labels = list(dict.fromkeys(grid.texts(ages)))
    if pair := overlapping(labels):
        raise InputError(f"the ages {quoted(pair[0])} and {quoted(pair[1])} overlap. Remove the rows of one.")
    starts = sorted(age for age in first_ages(labels) if age is not None)
    for first, last, label in band_ends(labels):
        if (following := next((age for age in starts if age > first), 0)) > last + 1:
            warn(
                "gap-in-ages",
                f"a table of ages has nobody between {quoted(label)} and the age of {following}.",
            )


def ages_of(labels: Sequence[str], count: int, given: Sequence[int] | int | None) -> Ints | None:
    """Return the age at which each row starts, as given or as labelled. Row numbers are no ages."""
    if isinstance(given, int):
        return np.arange(count) * given
    if given is not None and len(given) != count:
        raise InputError(f'"ages" has {len(given)} ages, but the table has {count} rows. Give one for each.')
    if given is not None:
        return np.array(given)
    ages = first_ages(labels)
    if not ages or None in ages or (all(map(is_number, labels)) and ages == list(range(1, count + 1))):
        return None
    return np.array(ages)


class Census:
    """The people in narrow age bands, and the ages at which the groups start, which are the `bins`."""

    def __init__(
        self, labels: Sequence[str], people: Floats, bins: Sequence[int], given: Sequence[int] | int | None
    ) -> None:
        """Check the bins against a table's rows. Rows without labels are the ages 0, 1, 2 and so on."""
        ages = first_ages(labels or list(map(str, range(len(people)))))
        if given is None and None in ages:
            label = quoted(labels[ages.index(None)])
            raise InputError(f'"bins" needs ages, but {label} is none. Label rows like 20 or 20-24.')
        self.ages = np.asarray(ages if given is None else ages_of((), len(people), given))
        self.people, self.bins = people, bins
        _require_edges(bins, self.ages, f" {_SAY_AGES}" * (given is None and all(map(is_number, labels))))

    @property
    def names(self) -> list[str]:
        """The groups' names."""
        return [*(f"{low}-{high - 1}" for low, high in itertools.pairwise(self.bins)), f"{self.bins[-1]}+"]

    def within(self, starts: Sequence[int] | Ints) -> Floats:
        """Return the people in bands that start at these rising ages."""
        bands = np.searchsorted(starts, self.ages, "right") - 1
        return np.asarray(np.bincount(bands, self.people, len(starts)), float)

    def averaged(self, ages: Ints | None, values: Floats) -> Floats:
        """Return each group's mean of a table's rows, by their people. A matrix's columns are added up."""
        if ages is None:
            if len(values) != len(set(self.ages)):
                raise InputError(
                    f"its {len(values)} rows have no ages, so they cannot be put into the groups. {_SAY_AGES}"
                )
            ages = np.unique(self.ages)
        if len(set(ages)) < len(ages):
            raise InputError(
                'several of its rows start at one age. Choose among them with where = { COLUMN = "NAME" }.'
            )
        _require_edges(self.bins, ages, "")
        if strange := sorted(set(ages) - set(self.ages)):
            raise InputError(
                f'its rows start at {listed(strange)}, but none of "shares" does, so their people are '
                'unknown. Give "shares" a table with a row that starts at each.'
            )
        people = self.within(np.sort(ages))[np.argsort(np.argsort(ages))]
        member = np.searchsorted(self.bins, ages, "right") - 1 == np.arange(len(self.bins))[:, None]
        weights = member * np.where(member.T @ (member @ people) > 0, people, 1)
        means = weights / weights.sum(axis=1, keepdims=True) @ values
        return np.asarray(means @ member.T if values.ndim == 2 else means)


def _require_edges(bins: Sequence[int], ages: Ints, advice: str) -> None:
    if list(bins[:1]) != [ages.min()] or list(bins) != sorted(set(bins) & set(ages)):
        starts = listed(np.unique(ages))
        raise InputError(
            f'"bins" must rise from {ages.min()}, through ages at which rows start: {starts}.{advice}'
        )
