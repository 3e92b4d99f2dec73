"""The columns that describe individuals, in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from abm.population.store import first_counts
from ode.arrays import Array, Floats
from ode.tables.distributions import anyone_differs, draw
from ode.tables.numeric import NumericModel

NOBODY = -1  # in place of a person's number


class People(NamedTuple):
    """One row for each person. `multipliers`, by person and flow, has no columns until it is needed."""

    state: Array
    cell: Array
    susceptibility: Floats
    infectiousness: Floats
    multipliers: Floats


def new_people(numeric: NumericModel, state: Array, cell: Array, rng: np.random.Generator) -> People:
    """Return people in these states and cells, with multipliers drawn for each."""
    individuals, size = numeric.individuals, len(state)
    return People(
        state.astype(np.uint8),
        cell.astype(np.uint32),
        draw(individuals.susceptibility, rng, size),
        draw(individuals.infectiousness, rng, size),
        np.ones((size, 0)),
    )


def first_people(numeric: NumericModel, rng: np.random.Generator, shuffled: bool = False) -> People:
    """Return the population of day 0. On a network, or if `shuffled`, who is who is drawn at random."""
    # The infected come first in each cell, so they keep their numbers when others start elsewhere.
    order = np.argsort(~numeric.roles.infected[numeric.graph.people], kind="stable")
    counts = first_counts(numeric, rng)[:, order].astype(np.int64)
    slots = np.repeat(np.arange(counts.size, dtype=np.uint32), counts.ravel())
    if shuffled or numeric.network:
        rng.shuffle(slots)
    cell, position = np.divmod(slots, len(order))
    return new_people(numeric, order[position], cell, rng)


def needs_draws(numeric: NumericModel) -> bool:
    """Say whether the exposure needs the draws of `[individuals]`. A network's contacts have none."""
    return anyone_differs(numeric.individuals) and not numeric.network
