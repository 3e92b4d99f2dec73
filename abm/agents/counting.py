"""A model's counts of people, which stand still while its agents act."""

from collections.abc import Iterator
from contextlib import contextmanager

from abm.population.individuals import Individuals
from ode.arrays import Floats
from ode.errors import require_known


class Counts:
    """The people in a compartment, in all or in a group and place.

    Attributes:
        totals: By compartment, while the counts are held; or else empty. So is `shares`.
    """

    def __init__(self, population: Individuals) -> None:
        self._population, self._tables = population, population.numeric
        self._held: Floats | None = None
        self._parts: dict[tuple[str, str | None, str | None], int] = {}
        self.totals: dict[str, int] = {}
        self.shares: dict[str, float] = {}
        self.start()

    def start(self) -> None:
        """Take the groups' and places' present sizes as those that shares are of."""
        self._first = self._population.census()[:, self._tables.graph.people].sum(axis=1)
        self._sizes: dict[tuple[str | None, str | None], float] = {(None, None): self._tables.population}

    def all_totals(self) -> dict[str, int]:
        """Return everyone now, by compartment."""
        people = self._tables.graph.by_compartment(self._population.census().sum(axis=0))
        return dict(zip(self._tables.scenario.compartments, map(int, people.tolist()), strict=True))

    def count(self, compartment: str, group: str | None, place: str | None) -> int:
        """Return the people in a compartment."""
        if (known := self._parts.get((compartment, group, place))) is not None:
            return known
        require_known("compartment", [compartment], self._tables.scenario.compartments)
        census = self._population.census() if self._held is None else self._held
        people = int(self._within(census[:, self._tables.graph.states_of[compartment]], group, place))
        if self._held is not None:
            self._parts[compartment, group, place] = people
        return people

    def share(self, compartment: str, group: str | None, place: str | None) -> float:
        """Return those as a share of the people who started there, or of one person if nobody did."""
        if (group, place) not in self._sizes:
            self._sizes[group, place] = self._within(self._first, group, place)
        return self.count(compartment, group, place) / max(self._sizes[group, place], 1)

    def _within(self, by_cell: Floats, group: str | None, place: str | None) -> float:
        names = (None if name is None else [name] for name in (group, place))
        return float(by_cell[self._tables.strata.select(*names).ravel()].sum())

    @contextmanager
    def held(self) -> Iterator[None]:
        """Within this, the counts stay as they are now."""
        self._held, self.totals = self._population.census().copy(), self.all_totals()
        everyone = max(self._tables.population, 1)
        self.shares = {name: people / everyone for name, people in self.totals.items()}
        try:
            yield
        finally:
            self._held, self._parts, self.totals, self.shares = None, {}, {}, {}
