"""The states that a person can be in, and the transitions between them.

A state is a compartment, or one stage of it. A transition is a flow's move from one state.

Two end states follow the real ones, so that every transition has a source and a target: `outside`, where
inflows start, and `gone`, where departures end. Only this file knows where they stand. For SIR:

    0  1  2     3       4
    S  I  R  outside  gone
    `real`
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ode.arrays import Array, Bools, Floats, Ints
from ode.errors import InputError
from ode.schema.data import ScenarioData
from ode.schema.limits import MAX_STATES
from ode.schema.parts import ends_stay


class Graph:
    """A scenario's structure, which no parameter or time changes.

    Attributes:
        states: The number of real states.
        width: That number with the end states.
        real: Picks the real states from an axis that has the end states too.
        compartment: By state, its compartment.
        entry: By compartment, its first state.
        source: By transition, the state that it leaves.
        target: By transition, the state that it enters.
        flow: By transition, the flow whose rate it has.
        speed: By transition, the factor on that rate. With k stages, each passes k times as fast.
        counted: By transition, whether it completes the flow, and is no mere change of stage.
        contact: By transition, its number among the contact flows, or -1.
        per: By transition and state, whether an inflow's rate is for each person there.
        births: The transitions that have a `per`.
        flow_source: By flow and state, whether the flow can take people from there.
        flow_target: By flow, the state that it enters.
    """

    def __init__(self, scenario: ScenarioData) -> None:
        self._names = scenario.compartments
        stages = [scenario.stages.get(name, 1) for name in self._names]
        if sum(stages) > MAX_STATES:
            raise InputError(f"stages: {sum(stages)} in all are over the limit of {MAX_STATES}. Use fewer.")
        self.states = sum(stages)
        self.outside, self.gone, self.width = range(self.states, self.states + 3)
        self.real = slice(self.states)
        self.compartment = np.repeat(np.arange(len(stages)), stages)
        self.entry = np.cumsum([0, *stages[:-1]])
        flows = scenario.flows
        self.contact_flows = [index for index, flow in enumerate(flows) if flow.contact]
        self.flow_source = np.array([self.within([flow.source]) for flow in flows])
        self.flow_target = np.array(
            [self.entry[self._names.index(flow.target)] if flow.target else self.gone for flow in flows]
        )
        rows = []
        for index, flow in enumerate(flows):
            sources = np.flatnonzero(self.flow_source[index]).tolist() or [self.outside]
            contact = self.contact_flows.index(index) if flow.contact else -1
            for state in sources if flow.rate is not None else ():
                counted = not ends_stay(flow) or state == sources[-1]
                target = self.flow_target[index] if counted else state + 1
                rows.append((state, target, index, len(sources) if ends_stay(flow) else 1, counted, contact))
        columns = np.array(rows, dtype=np.int64).reshape(-1, 6).T.copy()
        self.source, self.target, self.flow, self.speed, counted_column, self.contact = columns
        self.counted: Bools = counted_column.astype(bool)
        self.per: Bools = np.array([self.within(flow.per or ()) for flow in flows])[self.flow]
        self.births = np.flatnonzero(self.per.any(axis=1))
        self.mixing = self.within(scenario.mixing or self._names)
        self.dead = self.within(scenario.dead)

    def with_ends(self, by_state: Array, outside: Any = 0, gone: Any = 0) -> Array:
        """Extend an array's last axis from the real states to the end states, which get these values."""
        extended = np.empty((*by_state.shape[:-1], self.width), by_state.dtype)
        extended[..., self.real] = by_state
        extended[..., self.outside], extended[..., self.gone] = outside, gone
        return extended

    def one_hot(self, states: Ints) -> Floats:
        """Return a row over the real states for each of these, with a 1 there. An end state has none."""
        return np.eye(self.width, self.states)[states]

    def within(self, compartments: Iterable[str | None]) -> Bools:
        """Return, by state, whether it belongs to one of these compartments."""
        chosen = set(compartments)
        return np.array([name in chosen for name in self._names])[self.compartment]
