"""Reading a live flow as the contact, or the birth, that it amounts to.

`rate = "beta * I / N"` is a contact with I, and an inflow of `"xi * I"` is so much for each person in I. An
expression can be written in many ways, so its drivers are found by trying it: they are what raises it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ode.arrays import Floats, distinct_rows
from ode.schema.data import ScenarioData
from ode.schema.formulas import links_of, reach
from ode.schema.parts import Flow
from ode.tables.live import Live


class Drivers:
    """What raises each live rate, and each variable of the environment.

    Args:
        scenario: The keys.
        live: Its live arithmetic.
        moments: Constants by cell that are in force at some time, and the times to try each at.
        start: Day 0, by cell and state.

    Attributes:
        direct: By the name of a flow or a variable, the compartments and variables that raise it.
    """

    def __init__(
        self, scenario: ScenarioData, live: Live, moments: tuple[Sequence[Floats], Floats], start: Floats
    ) -> None:
        self._scenario, self._live, self._moments = scenario, live, moments
        graph, program = live.graph, live.program
        self._graph, self._program = graph, program
        self._many = max(scenario.population / len(start), 100.0)
        self.direct: dict[str, set[str]] = {}
        self._unprompted: set[str] = set()  # the flows that go on without their drivers
        for output, name in enumerate(scenario.environment, program.rates):
            self.direct[name] = self._raising(output, {}, to_zero=False)[0] - {name}
        background = {
            name: float(max(start[:, graph.states_of[name][0]], key=abs))
            for name in scenario.environment
            if not self.behind([name])
        }
        for index, flow in enumerate(scenario.flows):
            if program.inputs_of(index).states and not (flow.contact or flow.per):
                own = {flow.source: self._many} if flow.source else {}
                output = program.output_of[index]
                self.direct[flow.name], alone = self._raising(output, background | own, to_zero=True)
                self._unprompted |= {flow.name} if alone else set()

    def all_behind(self, names: Iterable[str]) -> set[str]:
        """Return these names, and all that raises them, directly or through the environment."""
        return reach(names, [(name, driver) for name, own in self.direct.items() for driver in own])

    def behind(self, names: Iterable[str]) -> set[str]:
        """Return the compartments among `all_behind`."""
        return self.all_behind(names).intersection(self._scenario.compartments)

    def read_by(self, flows: Iterable[int]) -> set[str]:
        """Return the names that some flows' rates read."""
        states = [state for flow in flows for state in self._program.inputs_of(flow).states]
        return {self._graph.names[index] for index in self._graph.compartment[states]}

    def _raising(self, output: int, background: dict[str, float], to_zero: bool) -> tuple[set[str], bool]:
        """Return what raises an output above its background, and whether that alone is above zero."""
        graph = self._graph
        read = {graph.names[index] for index in graph.compartment[self._program.reads[output]]}
        others, levels = sorted(read - background.keys()), (1e-3, 1.0, self._many / 100, self._many)
        values = self._tried(output, [background, *(background | {x: n} for x in others for n in levels)])
        higher = (values[1:] > values[0] + 1e-12 * abs(values[0])).any(axis=1).reshape(-1, len(levels))
        found = {name for name, raised in zip(others, higher, strict=True) if raised.any()}
        if not found and not (to_zero and values[0].any()):  # it takes several together
            together = dict.fromkeys(read, 1.0) | {x: level for x, level in background.items() if level}
            full, *fewer = self._tried(output, [together, *(together | {x: 0.0} for x in sorted(read))])
            needed = (((without <= 0) | (not to_zero)) & (without < full) for without in fewer)
            found = {name for name, cells in zip(sorted(read), needed, strict=True) if cells.any()}
        return found, bool((values[0] > 0).any())

    def _tried(self, output: int, trials: list[dict[str, float]]) -> Floats:
        """Return an output, by trial and by each time and cell. What is not a number counts as zero."""
        graph, operations, (constants, times) = self._graph, self._program.operations, self._moments
        names = {x: graph.names[graph.compartment[operations[x].arguments[0]]] for x in self._live.reads}
        reads = {
            x: np.array([trial.get(name, 0.0) for trial in trials])[:, None, None]
            for x, name in names.items()
        }
        found = []
        for each in constants:
            registers = self._live.registers(distinct_rows(each), reads, times[:, None])
            value = registers[self._program.outputs[output]]
            found.append((value + np.zeros((len(trials), 1, 1))).reshape(len(trials), -1))
        return np.asarray(np.nan_to_num(np.hstack(found), posinf=0, neginf=0))

    def as_plain(self, flows: list[Flow]) -> list[Flow]:
        """Return these flows, with a `contact` or a `per` in place of the drivers of each live one."""
        driven = {flow.name: found for flow in flows if (found := self.behind([flow.name]) - {flow.source})}
        births = {flow.name: driven.get(flow.name, set()) for flow in flows if flow.source is None}
        flows = [flow for each in flows for flow in self._with(each, "per", births)]
        contacts = self._contacts(flows, driven)
        return [flow for each in flows for flow in self._with(each, "contact", contacts)]

    def _contacts(self, flows: list[Flow], driven: dict[str, set[str]]) -> dict[str, set[str]]:
        """Return, by flow, those of its drivers that it amounts to a contact with."""
        sources = {flow.name: set(flow.contact) for flow in flows if flow.contact}
        healthy = {self._scenario.compartments[0], *(self._scenario.susceptible or ())}
        possible = [flow for flow in flows if flow.name in driven and flow.source and flow.target]
        plainly = [x for x in possible if x.name not in self._unprompted or x.source in healthy]
        sources |= {flow.name: driven[flow.name] for flow in (plainly if plainly or sources else possible)}
        spreading = _spreading(flows, sources)
        return {name: own & spreading for name, own in sources.items() if name in driven}

    def _with(self, flow: Flow, key: str, drivers: dict[str, set[str]]) -> list[Flow]:
        if not (names := sorted(drivers.get(flow.name, ()))):
            return [flow]
        driven = flow.model_copy(update={key: tuple(names) if key == "per" else dict.fromkeys(names, 1.0)})
        return [driven, flow] if flow.name in self._unprompted else [driven]


def _spreading(flows: list[Flow], sources: dict[str, set[str]]) -> set[str]:
    """Return the sources that give rise to more of their own kind, such as cases, but not deaths.

    People who shield as deaths rise have caught nothing from the dead.
    """
    links = links_of(flow for flow in flows if flow.name not in sources)
    links += [(parent, flow.target) for flow in flows if flow.target for parent in flow.per or ()]
    contacts = [flow for flow in flows if flow.name in sources and flow.target]
    leads_to = {flow.name: reach([flow.target or ""], links, [flow.source or ""]) for flow in contacts}
    causes = [(source, caught) for name in leads_to for source in sources[name] for caught in leads_to[name]]
    return {source for source, _ in causes if source in reach([b for a, b in causes if a == source], causes)}
