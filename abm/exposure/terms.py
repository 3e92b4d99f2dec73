"""A flow's hazard as a sum of terms, each a constant times an exposure.

A term is a flow or, for a contact flow, its part due to one compartment of sources. Its exposure is the
people who can move, times the force of infection at a weight of 1. Keeping the constants out lets any
scenario that differs only in them judge the same runs. A live rate's plain factor is such a constant, and the
rest of it is part of the exposure.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ode.arrays import Bools, Floats
from ode.mean_field.equations import Field
from ode.tables.distributions import anyone_differs
from ode.tables.graph import Graph
from ode.tables.rates import Rates, Triggered, everywhere_on
from ode.tables.tables import Tables


class Constants(NamedTuple):
    """Each term's rate and weight, as a largest value times a pattern over the cells."""

    scale: Floats  # by group and term
    rate_pattern: Floats  # by cell and term, relative to the group's largest
    weight_pattern: Floats  # by cell and term, relative to the largest anywhere
    program: Floats  # by cell, the constants of the live rates


class Terms:
    """A scenario's terms.

    Attributes:
        flow: By term, its flow.
        contact: By term, whether it has sources.
        carriers: By state and term, whether those there can move, or are the parents of an inflow.
        sources: By state and term, whether those there are its sources.
        output: By term, its live factor or -1.
        field: The ODE's arithmetic.
        even: Whether the scenario is evenly mixed, with people who are alike.
    """

    def __init__(self, tables: Tables) -> None:
        scenario, graph, strata = tables.scenario, tables.graph, tables.strata
        self._tables, self.field = tables, Field(tables)
        pairs = [
            (index, states)
            for index, transfer in enumerate(scenario.transfers)
            if transfer.rate is not None
            for states in _sources(graph, getattr(transfer, "contact", None) or {}) or [[]]
        ]
        self.flow = np.array([index for index, _ in pairs], dtype=np.int64)
        self.sources: Floats = (
            np.array([np.isin(range(graph.states), x) for _, x in pairs], float).reshape(-1, graph.states).T
        )
        self.contact: Bools = self.sources.sum(axis=0) > 0
        own = (graph.flow[:, None] == self.flow) & graph.counted[:, None]
        leaving = graph.one_hot(graph.source) + graph.per
        self._transition = np.array([(column * graph.speed).argmax() for column in own.T], dtype=np.int64)
        self.carriers: Floats = leaving.T @ (own * graph.speed[:, None] / graph.speed[self._transition])
        self.output, self._exposed = tables.program.output_of[self.flow], tables.exposed[self.flow]
        self._fixed, self._plain = 1.0 * ~self.carriers.any(axis=0), 1.0 * ~self.contact
        self._sums = np.vstack([self.carriers.T, self.sources.T, graph.mixing])
        self.even = bool(
            strata.cells == 1
            and strata.contacts[0, 0] * strata.density[0] == 1
            and not (scenario.network or anyone_differs(scenario.individuals))
        )

    def constants(self, rates: Rates, yardsticks: Sequence[Rates] = ()) -> Constants:
        """Split these rates into what the exposure takes in, and what it leaves out.

        That is their largest values, or else those of the `yardsticks`.
        """
        rate, weight = self._by_term(rates)
        all_rates, weights = (
            zip(*map(self._by_term, yardsticks), strict=True) if yardsticks else ([rate], [weight])
        )
        top_rate, top_weight = np.max(all_rates, axis=(0, 2))[:, None], np.max(weights, axis=(0, 1))
        return Constants(
            top_rate[:, 0] * top_weight,
            np.divide(rate, top_rate, out=np.ones_like(rate), where=top_rate > 0).reshape(weight.shape),
            np.divide(weight, top_weight, out=np.ones_like(weight), where=top_weight > 0),
            rates.constants,
        )

    def _by_term(self, rates: Rates) -> tuple[Floats, Floats]:
        """Return the rates by group, place and term, and the weights by cell and term."""
        graph, strata = self._tables.graph, self._tables.strata
        rate = rates.rate[:, self._transition].reshape(*strata.shape, len(self.flow))
        weight = np.ones((strata.cells, len(self.flow)))
        weight[:, self.contact] = rates.weight[
            :, graph.contact[self._transition[self.contact]], self.sources.argmax(axis=0)[self.contact]
        ]
        return rate, weight

    def live_factors(self, constants: Constants, counts: Floats, times: Floats) -> Floats:
        """Return the terms' live factors, by sample, cell and term. One that cannot be used is zero."""
        outputs = self._tables.live.at(constants.program, counts, times)[..., self.output]
        return np.where(self.output < 0, 1, np.nan_to_num(outputs, posinf=0).clip(0))

    def exposures(self, constants: Constants, samples: Floats, live: Floats | None = None) -> Floats:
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
            return np.asarray(even if live is None else even * live)
        own = counts @ self.carriers + self._fixed
        if samples.shape[1] > 1 and (direct := self._exposed & ~self.contact).any():
            own[..., direct] = samples[:, 1] @ self.carriers[:, direct]
        if self._tables.network:
            own[..., self.contact] = np.nan
        elif self.contact.any():
            at_risk, sources = (samples[:, 1], samples[:, 2]) if samples.shape[1] > 1 else (counts, counts)
            weighted = sources @ self.sources[:, self.contact] * constants.weight_pattern[:, self.contact]
            own[..., self.contact] = (
                at_risk @ self.carriers[:, self.contact] * self.field.force_of(weighted, counts)
            )
        own = own if live is None else own * live
        by_group = (own * constants.rate_pattern).reshape(len(own), *strata.shape, len(self.flow)).sum(axis=2)
        return np.concatenate([by_group, even], axis=1)


def _sources(graph: Graph, contact: Mapping[str, object]) -> list[list[int]]:
    """Return the sets of states that have one weight each."""
    found = []
    for name, weight in sorted(contact.items()):
        states = list(graph.states_of[name])
        found += [[state] for state in states] if isinstance(weight, tuple) else [states]
    return found


def terms_of(tables: Tables) -> Terms:
    """Return a scenario's terms."""
    return tables.derived.once("terms", lambda: Terms(tables))


def yardsticks(tables: Tables, time: float, triggered: Triggered) -> list[Rates]:
    """Return the rates that a place can have, where some triggers are for each place; or else none."""
    local = [number for number, trigger in enumerate(tables.scenario.triggers) if trigger.each_place]
    sets = (
        on for size in range(len(local) + 1 if local else 0) for on in itertools.combinations(local, size)
    )
    return [tables.rates(time, everywhere_on(triggered).union(on)) for on in sets]


def plain_scale(tables: Tables, time: float, triggered: Triggered) -> Floats:
    """Return the terms' constants without any noise, by group and term."""
    rates, others = tables.rates(time, triggered), yardsticks(tables, time, triggered)
    if others:
        return terms_of(tables).constants(rates, others).scale
    return rates.derived.once("scale", lambda: terms_of(tables).constants(rates).scale)


def noise_ratio(tables: Tables, scale: Floats, time: float, triggered: Triggered) -> Floats:
    """Return what a run's own constants are in units of the plain ones, or of 1 where those are zero.

    The exposure takes this in. Like that, it is by slot and term.
    """
    plain = plain_scale(tables, time, triggered)
    ratio = scale / np.where(plain > 0, plain, 1)
    alike = np.isclose(ratio, top := ratio.max(axis=0, keepdims=True)) | (plain == 0)
    return ratio if terms_of(tables).even else np.vstack([ratio, np.where(alike.all(axis=0), top, np.nan)])


def period_starts(tables: Tables) -> Floats:
    """Return the starts of the periods that exposure is kept by: days, cut where rates change in one."""
    return tables.derived.once("periods", lambda: np.union1d(np.arange(tables.days), tables.breaks))
