"""What a table of people fixes: their ids, and perhaps each one's group, place and compartment."""

import numpy as np

from ode.arrays import Array, Bools, Floats, Ints
from ode.errors import InputError, quoted, unknown, warn
from ode.files.numbers import is_missing
from ode.files.people import ATTRIBUTES, Listing, everyone
from ode.schema.data import ScenarioData, layers_of
from ode.tables.strata import Strata


class ListedPeople:
    """People whom the scenario lists, in `[people]` or as the nodes of its layers.

    Those of whom the table says the same are of one *sort*. Whatever it leaves unsaid follows the shares.

    Attributes:
        listing: The table.
        sort: By person, the number of their sort.
        sort_at: By cell and compartment, the sort of those who start there.
        attributes: Which of group, place and compartment the table gives.
    """

    def __init__(self, scenario: ScenarioData, strata: Strata, listing: Listing) -> None:
        self.listing, self._strata = listing, strata
        self.attributes = [name for name in ATTRIBUTES if name in listing.frame]
        broader = (scenario.groups and scenario.groups.part_of) or strata.groups
        by_part = "group" not in listing.frame or listing.frame["group"].isin(strata.groups).any()
        axes = strata.groups if by_part else broader, strata.places, scenario.compartments
        self.sort, sort_at = np.zeros(len(listing.frame), np.int64), np.zeros((), np.int64)
        for name, labels in zip(ATTRIBUTES, axes, strict=True):
            numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
            given = name in self.attributes
            self.sort = self.sort * len(numbers) + (self._numbers(name, numbers) if given else 0)
            sort_at = np.add.outer(sort_at * len(numbers), [numbers[x] * given for x in labels])
        self.sort_at = sort_at.reshape(strata.cells, -1)
        if "compartment" in self.attributes and scenario.initial:
            warn("initial-replaced", "[initial] is left out, as each person is given a compartment.")
        for name in () if "compartment" in self.attributes else listing.frame.columns.drop(self.attributes):
            if len(labels := listing.frame[name].cat.categories) and labels.isin(scenario.compartments).all():
                text = 'To start people in those compartments, call it "compartment".'
                warn(
                    "column-left-out",
                    f"people: the column {quoted(name)} does not say who starts where. {text}",
                )

    @classmethod
    def of(cls, scenario: ScenarioData, strata: Strata) -> "ListedPeople | None":
        """Return a scenario's people, if it lists any."""
        nodes = [layer.nodes for layer in layers_of(scenario) if layer.nodes]
        listing = everyone(scenario.people.table if scenario.people else None, nodes)
        return None if listing is None else cls(scenario, strata, listing)

    def _numbers(self, name: str, numbers: dict[str, int]) -> Ints:
        """Return everyone's label in a column, as its number. A blank compartment is the first."""
        column = self.listing.frame[name].cat
        blank = 0 if name == "compartment" else -1
        by_label = [numbers.get(label, blank if is_missing(label) else -1) for label in column.categories]
        found = np.array([*by_label, blank])[column.codes]
        if found.min() >= 0:
            return np.asarray(found)
        row = found.argmin()
        where = f"{self.listing.where(row)}, id {quoted(self.listing.frame.index[row])}"
        if column.codes.iloc[row] < 0:
            raise InputError(f"{where}: the {name} is missing. Give one for everyone, or for nobody.")
        raise InputError(f"{where}: {unknown(name, self.listing.frame[name].iloc[row], numbers)}")

    def ids(self, numbers: Array) -> Array:
        """Return the ids of people by number. Newcomers have the next whole numbers, or else new words."""
        given = self.listing.frame.index
        ids = given.take(np.minimum(numbers, len(given) - 1)).to_numpy(copy=True)
        later = numbers >= len(given)
        if len(turns := numbers[later].astype(np.int64) - len(given) + 1):
            ids[later] = given.max() + turns if ids.dtype != object else [f"newcomer {n}" for n in turns]
        return np.asarray(ids)

    def chance_of(self, cells: Bools) -> Floats:
        """Return each person's chance of starting in one of these cells."""
        sorts, start = self.sort_at.ravel(), self.start()
        there = np.bincount(sorts, (start * cells[:, None]).ravel())
        return np.asarray(there[self.sort] / np.bincount(self.sort)[self.sort])

    def start(self) -> Floats:
        """Return the people by cell and compartment. Without that column, all compartments share alike."""
        shares = np.broadcast_to(self._strata.shares.reshape(-1, 1) + 1e-200, self.sort_at.shape)
        people = np.bincount(self.sort, minlength=self.sort_at.max() + 1)
        within = shares / np.bincount(self.sort_at.ravel(), shares.ravel())[self.sort_at]
        return np.asarray(people[self.sort_at] * within)
