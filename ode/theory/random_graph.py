"""Early spread of SIR on a Poisson random graph, where an edge can transmit only once."""

from scipy.optimize import brentq
from scipy.special import hyp1f1

from ode.arrays import Floats
from ode.tables.rates import Rates
from ode.tables.tables import Tables
from ode.theory import Undefined


class GraphInvasion:
    """The counterpart of `Invasion` for the edge-based ODE."""

    def __init__(self, tables: Tables, rates: Rates, people: Floats) -> None:
        graph, scenario = tables.graph, tables.scenario
        self._infectious = graph.flow_target[graph.contact_flows[0]]
        contact = graph.contact >= 0
        degree = tables.layers[0].strength
        self._per_edge = float(rates.rate[0, contact][0] * rates.weight[0, 0, self._infectious])
        self._recovery = float(rates.rate[0, ~contact].sum())
        at_risk = people[..., graph.from_state[contact][0]].sum()
        self._open_degree = float(degree * at_risk / scenario.population)

    def reproduction_number(self) -> float:
        """Return the susceptible neighbours, times the chance that an edge transmits."""
        if self._per_edge + self._recovery == 0:
            raise Undefined("nobody infects or recovers.")
        return self._open_degree * self._per_edge / (self._per_edge + self._recovery)

    def critical_share(self) -> float:
        """Return the factor on those at risk that takes the reproduction number to 1."""
        return 1 / self.reproduction_number()

    def growth_rate(self, seeds: Floats) -> float:
        """Return the rate at which infections grow, which is the same from any `seeds`."""
        return (self._open_degree - 1) * self._per_edge - self._recovery

    def fade_out(self, first_cases: Floats) -> float:
        """Return the chance of dying out. Offspring are Poisson, given the length of the illness."""
        if self.reproduction_number() <= 1 + 1e-6:
            return 1.0

        def excess(survives: float) -> float:
            return float(
                (1 - hyp1f1(1, 1 + self._recovery / self._per_edge, -self._open_degree * survives)) / survives
                - 1
            )

        return float((1 - brentq(excess, 1e-8, 1)) ** first_cases[0, self._infectious])
