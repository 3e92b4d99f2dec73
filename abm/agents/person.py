"""One person, as a Mesa agent that users subclass."""

from __future__ import annotations

from collections.abc import Iterable
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import mesa
from mesa.discrete_space import Cell
from mesa.discrete_space.cell_agent import BasicMovement

from abm.agents.attributes import (
    ClassSetting,
    OverridableProperty,
    StoredFactor,
    StoredMultipliers,
    StoredState,
    StoredStratum,
    days_in_state,
    infector,
    live_row,
)
from abm.agents.declaring import Declaring
from abm.agents.registry import Registry
from ode.errors import InputError

if TYPE_CHECKING:
    from abm.agents.members import Members


class Person(mesa.Agent, BasicMovement, metaclass=Declaring):  # type: ignore[misc]
    """A person whose state lives in the model's arrays.

    The attributes from `susceptibility` to `place` can be set on a subclass or on an instance, at any time. A
    subclass that sets only these has fixed factors, and so an ODE. `Person(model)` adds someone to the first
    compartment, group and place.

    Attributes:
        susceptibility: The factor on this person's hazard in every contact flow. A class's multiplies any
            draw from `[individuals]`, and an instance's replaces it.
        infectiousness: The same, for their weight as a source of contacts.
        multipliers: The factor on their rate in each flow, by the flow's name.
        state: Their compartment; `None` once they have left. Assigning to it counts as no flow. A class's is
            for those who would start in the first compartment.
        group: The name of the group whose rates they have. A class's is where its agents start.
        place: The same, for the place where they live.
        step_every: On a subclass, the days between calls to `step` and `step_all`. By default, they come
            before every step.
        infector: The `Person` who caused their latest infection; `None` if no contact did.
        days_in_state: The time since they entered their compartment, or since day 0. It is right to within
            a step.
    """

    __slots__ = (
        "_columns",
        "_drawn_infector",
        "_open",
        "_registry",
        "_row",
        "model",
    )  # what a step reads lies together in memory
    susceptibility: Any = StoredFactor("susceptibility", 1.0)
    infectiousness: Any = StoredFactor("infectiousness", 1.0)
    multipliers: Any = StoredMultipliers("multipliers", MappingProxyType({}))
    state: Any = StoredState("state", None)
    group: Any = StoredStratum("group", None)
    place: Any = StoredStratum("place", None)
    step_every: Any = ClassSetting("step_every", None)
    infector: Any = OverridableProperty(infector)
    days_in_state: Any = OverridableProperty(days_in_state)
    _mesa_cell: Any = None  # in a space of the user's own

    def __init__(self, model: mesa.Model, *more: Any, **keywords: Any) -> None:
        try:
            registry: Registry = model._registry
        except AttributeError:
            raise InputError(
                "a Person needs an abm.Model, once that has called super().__init__(…)."
            ) from None
        self._registry = registry
        self._row, self._columns = registry.enrol(self)
        if more or keywords:
            super().__init__(model, *more, **keywords)
        else:  # which is much the quicker call
            super().__init__(model)

    def _refuse_another_class(self, _: type) -> None:
        raise InputError(
            "a person cannot change class. Assign their factors, or keep their role in a Column."
        )

    __class__ = property(type, _refuse_another_class)

    def __getstate__(self) -> Any:
        own, slots = super().__getstate__()
        slots.pop("_drawn_infector", None)  # which the model's `Histories` keep
        return own, {**slots, "_open": {}, "_columns": {} if self._row >= 0 else self._columns}  # no views

    @classmethod
    def step_all(cls, people: Members) -> None:
        """Yours to define: act on all the agents of exactly this class at once, as arrays."""

    def on_move(self, flow: str) -> None:
        """Yours to define: called after the step, with the name of each flow that they took, in order."""

    @property
    def cell(self) -> Any:
        """Their cell. In the scenario's grid, assigning to it moves house; in any other, it is Mesa's."""
        return (
            self._registry.grid_cell(self._row)
            if self._registry.grid_cells and self._row >= 0
            else self._mesa_cell
        )

    @cell.setter
    def cell(self, cell: Any) -> None:
        if cell is (before := self.cell):
            return
        if self._registry.grid_cells:
            if not isinstance(cell, Cell) or cell not in self._registry.place_names:
                raise InputError(
                    "everyone lives in a cell of the scenario's grid. Give one, or use remove()."
                )
            self.place = self._registry.place_names[cell]
            return
        if cell is not None:
            cell.add_agent(self)
        if before is not None:
            before.remove_agent(self)
        self._mesa_cell = cell

    @property
    def neighbours(self) -> list[Person]:
        """The person's contacts on the scenario's network, if it has one."""
        contacts, row = self._registry.population.contacts, live_row(self)
        rows = (
            contacts.neighbour[contacts.start[row] : contacts.start[row + 1]] if len(contacts.start) else ()
        )
        return [x for other in dict.fromkeys(rows) if (x := self._registry.agents[other]) is not None]

    def move(self, flow: str) -> None:
        """Take a flow now, and be counted in it. The person must be in its `from` compartment."""
        self._registry.move_by_hand(live_row(self), flow)

    def remove(self) -> None:
        """Leave the population, as no flow."""
        leave(self)
        super().remove()


def leave(person: Person) -> None:
    """Free a person's row and cell, if they have not left already."""
    if person._row >= 0:
        person._columns, person._row = person._registry.release(person._row), -1
        person._open = {}
        if person._mesa_cell is not None:
            person.cell = None


def step_each(people: Iterable[Person]) -> None:
    """Call each person's `step`, unless an earlier one has removed them."""
    for person in people:
        if person._row >= 0:
            person.step()
