"""The `mesa` engine: the stock step, which works on the population's arrays and calls no agent."""

import numpy as np

from abm.agents.registry import Registry
from abm.agents.walking import NodeHazards, Walk, solve_substep, walk_all, walk_on
from abm.events.general import General
from abm.hazards.definition import hazards_of
from abm.hazards.multipliers import NO_SUMS, Averages, averages_of, sums_of
from abm.limits import MAX_PEOPLE
from abm.stepping.law import Law, Work, new_work, step_failure
from abm.stepping.paths import paths_of
from ode.arrays import Floats
from ode.tables.rates import Rates
from ode.tables.steering import Movers

_NONE = np.zeros((0, 0))


class Stepper:
    """Moves a registry's people by the step law, and has it add and remove their agents."""

    def __init__(self, registry: Registry, step: float, rng: np.random.Generator) -> None:
        self._registry, self._step, self._rng = registry, step, rng
        self._population, self._tables = registry.population, registry.population.tables
        self._scratch: tuple[Work, NodeHazards] | None = None
        self._sums = NO_SUMS
        self.draw_afresh()

    def draw_afresh(self) -> None:
        """Forget what has been drawn ahead. Waits are exponential, so that biases nothing."""
        self._population.threshold[:] = self._rng.standard_exponential(len(self._population))
        self._exact: General | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_exact": None}  # its arrays are views, which a copy would part

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._population.census()

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one step for each row, or a part of one."""
        if self._tables.scenario.network:
            self._advance_on_network(rates, start, length, rows)
        else:
            for index, row in enumerate(rows, 1):
                self._take_step(rates, (float(length), float(start + index * length)), row)

    def move(self, movers: Movers) -> None:
        """Move people at once, chosen at random."""
        graph, columns = self._tables.graph, self._population.people
        ends = np.cumsum(
            [graph.with_ends(people).astype(np.int64).ravel() for people in movers.values()], axis=0
        )
        slot = columns.cell.astype(np.int64) * graph.width + columns.state
        waiting = self._rng.permutation(np.flatnonzero(ends[-1, slot]))
        waiting = waiting[np.argsort(slot[waiting], kind="stable")]
        turn = np.arange(len(waiting)) - np.searchsorted(slot[waiting], slot[waiting])
        taken = sum(turn >= end[slot[waiting]] for end in ends)  # the number of each one's flow
        for number, flow in enumerate(movers):
            with self._registry.following_places():
                self._registry.take_flow(waiting[taken == number], flow)

    def law(self, rates: Rates) -> tuple[Law, NodeHazards, Averages]:
        """Return the law for the people as they are, its nodes, and the averages that it rests on."""
        population, paths = self._population, paths_of(self._tables, rates, self._step)
        if population.personal:
            if self._registry.factors.close():
                self._sums = sums_of(population)
            averages = averages_of(self._tables, rates, population.counts, self._sums)
            live_part = paths.typical_hazard - paths.hazard_bound
            paths = paths._replace(
                hazard_bound=averages.hazard_bound, typical_hazard=averages.hazard_bound + live_part
            )
        else:
            plain = hazards_of(self._tables, rates), paths.hazard_bound, population.counts
            averages = Averages(*plain, _NONE, _NONE)
        if self._scratch is None or self._scratch[0].chance.shape[1] != len(paths.parent):
            work = new_work(self._tables, averages.hazards, paths)
            self._scratch = work, NodeHazards(*np.zeros((2, *work.chance.shape)))
        return Law(averages.hazards, paths, self._scratch[0]), self._scratch[1], averages

    def _take_step(self, rates: Rates, step: tuple[float, float], row: Floats) -> None:
        population, graph, length = self._population, self._tables.graph, step[0]
        while length > 0:
            law, nodes, (_, _, weighted, mean, excess) = self.law(rates)
            if (taken := solve_substep(law, population.counts, weighted, excess, step, length, nodes)) == 0:
                raise step_failure(self._tables, rates, law, population.counts, step[1] - length)
            if not (law.hazards.code.drifts or law.work.propensity.any()):  # nobody can move
                break
            length -= taken
            with self._registry.following_places():
                walk_all(self._walk(law, nodes, mean, row), self._rng)
            for node in range(law.paths.children[graph.outside], law.paths.children[graph.outside + 1]):
                self._add_arrivals(law, nodes, mean, node, row)
            if population.counts[:, graph.gone].any():
                population.counts[:, graph.gone] = 0
                self._registry.remove_agents(np.flatnonzero(population.people.state == graph.gone))
        row[:, graph.real] = self.census()

    def _walk(self, law: Law, nodes: NodeHazards, mean: Floats, tally: Floats) -> Walk:
        store = self._population
        arrays = store.people, store.counts, store.agent_class, store.class_tally, store.threshold
        return Walk(
            law.paths, law.hazards.flow, self._tables.exposed, nodes, mean, self._sums, tally, *arrays
        )

    def _add_arrivals(self, law: Law, nodes: NodeHazards, mean: Floats, node: int, tally: Floats) -> None:
        population, state, column = self._population, law.paths.state[node], law.paths.column[node]
        arrivals = self._rng.poisson(np.clip(law.work.chance[:, node], 0, 2 * MAX_PEOPLE["mesa"]))
        tally[:, column] += arrivals
        for cell in np.flatnonzero(arrivals).tolist():
            rows = population.add(state, cell, arrivals[cell])
            self._registry.add_agents(rows, self._shedders(cell, law.paths.transition[node]))
            np.add.at(population.class_tally[:, cell, column], population.agent_class[rows], 1)
            # A newcomer's own __init__ may have given them the first multiplier, or another state.
            used = np.ones_like(law.work.hazard) if population.personal and not len(mean) else mean
            rows = rows[population.people.state[rows] == state]
            with self._registry.following_places():
                walk_on(self._walk(law, nodes, used, tally), rows, node, self._rng)

    def _shedders(self, cell: int, transition: int) -> Floats | None:
        """Return a cell's people of each class who shed, if a transition fills a reservoir."""
        graph = self._tables.graph
        if not self._tables.roles.reservoir[graph.target[transition]]:
            return None
        shedding = graph.per[transition] | (
            self._tables.roles.drivers[graph.flow[transition]] & self._tables.roles.cases
        )
        shedders: Floats = self._population.class_tally[:, cell, graph.real] @ shedding
        return shedders if shedders.any() else None

    def _advance_on_network(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Play the step's events exactly. Neighbours' fates are linked, so no mean field would do."""
        if self._exact is None:
            before = self._rng.bit_generator.state
            self._exact = General(self._population, self._rng, line_list=True)
            self._rng.bit_generator.state = before  # so that a copy of the model goes on as this one does
        self._exact.restart()
        self._exact.advance(rates, start, length, rows)
        lines = self._exact.lines
        self._population.recount_classes(lines.person[: lines.size[0]], lines.flow[: lines.size[0]])
        lines.size[0] = 0
