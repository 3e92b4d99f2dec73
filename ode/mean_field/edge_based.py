"""The edge-based ODE, which is exact for SIR on a large Poisson random graph.

An edge transmits at rate beta / k, where k is the mean degree. With `phi` the share of a
susceptible person's edges that lead to an infectious partner and have not yet transmitted:

    S' = -beta·phi·S,    phi' = beta·phi·S/N - (beta/k + gamma)·phi,    I' = beta·phi·S - gamma·I
"""

import numpy as np

from ode.arrays import Floats
from ode.mean_field.integration import integrate
from ode.tables.distributions import anyone_differs
from ode.tables.policies import Movers
from ode.tables.rates import Rates
from ode.tables.tables import Tables


def is_edge_based(tables: Tables) -> bool:
    """Say whether a scenario is plain SIR, by whatever names, on a random graph."""
    scenario, graph = tables.scenario, tables.graph
    if scenario.network is None or scenario.network.kind != "random" or len(graph.contact_flows) != 1:
        return False
    if tables.strata.cells > 1 or tables.tiers or anyone_differs(scenario.individuals):
        return False
    if tables.program.outputs or any(flow.share is not None for flow in scenario.flows):
        return False
    infection, plain = scenario.flows[graph.contact_flows[0]], graph.contact < 0
    infectious = graph.flow_target[graph.contact_flows[0]]
    return bool(
        graph.states == len(scenario.compartments)
        and list(infection.contact or ()) == [infection.target]
        and (graph.source[plain] == infectious).all()
        and not np.isin(graph.target[plain], graph.source).any()
    )


class EdgeBased:
    """The edge-based ODE as an engine."""

    def __init__(self, tables: Tables, whole: bool) -> None:
        self._tables = tables
        self._counts: Floats = tables.start(whole)[0]
        self._infectious = tables.graph.flow_target[tables.graph.contact_flows[0]]
        self._open_edges = self._counts[self._infectious]  # N·phi

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._counts[None, :]

    @property
    def people(self) -> Floats:
        """The people by class, cell and state."""
        return self._counts[None, None, :]

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Integrate over one interval for each row."""
        graph, scenario = self._tables.graph, self._tables.scenario
        degree = (scenario.network.mean_degree if scenario.network else None) or np.inf
        contact, identity = graph.contact >= 0, np.eye(graph.states)
        change = identity[graph.target] - identity[graph.source]
        rate = rates.rate[0] * np.where(contact, rates.weight[0, 0, self._infectious], 1)
        closing = rate[contact].sum() / degree + rate[~contact].sum()

        def slope(state: Floats, _: float) -> Floats:
            flux = rate * state[graph.source] * np.where(contact, state[-1] / scenario.population, 1)
            return np.concatenate([flux @ change, flux, flux[contact] - closing * state[-1]])

        state = np.concatenate([self._counts, np.zeros(len(rate)), [self._open_edges]])
        path = np.maximum(integrate(slope, state, length * np.arange(1.0, len(rows) + 1)), 0)
        self._counts, self._open_edges = path[-1, : graph.states], path[-1, -1]
        rows[:, 0, : graph.states] = path[:, : graph.states]
        rows[:, 0, graph.states :] += np.maximum(np.diff(path[:, graph.states : -1], axis=0, prepend=0), 0)

    def move(self, movers: Movers) -> None:
        """Refuse: `is_edge_based` admits no daily flows or pulses."""
        raise AssertionError("the edge-based ODE has no daily flows")
