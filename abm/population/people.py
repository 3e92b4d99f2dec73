"""The columns that describe individuals, in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from abm.population.store import first_counts
from ode.arrays import Array, Floats
from ode.tables.distributions import anyone_differs, draw
from ode.tables.tables import Tables

NOBODY = -1  # in place of a person's number


class People(NamedTuple):
    """One row for each person. `multipliers`, by person and flow, has no columns until it is needed."""

    state: Array
    cell: Array
    susceptibility: Floats
    infectiousness: Floats
    multipliers: Floats

    def extended(self, more: "People") -> "People":
        """Return these people followed by others."""
        more = more._replace(multipliers=np.ones((len(more.state), self.multipliers.shape[1])))
        return People(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))


def new_people(tables: Tables, state: Array, cell: Array, rng: np.random.Generator) -> People:
    """Return people in these states and cells, with multipliers drawn for each."""
    individuals, size = tables.scenario.individuals, len(state)
    return People(
        state.astype(np.uint8),
        cell.astype(np.uint32),
        draw(individuals.susceptibility, rng, size),
        draw(individuals.infectiousness, rng, size),
        np.ones((size, 0)),
    )


def first_people(tables: Tables, rng: np.random.Generator, shuffled: bool = False) -> People:
    """Return the population of day 0. On a network, or if `shuffled`, who is who is drawn at random."""
    # The infected come first in each cell, so they keep their numbers when others start elsewhere.
    order = np.argsort(~tables.roles.infected[tables.graph.people], kind="stable")
    counts = first_counts(tables, rng)[:, order].astype(np.int64)
    slots = np.repeat(np.arange(counts.size, dtype=np.uint32), counts.ravel())
    if shuffled or tables.scenario.network:
        rng.shuffle(slots)
    cell, position = np.divmod(slots, len(order))
    return new_people(tables, order[position], cell, rng)


def needs_draws(tables: Tables) -> bool:
    """Say whether the exposure needs the draws of `[individuals]`. A network's contacts have none."""
    return anyone_differs(tables.scenario.individuals) and not tables.scenario.network
