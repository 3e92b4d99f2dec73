"""All the ways to make a clique of some kinds of people.

A clique is seen from one member: their own kind, and the composition of their *mates*. So any move of a
member changes the first, and leaves the second. Arrays have a first axis for blocks, which do not mix.
"""

import functools
import itertools
import math

import numpy as np
from scipy import special

from ode.arrays import Floats, Ints


def number_of(kinds: int, size: int) -> int:
    """Return how many compositions a clique has."""
    return math.comb(size + kinds - 1, size)


class Compositions:
    """The compositions of cliques of some sizes, numbered by size and then by their highest kinds.

    A size may be given several times, as for edges of several weights. Each then has its own compositions.

    Attributes:
        count: How many there are.
        mates: By composition of a member's mates and by kind, how many of them are of that kind.
        size: By composition of mates, the position of its clique's size among the sizes.
        whole: By composition of mates and the member's own kind, the number of the clique's composition.
    """

    def __init__(self, kinds: int, sizes: tuple[int, ...]) -> None:
        ends = np.cumsum([number_of(kinds, size) for size in sizes])
        self._first, self.count = [0, *ends.tolist()], int(ends[-1])
        self._largest, mates, whole = max(sizes), [], []
        for position, size in enumerate(sizes):
            others = np.array([*itertools.combinations_with_replacement(range(kinds), size - 1)], np.int64)
            mates.append((others[..., None] == np.arange(kinds)).sum(axis=1))
            whole.append([self.number(np.insert(others, 0, own, 1), position) for own in range(kinds)])
        self.mates: Floats = np.vstack(mates).astype(float)
        self.size: Ints = np.repeat(np.arange(len(sizes)), [len(each) for each in mates])
        self.whole: Ints = np.hstack(whole).T.copy()
        self._alike = self.mates + 1

    def number(self, members: Ints, position: int) -> Ints:
        """Return the number of each row's composition, given its members' kinds and its size's position."""
        turn = np.arange(members.shape[1])
        rank = special.comb(np.sort(members, axis=1) + turn, turn + 1).round().sum(axis=1)
        return np.asarray(self._first[position] + rank, np.int64)

    def members(self, cliques: Floats) -> Floats:
        """Go from cliques by composition to their members, by their mates' composition and their own kind."""
        return np.asarray(cliques.take(self.whole, axis=1) * self._alike)

    def gathered(self, by_member: Floats) -> Floats:
        """Add up, by composition, cliques that are given by one member's mates and own kind."""
        blocks = len(by_member)
        numbers = self.whole if blocks == 1 else self.whole + self.count * np.arange(blocks)[:, None, None]
        return np.asarray(np.bincount(numbers.ravel(), by_member.ravel()), float).reshape(blocks, self.count)

    def chance_of_mates(self, shares: Floats) -> Floats:
        """Return the chance of each composition of mates, for its size, if they are drawn from `shares`."""
        orders = special.gammaln(self.mates.sum(axis=1) + 1) - special.gammaln(self._alike).sum(axis=1)
        return np.asarray(np.exp(orders + special.xlogy(self.mates, shares[:, None]).sum(axis=2)))

    def moved(self, cliques: Floats, source: int, target: int, chance: Floats) -> Floats:
        """Return the cliques once each member of one kind has become another, with a chance by block."""
        before, after, chance = self.whole[:, source], self.whole[:, target], chance[:, None]
        total, term = cliques.copy(), cliques
        for moves in range(1, self._largest + 1):  # the terms of the binomial distribution
            moving, term = term[:, before] * self._alike[:, source] * chance / moves, np.zeros(cliques.shape)
            term[:, after] = moving
            total += term
        total[:, before] *= (1 - chance) ** self._alike[:, source]
        return total


compositions = functools.lru_cache(maxsize=16)(Compositions)
