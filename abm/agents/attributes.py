"""How a person's `state`, `group`, `place` and factors are read from the model's arrays, and written."""

from collections.abc import Callable
from math import inf
from typing import Any

from abm.agents.cohort import moved
from abm.agents.declaring import Stored
from abm.agents.factors import Multipliers, one_checked
from abm.population.individuals import Factor
from ode.errors import InputError, require_known, warn


def live_row(person: Any) -> int:
    """Return the row of someone who has not left."""
    if person._row < 0:
        raise InputError(f"person {person.unique_id} has left the population.")
    return int(person._row)


def _read(person: Any, factor: Factor) -> float:
    registry, row = person._registry, live_row(person)
    if not registry.factors.is_own(factor, row):
        (cohort := registry.cohorts[type(person)]).follow_class()
        cohort.last_read = factor, row
        if registry.acting:
            cohort.read_or_warned.add(factor)
    return float(registry.population.factor(factor).item(row))


def _write(person: Any, factor: Factor, what: str, value: Any) -> None:
    row, cohort = live_row(person), person._registry.cohorts[type(person)]
    if cohort.last_read == (factor, row):  # as in `person.susceptibility *= 0.5`
        person._registry.factors.assign(factor, row, one_checked(what, value))
    else:
        cohort.assign(factor, what, row, one_checked(what, value))
    person._open = person._registry.factors.open  # so that their later assignments are quick


def _forget(person: Any, *factors: Factor) -> None:
    registry = person._registry
    (cohort := registry.cohorts[type(person)]).follow_class()
    for factor in factors:
        registry.factors.forget(factor, live_row(person), cohort.declared)


class StoredFactor(Stored):
    """`susceptibility` or `infectiousness`."""

    def __get__(self, person: Any, owner: type) -> Any:
        return self.of_class(owner) if person is None else _read(person, self.name)

    def __set__(self, person: Any, value: float) -> None:
        try:  # the usual case is spelt out, as each call here would slow a step by a tenth
            values, own = person._open[self.name]
            if 0.0 <= value < inf:
                values[person._row] = value
                own[person._row] = 1
                return
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        _write(person, self.name, self.name, value)

    def __delete__(self, person: Any) -> None:
        _forget(person, self.name)


class _OwnMultipliers(Multipliers):
    def __init__(self, person: Any) -> None:
        self._person, self._factors = person, person._registry.factors

    def __setitem__(self, flow: str, value: Any) -> None:
        person = self._person
        try:  # as in `StoredFactor`
            values, own = person._open[self._factors.flows[flow]]
            if 0.0 <= value < inf:
                values[person._row], own[person._row] = value, 1
                return
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        super().__setitem__(flow, value)

    def _read(self, flow: int) -> float:
        return _read(self._person, flow)

    def _write(self, flow: int, what: str, value: Any) -> None:
        _write(self._person, flow, what, value)


class StoredMultipliers(Stored):
    """`multipliers`."""

    def __get__(self, person: Any, owner: type) -> Any:
        if person is None:
            return self.of_class(owner)
        return _OwnMultipliers(person)

    def __set__(self, person: Any, values: Any) -> None:
        person.multipliers.replace(values)

    def __delete__(self, person: Any) -> None:
        _forget(person, *person._registry.factors.flows.values())


class StoredState(Stored):
    """`state`."""

    def __get__(self, person: Any, owner: type) -> Any:
        if person is None:
            return self.of_class(owner)
        registry, row = person._registry, person._row
        return registry.state_names[registry.population.people.state.item(row)] if row >= 0 else None

    def __set__(self, person: Any, compartment: str) -> None:
        registry = person._registry
        if compartment is None or compartment not in registry.state_names:
            require_known("compartment", [compartment], registry.population.numeric.scenario.compartments)
        if compartment != person.state:
            registry.population.set_state(live_row(person), registry.state_names.index(compartment))


class StoredStratum(Stored):
    """`group` or `place`."""

    def __get__(self, person: Any, owner: type) -> Any:
        if person is None:
            return self.of_class(owner)
        population = person._registry.population
        strata = population.numeric.strata
        group, place = divmod(population.people.cell.item(live_row(person)), len(strata.places))
        return strata.groups[group] if self.name == "group" else strata.places[place]

    def __set__(self, person: Any, name: str) -> None:
        registry, row = person._registry, live_row(person)
        names = (str(name), None) if self.name == "group" else (None, str(name))
        cell = int(
            moved(registry.population.numeric.strata, registry.population.people.cell.item(row), *names)
        )
        before = registry.grid_cells and registry.grid_cell(row)
        registry.population.set_cell(row, cell)
        if registry.grid_cells and (after := registry.grid_cell(row)) is not before:
            before.remove_agent(person)
            after.add_agent(person)


class OverridableProperty:
    """`infector` or `days_in_state`. Unlike a property, it gives way to an attribute of the agent's own."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read

    def __get__(self, person: Any, owner: type) -> Any:
        return self if person is None else self._read(person)


def infector(person: Any) -> Any:
    """Return who caused someone's latest infection."""
    person._registry.histories.catch_up()
    return getattr(person, "_drawn_infector", None)


def days_in_state(person: Any) -> float:
    """Return the time since someone entered their compartment."""
    return float(person._registry.histories.days_in_state(live_row(person)))


class ClassSetting(Stored):
    """`step_every`, which the model reads from the class alone."""

    def __get__(self, person: Any, owner: type) -> Any:
        own = {} if person is None else vars(person)
        return own[self.name] if self.name in own else self.of_class(owner)

    def __set__(self, person: Any, value: Any) -> None:
        warn(f"{self.name} has no effect on one agent. Set it on the class, {type(person).__name__}.")
        vars(person)[self.name] = value
