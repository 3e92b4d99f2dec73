"""The lean kernel's driver: the direct method fills a batch of events, and the roster gives it to people.

In batches, the roster can fetch people's slots from memory ahead of need.
"""

import numpy as np

from abm.events.direct_method import new_process, run_batch
from abm.events.line_list import Lines
from abm.events.roster import Roster
from abm.hazards.live import raise_any_fault
from abm.hazards.thinning import with_rates
from abm.limits import MAX_PEOPLE, outgrown
from abm.population.store import Population, first_counts
from ode.arrays import Array, Floats
from ode.tables.rates import Rates
from ode.tables.steering import Movers
from ode.tables.tables import Tables


class Lean:
    """Exact individuals who are alike within a group and place, at a cost that follows the events."""

    def __init__(self, tables: Tables, seeds: np.random.SeedSequence, line_list: bool) -> None:
        key, *roster_keys = seeds.generate_state(3, np.uint64)[:, None]
        start = first_counts(tables, np.random.default_rng(seeds))
        self._tables, self._population = tables, Population(tables, start)
        self._process = new_process(self._population, key, timed=line_list)
        self._roster = Roster(self._population, roster_keys, line_list)
        self._now = 0.0

    @property
    def lines(self) -> Lines:
        """The moves so far, if they are logged."""
        return self._roster.lines

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        return self._roster.states_and_cells()

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._population.census()

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        process = self._process._replace(thinning=with_rates(self._process.thinning, self._tables, rates))
        row, elapsed = 0, 0.0
        while row < len(rows):
            row, elapsed, size = run_batch(process, float(start), float(length), rows, row, elapsed)
            self._roster.apply(process.thinning.channels, process.events, size)
            raise_any_fault(self._tables, rates, process.thinning.values, process.counts)
            if self._roster.people > MAX_PEOPLE["events"]:
                raise outgrown("events")
        self._now = start + length * len(rows)

    def move(self, movers: Movers) -> None:
        """Move people at once."""
        self._population.move_counts(movers)
        self._roster.move(movers, float(self._now))
