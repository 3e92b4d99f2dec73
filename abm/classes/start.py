"""Which people each class takes on day 0.

A class with a group or a place takes those who live there already, so that the scenario's sizes and first
cases stay as they were written. Only if they are too few does it bring others in. The other classes share
whoever is left.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from abm.classes.profile import Profile
from ode.arrays import Bools, Floats
from ode.errors import quoted
from ode.tables.tables import Tables

_ROUNDING = 1e-9  # of the population


class Start:
    """The classes' shares of the population.

    Attributes:
        allowed: By class, group and place, whether the class can start there.
        taken: By class, group, place and state, those whom it takes from there.
        people: The same, once each class has brought its people to its own group and place.
    """

    def __init__(self, tables: Tables, profiles: Sequence[Profile]) -> None:
        self._strata, self._shares = tables.strata, np.array([each.share for each in profiles])
        homes = [[[name] if name else None for name in (each.group, each.place)] for each in profiles]
        self.allowed: Bools = np.array([tables.strata.select(*home) for home in homes])
        self.taken = self._take(tables, profiles)
        self.people = self.taken.copy()
        for people, allowed in zip(self.people, self.allowed, strict=True):
            for axis in (0, 1):
                if not (own := allowed.any(axis=1 - axis, keepdims=True)).all():
                    people[:] = own[..., None] * people.sum(axis=axis, keepdims=True)

    def _take(self, tables: Tables, profiles: Sequence[Profile]) -> Floats:
        scenario, graph = tables.scenario, tables.graph
        left = tables.start(whole=False)[:, graph.people].reshape(*self._strata.shape, -1)
        if not scenario.population:
            left[..., 0] = self._strata.shares
        left /= left.sum()
        alike = defaultdict(list)
        for number, each in enumerate(profiles):
            alike[each.group, each.place].append(number)
        wanted = {home: self._shares[numbers].sum() for home, numbers in alike.items()}
        own = {home: self.allowed[numbers[0], ..., None] for home, numbers in alike.items()}
        # Those with the least choice go first.
        order = sorted(alike, key=lambda home: (home.count(None), (left * own[home]).sum() - wanted[home]))
        tied = [home for home in order if any(home)]
        placed = [name for name, parts in scenario.initial.items() if any(x.group or x.place for x in parts)]
        movable = ~graph.within(placed)[graph.people]
        # They take their own residents, then those whom [initial] has put in no one cell, and then anyone.
        turns = [(home, own[home]) for home in tied] + [(home, movable) for home in tied]
        turns += [(home, np.ones_like(movable)) for home in order]
        taken = np.zeros((len(profiles), *left.shape))
        for home, among in turns:
            if wanted[home] > _ROUNDING**2 and (pool := left * among).any():
                part = pool * min(wanted[home] / pool.sum(), 1)
                shares = self._shares[alike[home]]
                taken[alike[home]] += np.multiply.outer(shares / shares.sum(), part)
                left, wanted[home] = left - part, wanted[home] - part.sum()
        return taken

    @property
    def residents(self) -> Floats:
        """The shares of the population, by class, group and place."""
        if self.allowed.all():
            return np.asarray(np.multiply.outer(self._shares, self._strata.shares))
        return np.asarray(self.people.sum(axis=3))

    @property
    def newcomers(self) -> Floats:
        """By class, group and place, a newcomer's chance of that class: its share of the residents."""
        shares, weights = self._shares[:, None, None], self.residents
        for instead in (shares * self.allowed, shares):  # where nobody lives, and where no class may
            weights = np.where(weights.any(axis=0), weights, instead)
        return np.asarray(weights / weights.sum(axis=0))

    @property
    def first_chances(self) -> Floats:
        """Like `taken`, as each class's chance. Whoever is there only by rounding counts as a newcomer."""
        weights = np.where(self.taken.any(axis=0), self.taken, self.newcomers[..., None])
        return np.asarray(weights / weights.sum(axis=0))

    def resizing_notes(self) -> Iterator[str]:
        """Say if the groups or the places are left with other sizes than the scenario gave."""
        strata = self._strata
        for kind, names, axis in (("group", strata.groups, 1), ("place", strata.places, 0)):
            written, sizes = strata.shares.sum(axis=axis), self.residents.sum(axis=0).sum(axis=axis)
            if (sizes - written).max() > _ROUNDING:
                most = int(np.argmax(sizes - written))
                yield (
                    f"The classes change the {kind}s' sizes: {quoted(names[most])} has {sizes[most]:.2%} of "
                    f"the people, and not {written[most]:.2%}, as its classes' shares add up to more."
                )
