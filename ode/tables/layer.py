"""One layer as numbers, which is all that an engine knows of it. `layers.py` builds them."""

from dataclasses import dataclass, field

import numpy as np

from ode.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Layer:
    """One setting in which people meet. The fields from `settings` on are for the kinds that have them.

    Attributes:
        members: By group, whether it is in the layer.
        contacts: Those that one person has, by their group and the pool that they meet. For a layer that is
            not mixed, they are those of even mixing at the same `strength`.
        pool: By group, whom it mixes as: its broader group if there is a matrix, or else all the members.
        strength: The sum of a person's pair rates, on average, at a rate of 1: a graph's mean degree.
            With an exponent of 1, cliques count as 1 for all their members, even those who are alone.
        settings: Its numbers, such as `mean_degree`, by key. A `record` is in days.
        shares: Those of cliques of 1, 2, … people, or of people with 0, 1, … edges.
        first: By group, whether a clique's first member can be from it.
        clique: By person, the one that a table gives them, or -1.
        taking_part: The share of its groups who are in a clique.
        ends: The two people of each edge or record.
        values: The weight of each edge, or the day of each record.
        scale: The factor on its written weight.
        fixed: Whether its contacts stay as they are when people come and go.
    """

    name: str
    kind: str
    members: Bools
    contacts: Floats
    pool: Ints
    strength: float
    settings: dict[str, float]
    shares: Floats
    first: Bools | None = None
    clique: Ints | None = None
    taking_part: float = 1.0
    ends: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    values: Floats = field(default_factory=lambda: np.zeros(0))
    scale: float = 1.0
    fixed: bool = False

    @property
    def recipe(self) -> tuple[object, ...]:
        """What two layers share if their cliques or edges are alike."""
        return self.kind, self.strength, self.settings, self.shares.tolist()

    @property
    def is_listed(self) -> bool:
        """Whether a file or a graph says who meets whom."""
        return self.clique is not None or len(self.ends) > 0
