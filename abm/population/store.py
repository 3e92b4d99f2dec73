"""A population as counts, which is all that the `counts` engine and the lean kernel's propensities need."""

import numpy as np

from abm.compiling import helper
from ode.arrays import Floats
from ode.tables.numeric import NumericModel
from ode.tables.policies import Movers


class Population:
    """People by cell and state.

    Attributes:
        counts: By cell and state, with the end states of `Graph`. Kernels change it in place. `outside`
            always holds one person, so that an inflow is a transition like any other.
    """

    def __init__(self, numeric: NumericModel, start: Floats) -> None:
        self.numeric = numeric
        self.counts: Floats = numeric.graph.with_ends(start.astype(float), outside=1)

    def census(self) -> Floats:
        """Return the people by cell and real state, as a view."""
        return self.counts[:, self.numeric.graph.real]

    def move(self, movers: Movers) -> None:
        """Count these people as having taken their flows. `Individuals` must use `take_flow` instead."""
        for flow, people in movers.items():
            self.numeric.shift(self.counts, flow, people)


def share_out(expected: Floats, rng: np.random.Generator) -> Floats:
    """Round each column to whole people at random, without bias. Its sum is whole, and stays as it is."""
    ends = np.cumsum(expected, axis=0)
    totals = np.round(ends[-1])
    whole = np.minimum(np.floor(ends) + (ends % 1 + rng.random(ends.shape[1:]) >= 1), totals)
    return np.asarray(np.diff(np.where(ends == ends[-1], totals, whole), axis=0, prepend=0))


def first_counts(numeric: NumericModel, rng: np.random.Generator) -> Floats:
    """Return one run's people on day 0, by cell and state. Only groups that are parts need chance."""
    start, strata = numeric.start(whole=True), numeric.strata
    by_group = start.reshape(*strata.shape, -1)[..., numeric.graph.people]
    for broad in range(strata.broad.max() + 1) if strata.has_parts else ():
        by_group[strata.broad == broad] = share_out(by_group[strata.broad == broad], rng)
    return start


@helper
def record_counts(counts: Floats, states: int, row: Floats) -> None:
    """Write the real states' counts into the first columns of a record's row."""
    for cell in range(len(counts)):
        for state in range(states):
            row[cell, state] = counts[cell, state]
