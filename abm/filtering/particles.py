"""Many runs of a scenario that go through time together, and can be resampled."""

import copy
from typing import Self

import numpy as np

from abm.population.store import first_counts
from abm.stepping.draws import new_streams
from abm.stepping.many import ManyCounts
from ode.arrays import Array, Floats, Ints, distinct_rows
from ode.errors import InputError, whole_number
from ode.tables.loop import RunLoop
from ode.tables.policies import Movers
from ode.tables.rates import ARRAYS, Rates
from ode.tables.selection import Selection
from ode.tables.tables import Tables

_BLOCK = 32  # the number of particles is rounded up to a multiple of this, which fills the lanes
_MOST_NUMBERS = 200_000_000


def particle_count(particles: int) -> int:
    """Check the number that the user asks for."""
    return whole_number("particles", particles, 2, 10_000_000)


class Particles(RunLoop):
    """The runs, of which there are at least as many as were asked for.

    Attributes:
        day: How far they have come.
        latest_rates: The rates with which they last ran, until they are resampled or get other factors.
        carried: The caller's own arrays, by particle, which are resampled with the rest.
        marks: Likewise, by selection and day, what was `read` on that day.
    """

    def __init__(self, tables: Tables, count: int, steps_a_day: int, rng: np.random.Generator) -> None:
        self.tables, self.rng, self.day = tables, rng, 0
        self.count = count = -(-count // _BLOCK) * _BLOCK
        graph, cells = tables.graph, tables.strata.cells
        if count * cells * (size := graph.width + tables.columns + len(graph.from_state)) > _MOST_NUMBERS:
            most = _MOST_NUMBERS // (cells * size) // _BLOCK * _BLOCK
            advice = f"Use at most {most}" if most else "Use fewer groups or places"
            raise InputError(f"{count:,} particles are too many for {cells:,} groups and places. {advice}.")
        super().__init__(tables, rng, rng, (count,))
        starts = [first_counts(tables, rng) for _ in range(count if tables.strata.has_parts else 1)]
        people = np.broadcast_to(starts, (count, cells, graph.states))
        self._engine = ManyCounts(tables, steps_a_day, people, new_streams(rng, (count,)))
        # Each flow's moves, up to the last report that triggers saw.
        self._reported = np.zeros((count, cells, (tables.columns - graph.states) * bool(tables.triggers)))
        self.latest_rates: Rates | None = None
        self.carried: dict[str, Array] = {}
        self.marks: dict[tuple[Selection, int], Floats] = {}

    def census(self) -> Floats:
        """Return the people by particle, cell and real state, as a view."""
        return np.moveaxis(self._engine.counts, -1, 0)[..., self.tables.graph.real]

    def total(self, variable: int, cells: list[int] | slice = slice(None)) -> Floats:
        """Return, by particle, a compartment's size or all of a flow's moves so far."""
        graph = self.tables.graph
        if variable >= len(graph.names):
            flow = variable - len(graph.names)
            columns = list({graph.states + flow, *graph.column[graph.flow == flow].tolist()})
            return np.asarray(self._engine.row[:, columns][cells].sum(axis=(0, 1)))
        states = graph.states_of[graph.names[variable]]
        return np.asarray(self._engine.counts[cells, states.start : states.stop].sum(axis=(0, 1)))

    def read(self, selection: Selection) -> Floats:
        """Return the same for a selection."""
        cells, nothing = selection.where, np.zeros(self.count)
        own = sum((self.total(x, cells) for x in selection.columns), nothing)
        return selection.value(own, sum((self.total(x, cells) for x in selection.among), nothing))

    def keep(self, chosen: Ints) -> None:
        """Put the chosen particles in the place of all. Copies of one have streams of their own."""
        for values in (self._engine.counts, self._engine.row):
            values[:] = values.take(chosen, axis=-1)
        self.latest_rates = None
        self.carried = {key: values.take(chosen, axis=0) for key, values in self.carried.items()}
        self.marks = {key: values.take(chosen) for key, values in self.marks.items()}
        if self.tables.steered:
            self._on, self._supplied = self._on[chosen], self._supplied[chosen]
            self._reported = self._reported[chosen]
        if self.factors is not None:
            self.sds, self.factors = self.sds.take(chosen, axis=0), self.factors.take(chosen, axis=0)

    def copy(self) -> Self:
        """Return particles that go on as these would, and leave them as they are."""
        shared = self.tables, self._rates, self.latest_rates, self._triggers if self.tables.triggers else None
        return copy.deepcopy(self, {id(x): x for x in shared})

    def extend(self, tables: Tables) -> None:
        """Go on with the same scenario, made for another number of days."""
        self.tables = self._numeric = tables
        self._rates = tables.rates(0.0)

    def run(self, until: int) -> None:
        """Go on to a day, with whatever `sds` and `factors` the caller has given them."""
        self._noise = self.rng if self.tables.noisy and self.sds.any() else None
        self._rates_hold_in = None
        self._run(self.day, until)
        self.day = max(self.day, until)

    def rates_with(self, time: float, factors: Floats | None) -> Rates:
        """Return the rates with some factors: by particle, unless all have the same."""
        tables = self.tables
        if not tables.triggers:
            return tables.rates(time, factors=factors)
        patterns = distinct_rows(self._on)
        if len(patterns) == 1:
            return tables.rates(time, self._triggers.named(patterns[0]), factors)
        joined = tables.rates(time).by_run(self.count)
        for on in patterns:
            chosen = np.flatnonzero((self._on == on).all(axis=1))
            own = tables.rates(time, self._triggers.named(on), None if factors is None else factors[chosen])
            for name in ARRAYS:
                getattr(joined, name)[chosen] = getattr(own, name)
        return joined

    def _report(self, day: int) -> Floats:
        before = self._reported
        self._reported = np.moveaxis(self._engine.row, -1, 0)[..., self.tables.graph.states :].copy()
        return np.concatenate([self.census(), self._reported - before], axis=-1)

    def _move(self, day: int, movers: Movers) -> None:
        for flow, people in movers.items():
            self.tables.shift(np.moveaxis(self._engine.counts, -1, 0), flow, people)
            self._engine.row[:, self.tables.graph.states + flow] += people.sum(axis=-1).T

    def _advance(self, start: float, length: float, intervals: int) -> None:
        self.latest_rates = self.rates(start)
        self._engine.advance(self.latest_rates, start, start + length * intervals)
