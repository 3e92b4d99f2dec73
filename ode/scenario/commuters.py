"""From a table of commuters to the shares of time that residents spend in each place."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, listed, located, quoted, unknown, warn
from ode.files import headings
from ode.files.grids import Grid
from ode.files.labels import is_total, label_key, matching
from ode.files.numbers import holds_totals
from ode.files.sheet import cell, plain, position
from ode.scenario.references import Keys
from ode.scenario.sizes import Sizes
from ode.schema.fields import number

_ENDS = ("origin", "destination")
COLUMNS = (*_ENDS, "count")
_WORKING_DAY = 1 / 3
_SHARE = re.compile(r"0?[.,][0-9]+|[01]([.,]0*)?|.*e-[0-9]+|.*e\+00", re.IGNORECASE)
_ALL = re.compile(r"(all|total|persons|both|(ins)?gesamt)\b")
_NO_PLACE = re.compile(
    r"^-\d+$|^[a-z]?([89])\1{5,}$|not appl|does not apply|outside|offshore|abroad|overseas|elsewhere|unknown|"
    r"not stated|no fixed|(at|from) home"
)


def lists_pairs(grid: Grid, options: Keys) -> bool:
    """Say whether a table has a row for each origin and destination, or else is a matrix."""
    if options.keys() & set(COLUMNS):
        return True
    if len(grid.rows) > 1 and matching(grid.header[-len(grid.rows) :], grid.texts(0)):
        return False
    if len(grid.rows) <= grid.width and all(_SHARE.fullmatch(text) for text in grid.texts(grid.width - 1)):
        return False
    words = sum(not grid.is_numeric(i) for i in range(grid.width))
    return grid.width == 3 or words > 1 or any(headings.WORK.search(plain(text)) for text in grid.header)


class _Ends:
    """Chooses the columns of the origin and the destination, and adds them to `found`."""

    def __init__(self, grid: Grid, places: dict[str, int], columns: list[int], found: dict[str, int]) -> None:
        self._grid, self._found = grid, found
        self._places = {i: [places.get(label_key(text)) for text in grid.texts(i)] for i in columns}
        self._known = {i: len(read) - read.count(None) for i, read in self._places.items()}
        self._roles = {i: _end_called(grid.name(i)) for i in columns}

    def by_name(self) -> None:
        """Go by the headings, but pass over columns of other numbers."""
        likely = [i for i in self._roles if self._known[i] or not self._grid.has_numbers(i)]
        for role in _ENDS:
            self._choose(role, [i for i in likely if self._roles[i] == role])

    def by_position(self) -> None:
        """Take the first of three columns in turn. Of more, take one only if the other end is known."""
        narrow, one_known = self._grid.width == 3, not self._found.keys().isdisjoint(_ENDS)
        if self._grid.header and narrow and not one_known:
            remedy = 'origin = "COLUMN" says which it is.'
            warn("unclear-origin", f"the first column of places was taken for the commuters' homes. {remedy}")
        for role in _ENDS if narrow or one_known else ():
            free = [i for i, said in self._roles.items() if not said and i not in self._found.values()]
            self._choose(role, free[:1] if narrow else [i for i in free if self._known[i]])

    def _choose(self, role: str, columns: list[int]) -> None:
        """Take the column that names most places. Its codes and its labels say the same."""
        best = [i for i in columns if self._known[i] == max(self._known[j] for j in columns)]
        if best and all(self._places[i] == self._places[best[0]] for i in best):
            self._found.setdefault(role, best[0])


def _end_called(name: str) -> str | None:
    home, work = bool(headings.HOME.search(name)), bool(headings.WORK.search(name))
    return None if home == work else "origin" if home else "destination"


def _columns(grid: Grid, places: dict[str, int], options: Keys) -> tuple[int, int, int]:
    """Return the columns of the origin, the destination and the count."""
    found = {role: position(grid.header, options[role]) for role in COLUMNS if role in options}
    free = [i for i in range(grid.width) if i not in found.values()]
    counts = [i for i in free if headings.COMMUTERS.fullmatch(grid.name(i))]
    ends = _Ends(grid, places, [i for i in free if i not in counts], found)
    ends.by_name()
    ends.by_position()
    numeric = [i for i in free if i not in found.values() and grid.has_numbers(i)]
    if len(numeric := [i for i in numeric if i in counts] or numeric) == 1:
        found.setdefault("count", numeric[0])
    if len(set(found.values())) < len(COLUMNS):
        keys = ", ".join(f'{role} = "COLUMN"' for role in COLUMNS if role not in found or len(found) == 3)
        raise InputError(f"its columns are unclear. Name them, with {keys}. They are {listed(grid.header)}.")
    return found["origin"], found["destination"], found["count"]


def _require_each_trip_once(grid: Grid, origin: int, destination: int, count: int, amounts: Floats) -> None:
    others = [i for i in range(grid.width) if i not in (origin, destination, count)]
    repeats = len(set(zip(grid.texts(origin), grid.texts(destination), strict=True))) < len(grid.rows)
    totals = {i: sum(bool(_ALL.match(plain(text))) for text in grid.texts(i)) for i in others if repeats}
    mixed = [i for i in totals if 0 < totals[i] < len(grid.rows)]
    trips = pd.Series(amounts).groupby([np.array(grid.texts(i)) for i in (origin, destination)])
    if holds_totals(trips):
        mixed += [i for i in others if pd.Series(grid.texts(i)).groupby(trips.ngroup()).nunique().max() > 2]
    if rivals := mixed or grid.alternatives(grid.differences([origin, destination], others)):
        raise grid.which_rows(rivals)


def travel_of(grid: Grid, sizes: Sizes, options: Keys) -> Keys:
    """Return `travel`. Those who go to no place stay at home."""
    away, names = number(options.get("time_away", _WORKING_DAY)), sizes.names
    if not 0 <= away <= 1:
        raise InputError('"time_away" is a share of the day, from 0 to 1.')
    origin, destination, count = _columns(grid, sizes.rows, options)
    travel, left_out = {name: {name: 1.0} for name in names}, Counter[str]()
    amounts = grid.numbers(range(count, count + 1), counts=True)[:, 0]
    _require_each_trip_once(grid, origin, destination, count, amounts)
    for (line, cells), amount in zip(grid.rows, amounts, strict=True):
        ends = [cell(cells, origin), cell(cells, destination)]
        with located(f"line {line}"):
            if strange := [text for text in ends if label_key(text) not in sizes.rows]:
                said = (plain(text) for i, text in enumerate(cells) if i != count)
                nowhere = is_total(strange[0]) or (strange == ends[1:] and any(map(_NO_PLACE.search, said)))
                if not (nowhere or options.get("skip_unknown")):
                    error = unknown("place", strange[0], names)
                    raise InputError(f"{error} To leave out such rows, add skip_unknown = true.")
                left_out[strange[0]] += amount
                continue
            home, place = (sizes.rows[label_key(text)] for text in ends)
            share, row = float(away * amount / max(sizes.people[home], 1)), travel[names[home]]
            row[names[place]] = row.get(names[place], 0.0) + share
            row[names[home]] -= share
            if amount < 0 or row[names[home]] < 1 - away - 1e-9:
                raise InputError(f"commuters from {quoted(ends[0])} must number from 0 to its population.")
    if left_out and not options.get("skip_unknown"):
        warn(
            "commuters-to-nowhere",
            f"of the commuters, {left_out.total():,.0f} go to none of the places, and stay at home: those to "
            f"{listed(left_out, 8)}. skip_unknown = true says that this is meant.",
        )
    return travel
