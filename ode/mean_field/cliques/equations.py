"""The master equation of one layer's cliques.

Its state is the cliques by block and composition, for each member of the layer. A member moves at

    their mates' own pair rates  +  the mean hazard on their kind from everything else.

In a graph, everything else includes their other edges. Whoever leaves is replaced by a newcomer, or by a
random member if there are too few. Any more newcomers replace random members, so the sizes stay as they are.
Partnerships instead end when either leaves, and as many form as keep the mean degree.
"""

from typing import NamedTuple

import numpy as np

from ode.arrays import Floats
from ode.mean_field.cliques.closure import OUTSIDE, Closure
from ode.mean_field.cliques.start import moved
from ode.tables.policies import Movers
from ode.tables.tables import Tables

SOMEONE = 1e-100  # added to a count, so that an empty kind still has mean rates
_TRACE = 1e-12  # added to a block's people. It outweighs `SOMEONE`, so that an empty block stays as it is


class Pressure(NamedTuple):
    """What a layer does to its members at one moment. A force multiplies a contact's rate."""

    force: Floats  # by cell and the layer's own transition
    from_elsewhere: Floats  # the part of that which is not from the mates in any one clique
    from_mates: Floats  # by block, contact and composition of mates
    members: Floats  # by block, composition of mates and kind
    people: Floats  # by block and kind
    share: Floats  # by cell and transition: those who face it, as a share of their kind
    free: Floats | None  # by block and kind, those who can take another partner


class CliqueEquations:
    """One layer's equations."""

    def __init__(self, tables: Tables, closure: Closure) -> None:
        graph, (blocks, kinds) = tables.graph, closure.shape
        self.closure, self._tables, self._compositions = closure, tables, closure.compositions
        self._contacts, contact = np.unique(graph.contact[closure.own], return_inverse=True)
        self._sources = self._compositions.mates.T * closure.pair_rate[self._compositions.size]
        self._index = closure.index[:, graph.real]
        self._at_risk = closure.block[:, None], contact, closure.kind[:, graph.from_state[closure.own]]
        self._members = None  # those of day 0, unless they change
        if not closure.has_turnover:
            self._members = closure.by_kind(tables.start(whole=False)).sum(axis=1, keepdims=True) + SOMEONE
        cells = np.array([tables.destinations(flow) for flow in graph.flow]).T
        self._from, self._to = closure.index[:, graph.from_state], closure.index[cells, graph.to_state]
        inside = self._from < blocks * kinds
        self._stays = inside & (self._from // kinds == self._to // kinds)
        # Where each hazard stands, in matrices by term, block, old kind and new kind. The first term is for
        # all but the mates, and there is another for each contact.
        entries = np.where(self._stays, self._from * kinds + self._to % kinds, -1)
        self._shape = (1 + len(self._contacts), blocks, kinds, kinds)
        by_mates = entries[:, closure.own] + (1 + contact) * blocks * kinds**2
        entries = np.hstack([entries, np.where(self._stays[:, closure.own], by_mates, -1)])
        self._used = np.flatnonzero(entries >= 0)
        self._entries, self._same = entries.ravel()[self._used], np.eye(kinds)

    def pressure(self, weight: Floats, counts: Floats, cliques: Floats) -> Pressure:
        """Return the forces, given `Rates.weight` and the people by cell and state, each with `SOMEONE`."""
        closure, people = self.closure, self.closure.by_kind(counts)
        share = counts / np.append(people, np.inf)[self._index]
        weights = np.stack([closure.by_kind(share * weight[:, x]) for x in self._contacts], axis=1)
        members, from_mates = self._compositions.members(cliques), weights @ self._sources
        some = np.maximum(members, 0)
        seats = some.sum(axis=1)
        force = from_mates @ some / (seats[:, None] + SOMEONE)
        from_elsewhere, free = np.zeros(force.shape), None
        if closure.evenly:
            from_elsewhere += closure.evenly * weights @ seats[..., None]
            force += from_elsewhere
        if closure.degrees:
            everyone = people.sum(axis=1, keepdims=True) + _TRACE if self._members is None else self._members
            degree, excess = closure.degrees.mean_and_excess(seats * everyone, people + SOMEONE)
            force, from_elsewhere = force * degree[:, None], force * excess[:, None]
            if closure.layer.kind == "partners":
                free = people * np.maximum(1 - degree + excess, 0)
        faced = self._tables.graph.with_ends(share)[:, self._tables.graph.from_state]
        return Pressure(
            force[self._at_risk], from_elsewhere[self._at_risk], from_mates, members, people, faced, free
        )

    def slope(self, found: Pressure, cliques: Floats, rate: Floats, force: Floats, flux: Floats) -> Floats:
        """Return the cliques' change a day.

        By cell and transition, `rate` times `force` is a person's mean hazard, and `flux` the moves a day.
        """
        own, rate = self.closure.own, rate * found.share
        hazard = rate * force
        hazard[:, own] = rate[:, own] * found.from_elsewhere
        hazards = np.concatenate([hazard, rate[:, own]], axis=1).take(self._used)
        matrices = np.bincount(self._entries, hazards, np.prod(self._shape)).reshape(self._shape)
        leaving, growth = np.zeros(found.people.shape), np.zeros((len(cliques), 1))
        if self._members is None:
            leaving, growth, taking = self._turnover(found.people, hazard, flux)
            if found.free is None:
                matrices[0] += (leaving + np.maximum(growth, 0))[..., None] * taking[:, None]
        matrices -= matrices.sum(axis=3, keepdims=True) * self._same
        change, gathered = found.members @ matrices[0], self._compositions.gathered
        for contact, matrix in enumerate(matrices[1:]):
            change += found.members @ matrix * found.from_mates[:, contact, :, None]
        if found.free is None:
            return gathered(change)
        lost = gathered(found.members * leaving[:, None])
        lost += (1 / self.closure.layer.settings["duration"] + growth) * cliques
        free = found.free / (found.free.sum(axis=1, keepdims=True) + _TRACE)
        formed = (free @ self._compositions.mates.T)[..., None] * free[:, None]
        return np.asarray(gathered(change + formed * lost.sum(axis=1)[:, None, None]) - lost)

    def _turnover(self, people: Floats, hazard: Floats, flux: Floats) -> tuple[Floats, Floats, Floats]:
        """Return, by block, each kind's rate of leaving, the growth, and each kind's share of free seats."""
        leaving, joining = (
            np.bincount(index.ravel(), (values * ~self._stays).ravel(), people.size + 1)[:-1].astype(float)
            for index, values in ((self._from, hazard), (self._to, flux))
        )
        leaving, joining = leaving.reshape(people.shape), joining.reshape(people.shape)
        growth = ((joining - leaving * people).sum(axis=1) / (people.sum(axis=1) + 1))[:, None]
        taking = joining + np.maximum(-growth, 0) * people
        return leaving, growth, taking / (taking.sum(axis=1, keepdims=True) + SOMEONE)

    def after(self, cliques: Floats, counts: Floats, movers: Movers) -> Floats:
        """Return the cliques once some of these people, by cell and state, have moved at once."""
        closure, (blocks, kinds), tables = self.closure, self.closure.shape, self._tables
        people, seats = closure.by_kind(counts) + SOMEONE, self._compositions.members(cliques).sum(axis=1)
        moves, leaving, joining = (
            np.zeros((blocks, kinds, kinds)),
            np.zeros(seats.shape),
            np.zeros(seats.shape),
        )
        for flow, moving in movers.items():
            cells = tables.destinations(flow)
            kind, block = closure.kind[cells][:, tables.graph.after[flow]], closure.block[cells, None]
            old = closure.kind[:, tables.graph.real]
            stays = (old != OUTSIDE) & (kind != OUTSIDE) & (block == closure.block[:, None])
            np.add.at(moves, (block, old, kind), moving * stays)
            np.add.at(joining, (block, kind), moving * (~stays & (kind != OUTSIDE)))
            leaving += closure.by_kind(moving * ~stays)
        each = seats / people  # the seats that one person has
        cliques = moved(closure, cliques, moves * each[..., None])
        if not (leaving.any() or joining.any()):
            return cliques
        # As few seats as can be change hands, for each kind to have its new share of them.
        seats = self._compositions.members(cliques).sum(axis=1)
        total = seats.sum(axis=1, keepdims=True)
        wanted = np.maximum(seats - leaving * each, 0) + joining * total / people.sum(axis=1, keepdims=True)
        extra = seats - wanted * total / (wanted.sum(axis=1, keepdims=True) + SOMEONE)
        lacking = np.maximum(-extra, 0)
        lacking /= lacking.sum(axis=1, keepdims=True) + SOMEONE
        return moved(closure, cliques, np.maximum(extra, 0)[..., None] * lacking[:, None])
