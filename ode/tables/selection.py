"""What a name such as `onset[young]` or `R + V[centre]` picks out of a run."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, quoted, require_known, unknown
from ode.tables.tables import Tables


class Selection(NamedTuple):
    """The sum of some variables over some cells, perhaps as a share of other variables.

    Attributes:
        columns: Their positions among the scenario's variables.
        cells: The groups and places, as cells. None at all stands for every one.
        among: The positions of those that it is a share of.
    """

    columns: tuple[int, ...]
    cells: tuple[int, ...] = ()
    among: tuple[int, ...] = ()

    @property
    def where(self) -> list[int] | slice:
        """The cells, as an index."""
        return list(self.cells) or slice(None)

    def parts(self, tables: Tables) -> set[tuple[int, int]]:
        """Return each of its columns with each of its cells."""
        return set(itertools.product(self.columns, self.cells or range(tables.strata.cells)))

    def read(self, record: Floats) -> Floats:
        """Return its value on each day, from a record by day, cell and variable."""
        totals = record[:, self.where].sum(axis=1)
        return self.value(totals[:, self.columns].sum(axis=1), totals[:, self.among].sum(axis=1))

    def value(self, own: Floats, whole: Floats) -> Floats:
        """Return its value from the sums of its `columns` and of those that it is `among`."""
        return np.divide(own, whole, out=np.zeros(len(own)), where=whole > 0) if self.among else own


def unselected(name: str, known: tuple[str, ...]) -> str:
    """Return a name without the groups and places in its brackets."""
    return name if name in known else re.sub(r"\s*\[.*\]$", "", name)


def select(tables: Tables, name: str) -> Selection:
    """Return what a name selects. Groups are alternatives, and so are places."""
    scenario, strata, known = tables.scenario, tables.strata, tables.scenario.variables
    if not isinstance(name, str):
        raise unknown("variable", name, known)
    head = unselected(name, known)
    variables = [head] if head in known else [part.strip() for part in head.split("+")]
    require_known("variable", variables, known)
    columns = tuple(sorted(map(known.index, variables)))
    kinds = {(x in scenario.compartments, x in scenario.environment) for x in variables}
    if len(kinds) > 1 or len(set(columns)) < len(columns):
        raise InputError(f"{quoted(name)} must add up compartments, or else flows, and each only once.")
    if head == name:
        return Selection(columns)
    groups: dict[str, list[str]] = {}
    if scenario.groups and variables[0] not in scenario.environment:
        for group, broad in zip(strata.groups, scenario.groups.part_of or strata.groups, strict=True):
            groups.setdefault(broad, []).append(group)
        groups |= {group: [group] for group in strata.groups}
    places = strata.places if scenario.places else ()
    inside, names = name[len(head) :].strip()[1:-1].strip(), [*groups, *places]
    labels = [inside] if inside in names else [part.strip() for part in inside.split(",")]
    if not names:
        raise InputError(f"{quoted(head)} has no groups or places to choose from. Leave out the brackets.")
    if inside not in names and "[" in inside:
        raise InputError(f"{quoted(name)} needs one pair of brackets, at its end, for all that it adds up.")
    require_known("group or place", labels, names)
    for label in (x for x in labels if x in groups and x in places):
        raise InputError(f"{quoted(label)} names both a group and a place. Rename one.")
    chosen = strata.select([x for y in labels for x in groups.get(y, ())], [x for x in labels if x in places])
    return Selection(columns, tuple(np.flatnonzero(chosen).tolist()))
