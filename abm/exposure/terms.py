"""A flow's hazard as a sum of terms, each a constant times an exposure.

A term is a flow or, for a contact flow, its part due to one compartment of sources. Its exposure is the
people who can move, times the force of infection at a weight of 1. Keeping the constants out lets any
scenario that differs only in them judge the same runs.
"""

from typing import NamedTuple

import numpy as np

from ode.arrays import Bools, Floats
from ode.mean_field.equations import Field
from ode.tables.distributions import anyone_differs
from ode.tables.rates import Rates
from ode.tables.tables import Tables


class Constants(NamedTuple):
    """Each term's rate and weight, as a largest value times a pattern over the cells."""

    scale: Floats  # by group and term
    rate_pattern: Floats  # by cell and term, relative to the group's largest
    weight_pattern: Floats  # by cell and term, relative to the largest anywhere


class Terms:
    """A scenario's terms.

    Attributes:
        flow: By term, its flow.
        contact: By term, whether it has sources.
        carriers: By state and term, whether those there can move, or are the parents of an inflow.
        sources: By state and term, whether those there are its sources.
        even: Whether the scenario is evenly mixed, with people who are alike.
    """

    def __init__(self, tables: Tables) -> None:
        scenario, graph, strata = tables.scenario, tables.graph, tables.strata
        self._tables, self._field = tables, Field(tables)
        pairs = [
            (index, name)
            for index, flow in enumerate(scenario.flows)
            if flow.rate is not None
            for name in sorted(flow.contact or ()) or [""]
        ]
        self.flow = np.array([index for index, _ in pairs], dtype=np.int64)
        self.sources: Floats = (
            np.array([graph.within([x]) for _, x in pairs], float).reshape(-1, graph.states).T
        )
        self.contact: Bools = self.sources.sum(axis=0) > 0
        own = (graph.flow[:, None] == self.flow) & graph.counted[:, None]
        leaving = graph.one_hot(graph.source) + graph.per
        self.carriers: Floats = leaving.T @ own
        self._transition = np.array([column.argmax() for column in own.T], dtype=np.int64)
        self._fixed, self._plain = 1.0 * ~self.carriers.any(axis=0), 1.0 * ~self.contact
        self._sums = np.vstack([self.carriers.T, self.sources.T, graph.mixing])
        self.even = bool(
            strata.cells == 1
            and strata.contacts[0, 0] * strata.density[0] == 1
            and not (scenario.network or anyone_differs(scenario.individuals))
        )

    def constants(self, rates: Rates) -> Constants:
        """Split these rates into what the exposure takes in, and what it leaves out."""
        graph, strata = self._tables.graph, self._tables.strata
        rate = rates.rate[:, self._transition].reshape(*strata.shape, len(self.flow))
        weight = np.ones((strata.cells, len(self.flow)))
        weight[:, self.contact] = rates.weight[
            :, graph.contact[self._transition[self.contact]], self.sources.argmax(axis=0)[self.contact]
        ]
        top_rate, top_weight = rate.max(axis=1, keepdims=True), weight.max(axis=0)
        return Constants(
            top_rate[:, 0] * top_weight,
            np.divide(rate, top_rate, out=np.ones_like(rate), where=top_rate > 0).reshape(weight.shape),
            np.divide(weight, top_weight, out=np.ones_like(weight), where=top_weight > 0),
        )

    def exposures(self, constants: Constants, samples: Floats) -> Floats:
        """Return the exposures a day, by sample, slot and term.

        `samples` are by sample, kind, cell and state. The first kind is the counts; if people differ, two
        more are weighted by susceptibility and by infectiousness. There is a slot for each group, unless the
        scenario is `even`, and a last one for the whole population as if it were.
        """
        strata, counts = self._tables.strata, samples[:, 0]
        totals = counts[:, 0] if strata.cells == 1 else counts.sum(axis=1)
        sums, terms = self._sums @ totals.T, len(self.flow)  # with samples last, where NumPy is quickest
        carriers, sources, mixing = sums[:terms], sums[terms:-1], sums[-1]
        share = sources / np.maximum(mixing, 1) * (mixing > 0)
        even = ((carriers + self._fixed[:, None]) * (share + self._plain[:, None])).T[:, None]
        if self.even:
            return np.asarray(even)
        own = counts @ self.carriers + self._fixed
        if self._tables.scenario.network:
            own[..., self.contact] = np.nan
        elif self.contact.any():
            at_risk, sources = (samples[:, 1], samples[:, 2]) if samples.shape[1] > 1 else (counts, counts)
            weighted = sources @ self.sources[:, self.contact] * constants.weight_pattern[:, self.contact]
            own[..., self.contact] = (
                at_risk @ self.carriers[:, self.contact] * self._field.force_of(weighted, counts)
            )
        by_group = (own * constants.rate_pattern).reshape(len(own), *strata.shape, len(self.flow)).sum(axis=2)
        return np.concatenate([by_group, even], axis=1)


def terms_of(tables: Tables) -> Terms:
    """Return a scenario's terms."""
    return tables.derived.once("terms", lambda: Terms(tables))


def period_starts(tables: Tables) -> Floats:
    """Return the starts of the periods that exposure is kept by: days, cut where rates change in one."""
    return tables.derived.once("periods", lambda: np.union1d(np.arange(tables.scenario.days), tables.breaks))
