"""One person, as a Mesa agent that users subclass."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Mapping, MutableMapping
from typing import TYPE_CHECKING, Any, ClassVar

import mesa
import numpy as np

from ode.errors import InputError, quoted, require_known, warn

if TYPE_CHECKING:
    from abm.agents.model import Model

_FACTORS = ("susceptibility", "infectiousness")
_CLASS_DEFAULTS = (*_FACTORS, "multipliers", "state", "group", "place")


def _multiplier(what: str, value: float) -> float:
    try:
        if 0 <= value < math.inf:
            return value
    except TypeError:
        pass
    raise InputError(
        f"{what} multiplies a rate, so it must be a finite number of zero or more, not {value!r}."
    )


class Person(mesa.Agent):  # type: ignore[misc]
    """A person whose state lives in the model's arrays.

    A subclass may set `susceptibility`, `infectiousness`, `multipliers`, `state`, `group` and `place` as
    class attributes, or on an instance at any time. A class's factors multiply any draw from
    `[individuals]`, and its `state` is for those who would start in the first compartment. Assigning on an
    instance replaces the value. A subclass's `step` is called before each of the model's steps.
    `Person(model)` adds someone to the first compartment, group and place.
    """

    model: Model
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep class attributes as starting values, where they would otherwise hide the properties."""
        super().__init_subclass__(**options)
        cls._defaults = dict(cls._defaults)
        for name in vars(cls).keys() - _CLASS_DEFAULTS:
            for meant in difflib.get_close_matches(name, _CLASS_DEFAULTS[:3], 1, 0.85):
                warn(f"{cls.__name__}.{name} means nothing to the model. Did you mean {meant}?")
        for name in _CLASS_DEFAULTS:
            if (value := getattr(cls, name)) is not vars(Person)[name]:
                if isinstance(value, property):
                    raise InputError(f"{cls.__name__}.{name} cannot be a property. Assign to it in step().")
                cls._defaults[name] = value
                setattr(cls, name, vars(Person)[name])

    def __init__(self, model: Model) -> None:
        self._row: int = model._enrol(self)
        super().__init__(model)
        for name, value in self._defaults.items():
            if name in _FACTORS:
                setattr(self, name, getattr(self, name) * _multiplier(name, value))
            elif name != "state" or self.state == model._state_names[0]:
                setattr(self, name, value)

    def _live_row(self) -> int:
        if self._row < 0:
            raise InputError(f"person {self.unique_id} has left the population.")
        return self._row

    @property
    def state(self) -> str | None:
        """The person's compartment; `None` once they have left. Assigning to it counts as no flow."""
        return self.model._state_names[self.model._crowd.people.state[self._row]] if self._row >= 0 else None

    @state.setter
    def state(self, compartment: str) -> None:
        tables = self.model._tables
        require_known("compartment", [compartment], tables.scenario.compartments)
        if compartment != self.state:
            self._relocate("state", tables.graph.entry[tables.scenario.compartments.index(compartment)])

    @property
    def group(self) -> str:
        """The name of the person's group. Assign to it to take on another group's rates."""
        return self.model._tables.strata.groups[self._group_and_place()[0]]

    @group.setter
    def group(self, name: str) -> None:
        require_known("group", [name], (strata := self.model._tables.strata).groups)
        self._relocate("cell", strata.groups.index(name) * len(strata.places) + self._group_and_place()[1])

    @property
    def place(self) -> str:
        """The name of the place where the person lives. Assign to it to move house."""
        return self.model._tables.strata.places[self._group_and_place()[1]]

    @place.setter
    def place(self, name: str) -> None:
        require_known("place", [name], places := self.model._tables.strata.places)
        if self.cell is not None:
            self.cell.remove_agent(self)
        self._relocate("cell", self._group_and_place()[0] * len(places) + places.index(name))
        if self.cell is not None:
            self.cell.add_agent(self)

    @property
    def cell(self) -> Any:
        """The cell of `model.grid` where the person lives, or `None` if there is no grid."""
        return self.model._cells[self._group_and_place()[1]] if self.model._cells else None

    @property
    def neighbours(self) -> list[Person]:
        """The person's contacts on the scenario's network, if it has one."""
        contacts, row = self.model._crowd.contacts, self._live_row()
        rows = (
            contacts.neighbour[contacts.start[row] : contacts.start[row + 1]] if len(contacts.start) else ()
        )
        return [person for other in rows if (person := self.model._persons[other]) is not None]

    @property
    def susceptibility(self) -> float:
        """The factor on this person's hazard in every contact flow."""
        return float(self.model._crowd.people.susceptibility[self._live_row()])

    @susceptibility.setter
    def susceptibility(self, value: float) -> None:
        crowd = self.model._crowd
        crowd.people.susceptibility[self._live_row()] = _multiplier("susceptibility", value)
        crowd.personal |= bool(value != 1)

    @property
    def infectiousness(self) -> float:
        """The factor on this person's weight as a source of contacts."""
        return float(self.model._crowd.people.infectiousness[self._live_row()])

    @infectiousness.setter
    def infectiousness(self, value: float) -> None:
        crowd = self.model._crowd
        crowd.people.infectiousness[self._live_row()] = _multiplier("infectiousness", value)
        crowd.personal |= bool(value != 1)

    @property
    def multipliers(self) -> MutableMapping[str, float]:
        """The factor on this person's rate in each flow, by the flow's name."""
        return _Multipliers(self)

    @multipliers.setter
    def multipliers(self, values: Mapping[str, float]) -> None:
        self.multipliers.update({**dict.fromkeys(self.multipliers, 1.0), **values})

    def move(self, flow: str) -> None:
        """Take a flow now, and be counted in it. The person must be in its `from` compartment."""
        model, row = self.model, self._live_row()
        require_known("flow", [flow], names := [item.name for item in model._tables.scenario.flows])
        if not model._tables.graph.flow_source[names.index(flow), model._crowd.people.state[row]]:
            raise InputError(f"flow {quoted(flow)} does not leave {self.state}. Check person.state first.")
        model._send(row, names.index(flow))

    def remove(self) -> None:
        """Leave the population, as no flow."""
        if self._row >= 0:
            if self.cell is not None:
                self.cell.remove_agent(self)
            self.model._crowd.vacate(self._row)
            self.model._persons[self._row], self._row = None, -1
        super().remove()

    def _group_and_place(self) -> tuple[int, int]:
        return divmod(
            int(self.model._crowd.people.cell[self._live_row()]), len(self.model._tables.strata.places)
        )

    def _relocate(self, column: str, value: int) -> None:
        crowd, row = self.model._crowd, self._live_row()
        crowd.count(row, -1)
        getattr(crowd.people, column)[row] = value
        crowd.count(row, 1)


class _Multipliers(MutableMapping[str, float]):
    """A view of one person's row of multipliers, for the flows that have a `from` and a `rate`."""

    def __init__(self, person: Person) -> None:
        self._crowd, self._row, self._flows = (
            person.model._crowd,
            person._live_row(),
            person.model._rated_flows,
        )
        self._width = len(person.model._tables.scenario.flows)

    def __getitem__(self, flow: str) -> float:
        table, column = self._crowd.people.multipliers, self._flows[flow]
        return float(table[self._row, column]) if table.size else 1.0

    def __setitem__(self, flow: str, value: float) -> None:
        if flow not in self._flows:
            require_known("personal flow", [flow], self._flows)
        if _multiplier(f"multipliers[{quoted(flow)}]", value) != self[flow]:
            crowd = self._crowd
            if not crowd.people.multipliers.size:
                crowd.people = crowd.people._replace(multipliers=np.ones((len(crowd.kind), self._width)))
            crowd.people.multipliers[self._row, self._flows[flow]], crowd.personal = value, True

    def __delitem__(self, flow: str) -> None:
        self[flow] = 1.0

    def __iter__(self) -> Iterator[str]:
        return iter(self._flows)

    def __len__(self) -> int:
        return len(self._flows)

    def __repr__(self) -> str:
        return repr(dict(self))
