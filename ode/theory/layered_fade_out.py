"""The chance that a case's line dies out, with cliques and graphs.

All of a case's contacts depend on one number, their *infectivity*: the sum, over their illness, of their
weight as a source times the days. Given that, the layers are independent, and each mate escapes on their own.
So a clique's outbreak is a chain of binomials, taken one case at a time. Each case in it is weighted by the
chance that their lines in the other layers die out. Iterating from zero gives the smallest solution.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ode.arrays import Floats, Ints
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.local_outbreaks import LocalOutbreaks, progress_of

_MOST_GENERATIONS = 5000
_MOST_NUMBERS = 20_000_000
_FOR_EVER = 1e100


class Infectivities(NamedTuple):
    """Some values, and the chance of each, by a case's cell and first state."""

    values: Floats
    chance: Floats


def dying_out(
    tables: Tables, layers: Sequence[LocalOutbreaks], counts: Floats, new: Ints, mixed: Floats
) -> Floats:
    """Return the chance by cell and state. `mixed` are the cases a day, by cell and `new`, and by source."""
    graph, weight = tables.graph, layers[0].weight
    if graph.leads_to[graph.real][tables.roles.infected][:, graph.from_state[new]].any():
        raise Undefined(f"with {tables.structure}, it needs nobody to be infected twice. Measure it in runs.")
    if (weight != weight[:, :1]).any() or len(new) < (graph.contact >= 0).sum():
        raise Undefined(f'with {tables.structure}, it needs all flows with a "contact" to infect alike.')
    weight = weight[:, 0]
    infectivities = _infectivities(progress_of(tables, layers[0].rate), weight)
    by_infectivity = mixed.sum(axis=2) / np.maximum(weight.sum(axis=1), 1e-300)
    chains = [_Chains(tables, layer, counts, infectivities) for layer in layers]
    # By cell and infectivity, the chance of dying out along one clique of each layer; last, all mixed ones.
    chances = np.zeros((len(chains) + 1, len(counts), len(infectivities.values)))
    for _ in range(_MOST_GENERATIONS):
        before = chances.copy()
        whole = np.array([*(x.over_all(y) for x, y in zip(chains, chances, strict=False)), chances[-1]])
        dies = np.einsum("csn,cn->cs", infectivities.chance, whole.prod(axis=0))
        lasting = np.maximum(1 - dies[:, graph.to_state[new]], 0).ravel() @ by_infectivity
        chances[-1] = np.exp(-lasting[:, None] * infectivities.values)
        for number, chain in enumerate(chains):
            others = np.delete(whole, number, axis=0).prod(axis=0)
            chances[number] = chain.dies(others * chain.over_the_rest(chances[number]))
        if abs(np.einsum("csn,lcn->lcs", infectivities.chance, chances - before)).max() < 1e-11:
            return np.asarray(np.minimum(dies, 1))
    raise Undefined("the epidemic is too near its threshold to work that out.")


def _infectivities(progress: Floats, weight: Floats) -> Infectivities:
    """Infectivity has a phase-type distribution. Integrate its density by trapezoids in the logarithm."""
    phases = []
    for rates, own in zip(progress, weight, strict=True):
        source, entry = own > 0, np.eye(len(own))[:, own > 0]
        entry[~source] = linalg.pinv(-rates[~source][:, ~source]) @ rates[~source][:, source]
        phases.append((entry, rates[source] @ entry / own[source, None]))
    longest = max(np.linalg.pinv(-rates).sum(axis=1).max(initial=0) for _, rates in phases) or 1.0
    step = 0.5 / np.sqrt(3 + (weight > 0).sum(axis=1).max())
    values = longest * np.exp(np.arange(np.log(1e-9), np.log(60), step))
    chance = np.zeros((*weight.shape, len(values) + 2))
    for own, (entry, rates) in zip(chance, phases, strict=True):
        if rates.size:
            still = entry @ linalg.expm(values[:, None, None] * rates)
            own[:, 1:-1], own[:, -1] = (still @ -rates.sum(axis=1)).T * values * step, still[-1].sum(axis=1)
        own[:, 0] = 1 - own.sum(axis=1)
    return Infectivities(np.array([0, *values, _FOR_EVER]), chance)


class _Size(NamedTuple):
    """The cliques of one size. A state is how many of each kind at risk are left."""

    left: Ints  # by state and kind
    one_fewer: Ints  # the same: that state
    escape: Floats  # by block, infectivity, and the states before and after it
    first: Floats  # by the first case's cell, the chance of each state


class _Chains:
    """One layer's chains of binomials."""

    def __init__(
        self, tables: Tables, layer: LocalOutbreaks, counts: Floats, infectivities: Infectivities
    ) -> None:
        closure, graph, self._degrees = layer.closure, tables.graph, layer.closure.degrees
        self._block, self._member = closure.block, closure.member
        kind = closure.kind[:, graph.from_state[closure.own]]
        at_risk = np.unique(kind[closure.member])
        # By block, kind at risk, cell and transition: the rate at which it is infected that way.
        in_block = closure.block == np.arange(closure.shape[0])[:, None]
        ways = in_block[:, None, :, None] * (kind == at_risk[:, None, None]) * layer.rate[:, closure.own]
        rate = ways.sum(axis=(2, 3))
        entered = infectivities.chance[:, graph.to_state[closure.own]]
        self._cases = np.einsum("bkct,ctn->bkcn", ways, entered) / np.maximum(rate, 1e-300)[..., None, None]
        self._sizes, mates, numbers = list[_Size](), layer.mates(counts), 0
        for position, pair_rate in enumerate(closure.pair_rate):
            own = closure.compositions.size == position
            left, state = np.unique(closure.compositions.mates[own][:, at_risk], axis=0, return_inverse=True)
            numbers += len(rate) * len(infectivities.values) * left.size * len(left)
            if numbers > _MOST_NUMBERS:
                raise Undefined("the cliques are too large for that, with these groups and places.")
            hazard = (pair_rate * rate[:, None] * infectivities.values[:, None])[:, :, None, None]
            caught = np.maximum(left[:, None] - left, 0)
            escape = (
                special.comb(left[:, None], left) * np.exp(-hazard * left) * (-np.expm1(-hazard)) ** caught
            )
            fewer = left[:, None, None] - np.eye(len(at_risk))[:, None] == left
            first = mates[:, own] @ np.eye(len(left))[state.ravel()]
            self._sizes.append(_Size(left, fewer.all(axis=3).argmax(axis=2), escape.prod(axis=4), first))

    def over_all(self, chance: Floats) -> Floats:
        """Go from the chance along one clique or edge to that along all of a person's."""
        return self._degrees.generating(chance) if self._degrees else chance

    def over_the_rest(self, chance: Floats) -> Floats | float:
        """Likewise, for all but the one that they were infected along."""
        return self._degrees.excess_generating(chance) if self._degrees else 1.0

    def dies(self, elsewhere: Floats) -> Floats:
        """Return the chance along one clique, given that of each later case's other lines.

        Both are by cell and infectivity.
        """
        weights, found = np.einsum("bkcn,cn->bkn", self._cases, elsewhere), np.zeros(elsewhere.shape)
        for left, one_fewer, escape, first in self._sizes:
            by_case = np.einsum("bkn,bnst->bkst", weights, escape)
            # By those who are yet to take their turn or be infected, and those of them who are uninfected.
            # With no case waiting it is 1. Otherwise one of kind k takes their turn, and
            #     value[w, s] = Σ by_case[k, s, t] · value[w less one k, t], over those left, t.
            value = np.ones((len(escape), len(left), len(left)))
            for state, waiting in enumerate(left):
                for kind in np.flatnonzero(waiting):
                    after = (by_case[:, kind] @ value[:, one_fewer[state, kind], :, None])[..., 0]
                    value[:, state] = np.where(left[:, kind] < waiting[kind], after, value[:, state])
            found += np.einsum("cs,cns->cn", first, np.einsum("bnst,bst->bns", escape, value)[self._block])
        return np.where(self._member[:, None], found, 1.0)
