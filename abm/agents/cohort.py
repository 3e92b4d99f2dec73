"""The agents of exactly one class in one model: their rows, their columns, and what the class last said."""

from typing import Any

import numpy as np

from abm.agents.columns import starting_values, widened
from abm.agents.declaring import column_names
from abm.agents.factors import Factors
from abm.population.individuals import Factor, Individuals
from ode.arrays import Array, Bools, Ints
from ode.errors import located, require_known, warn
from ode.tables.strata import Strata


class Cohort:
    """Gives new agents what their class sets, and keeps them in step with it.

    Attributes:
        kind: The class.
        number: That of the declared class that it is counted with.
        columns: By name and row. The arrays are replaced when they grow or widen.
        views: Those that `view` has given. Its agents share this dict.
        declared: The class's factors, as its agents last got them.
        read_or_warned: The factors that its agents' own code has read, or that they have been warned about.
        last_read: The factor and the row that were last read, by any code.
    """

    def __init__(
        self, kind: Any, number: int, population: Individuals, factors: Factors, rng: np.random.Generator
    ) -> None:
        self.kind, self.number, self._population, self._factors, self._rng = (
            kind,
            number,
            population,
            factors,
            rng,
        )
        self.columns: dict[str, Array] = {}
        self.views: dict[str, Any] = {}
        self.declared = factors.declared(kind)
        self.member: Bools = np.zeros(len(population), bool)
        self.read_or_warned: set[Factor] = set()
        self.last_read: tuple[Factor, int] | None = None
        self._rows: Ints | None = None
        self._as_written = self._written()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "views": {}}  # a view cannot be copied

    @property
    def rows(self) -> Ints:
        """The rows of its agents."""
        if self._rows is None:
            self._rows = np.flatnonzero(self.member)
        return self._rows

    def admit(self, rows: Ints) -> None:
        """Give newcomers their class's number, factors, start and columns."""
        self.follow_class()
        if self.number:
            self._population.set_class(rows, self.number)
        self._factors.inherit(self.declared, rows)
        if (self.kind.state, self.kind.group, self.kind.place) != (None, None, None):
            self._place(rows)
        for name in column_names(self.kind):
            self._fill(name, self.column(name), rows)
        self.member, self._rows = _grown(self.member, len(self._population)), None
        self.member[rows] = True

    def release(self, row: int) -> dict[str, Array]:
        """Let someone go, and return their columns."""
        self.member[row], self._rows = False, None
        return {name: values[[row]].astype(object) for name, values in self.columns.items()}

    def column(self, name: str) -> Array:
        """Return a column. One that is new to the class is first drawn for all its agents."""
        if name not in self.columns:
            self._fill(name, np.zeros(0, bool), self.rows)
        return self.columns[name]

    def store(self, name: str, rows: int | Ints | slice, values: Any) -> None:
        """Write to a column, which widens if it must."""
        if (column := widened(self.column(name), values)) is not self.columns[name]:
            self._keep(name, column)
        column[rows] = values

    def view(self, name: str) -> Any:
        """Return a column in the form that is quickest to index, which gives Python's own numbers."""
        self._keep(name, self.column(name))
        return self.views[name]

    def _keep(self, name: str, column: Array) -> None:
        self.columns[name], self.views[name] = column, column if column.dtype == object else column.data

    def follow_class(self) -> None:
        """Pass on any change in the class's factors, to the agents who have not set their own."""
        try:
            if (written := self._written()) == self._as_written:
                return
        except (TypeError, ValueError):  # what is wrong with them is said below
            pass
        before, self.declared = self.declared, self._factors.declared(self.kind)
        changed = {key: self.declared.get(key, ("", 1.0)) for key in {**before, **self.declared}}
        changed = {key: x for key, x in changed.items() if x != before.get(key)}
        for factor in changed:
            self._factors.before_change(factor)
        self._factors.inherit(changed, self.rows)
        self._as_written = written

    def assign(self, factor: Factor, what: str, rows: int | Ints | slice, values: Any) -> None:
        """Give agents their own values. Warn if those erase an inherited factor that was never looked at."""
        if factor not in self.read_or_warned and self._may_inherit(factor):
            old = self._factors.inherited(factor, rows)
            if np.any((old != 1) & (values != 0) & (values != old)):
                self.read_or_warned.add(factor)
                lost = "its class's" if factor in self.declared else "the draw from [individuals]"
                remedy = (
                    'assign to multipliers["FLOW"], for each flow of infection'
                    if factor == "susceptibility"
                    else "save the first value in a Column, and assign a multiple of that"
                )
                warn(
                    f"assigning to the {what} of {self.kind.__name__} replaces {lost}, and does not "
                    f"multiply it. To keep both, {remedy}."
                )
        self._factors.assign(factor, rows, values)

    def _may_inherit(self, factor: Factor) -> bool:
        individuals = self._population.numeric.individuals
        return factor in self.declared or (isinstance(factor, str) and bool(getattr(individuals, factor)))

    def _written(self) -> tuple[Any, ...]:
        return self.kind.susceptibility, self.kind.infectiousness, dict(self.kind.multipliers)

    def _fill(self, name: str, column: Array, rows: Ints) -> None:
        if len(rows):
            values = starting_values(
                f"{self.kind.__name__}.{name}", getattr(self.kind, name), self._rng, len(rows)
            )
            column = widened(_grown(column, len(self._population)), values)
            column[rows] = values
        self._keep(name, column)

    def _place(self, rows: Ints) -> None:
        kind, population = self.kind, self._population
        tables, cells = population.numeric, population.people.cell[rows]
        with located(kind.__name__):
            if kind.state is not None:
                require_known("compartment", [kind.state], names := tables.scenario.compartments)
                first = rows[tables.graph.compartment[population.people.state[rows]] == 0]
                if kind.state != names[0]:
                    population.set_state(first, tables.graph.entry[names.index(kind.state)])
            if (kind.group, kind.place) != (None, None):
                population.set_cell(rows, moved(tables.strata, cells, kind.group, kind.place))


def _grown(values: Array, size: int) -> Array:
    return values if len(values) >= size else np.pad(values, (0, size - len(values)))


def moved(strata: Strata, cells: Any, group: str | None, place: str | None) -> Any:
    """Return the cells that people are in once they have this group or this place."""
    groups, places = strata.positions(*(None if name is None else [name] for name in (group, place)))
    old = divmod(cells, len(strata.places))
    return (old[0] if groups is None else groups[0]) * len(strata.places) + (
        old[1] if places is None else places[0]
    )
