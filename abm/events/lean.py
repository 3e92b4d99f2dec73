"""The lean kernel's driver: the direct method fills a batch of events, and the roster gives it to people.

In batches, the roster can fetch people's slots from memory ahead of need. It can also work on one batch while
another core fills the next. Each has its own random stream, so that changes no result.
"""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from abm.events.direct_method import BATCH, new_events, new_process, run_batch
from abm.events.roster import Roster
from abm.events.varied import Varied, new_varied
from abm.hazards.live import raise_any_fault
from abm.hazards.thinning import with_rates
from abm.population.store import Population, first_counts
from ode.arrays import Array, Floats
from ode.machine.progress import Progress
from ode.tables.distributions import anyone_differs, draw, varies
from ode.tables.numeric import NumericModel
from ode.tables.policies import Movers
from ode.tables.rates import Rates


class Lean(Population):
    """Exact individuals who are alike in a group and place, or differ as `abm.events.varied` allows.

    Its cost follows the events.
    """

    takes_factors = True

    def __init__(
        self, numeric: NumericModel, seeds: np.random.SeedSequence, line_list: bool, two_cores: bool
    ) -> None:
        key, target_key, *roster_keys = seeds.generate_state(4, np.uint64)[:, None]
        start = first_counts(numeric, rng := np.random.default_rng(seeds))
        super().__init__(numeric, start)
        spreads, people = numeric.individuals, int(start[:, numeric.graph.people].sum())
        drawn = (draw(x, rng, people * varies(x)) for x in (spreads.susceptibility, spreads.infectiousness))
        self._roster = roster = Roster(self, roster_keys, line_list, *drawn)
        weighted_counts = roster.slots.weighted_counts.reshape(-1, roster.slots.start.shape[1])
        self._process = new_process(self, weighted_counts, key, timed=line_list)
        self._varied: Varied | None = None
        if anyone_differs(spreads):
            self._varied, totals = new_varied(roster.slots, roster.reserved(0), target_key)
        if varies(spreads.susceptibility):
            self._process.thinning.routes.most_at_risk[:] = totals
            self._process = self._process._replace(counted_routes=0)
        self.first_state = self.states_and_cells()[0] if line_list else np.zeros(0, np.uint8)
        self._other_batch = new_events() if two_cores and not self._varied else None
        self._now, self._progress = 0.0, Progress(numeric.days)

    def moves(self) -> Array:
        """Return the log's entries so far, if it is kept."""
        return self._roster.log.entries[: len(self._roster.log)]

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        return self._roster.states_and_cells()

    def sample(self) -> Floats:
        """Return the people; then with those at risk weighted by susceptibility; then by infectiousness."""
        sample, slots = np.array([self.census()] * 3), self._roster.slots
        cells, states = sample.shape[1:]
        if len(slots.sums):
            sample[1][slots.at_risk.reshape(cells, -1)[:, :states]] = slots.sums[slots.at_risk]
        if len(slots.weighted_counts):
            sample[2] = self._process.weighted_counts[:, :states]
        return sample

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        process = self._process._replace(thinning=with_rates(self._process.thinning, self.numeric, rates))
        roster, channels, other_batch = self._roster, process.thinning.channels, self._other_batch
        start, length = float(start), float(length)  # or the kernel would be compiled for ints too
        row, elapsed = 0, 0.0
        giving: Future[None] | None = None
        with ThreadPoolExecutor(1) as other_core:  # whose thread starts only if it is given work
            while row < len(rows):
                if self._varied:
                    self._varied = self._varied._replace(log=roster.reserved(BATCH))
                row, elapsed, size = run_batch(process, self._varied, start, length, rows, row, elapsed)
                raise_any_fault(self.numeric, rates, process.thinning.values, process.counts)
                if giving:
                    giving.result()
                if other_batch and row < len(rows):
                    giving = other_core.submit(roster.apply, channels, process.events, size)
                    process, other_batch = process._replace(events=other_batch), process.events
                elif not self._varied:
                    roster.apply(channels, process.events, size)
                self._progress.reached(start + row * length)
        self._now = start + length * len(rows)

    def move(self, movers: Movers) -> None:
        """Move people at once."""
        super().move(movers)
        self._roster.move(movers, float(self._now))
