"""Many runs of a scenario that go through time together, and can be resampled.

This does for them what `Course` does for one run, with the same functions for its policies and its noise.
"""

import bisect
import copy
import itertools
from typing import Any, Self

import numpy as np

from abm.lanes import WIDTH
from abm.population.store import first_counts
from abm.stepping.draws import new_streams
from abm.stepping.many import ManyCounts
from ode.arrays import Array, Floats, Ints, distinct_rows
from ode.errors import InputError, whole_number
from ode.tables.course import shift
from ode.tables.noise import next_factors
from ode.tables.rates import ARRAYS, Rates
from ode.tables.steering import Movers, Triggers, pulse_movers, rationed, whole_doses
from ode.tables.tables import Tables

_MOST_NUMBERS = 200_000_000


def particle_count(particles: int) -> int:
    """Check the number that the user asks for."""
    return whole_number("particles", particles, 2, 10_000_000)


class Particles:
    """The runs, of which there are at least as many as were asked for.

    Attributes:
        day: How far they have come.
        sds: By particle and noise, the size of its daily draws.
        factors: The same, the factors of the day that has ended; `None` before the first, or without noise.
        latest_rates: Those with which they last ran, until they are resampled or get other factors.
        carried: The caller's own arrays, by particle, which are resampled with the rest.
    """

    def __init__(self, tables: Tables, count: int, steps_a_day: int, rng: np.random.Generator) -> None:
        self.tables, self.rng, self.day = tables, rng, 0
        self.count = count = -(-count // WIDTH) * WIDTH
        graph, cells = tables.graph, tables.strata.cells
        if count * cells * (size := graph.width + tables.columns + len(graph.source)) > _MOST_NUMBERS:
            most = _MOST_NUMBERS // (cells * size) // WIDTH * WIDTH
            advice = f"Use at most {most}" if most else "Use fewer groups or places"
            raise InputError(f"{count:,} particles are too many for {cells:,} groups and places. {advice}.")
        starts = [first_counts(tables, rng) for _ in range(count if tables.strata.has_parts else 1)]
        people = np.broadcast_to(starts, (count, cells, graph.states))
        self._engine = ManyCounts(tables, steps_a_day, people, new_streams(rng, (count,)))
        self._triggers = Triggers(tables)
        self.sds = np.tile(tables.noise_sds, (count, 1))
        self.factors: Floats | None = None
        self.latest_rates: Rates | None = None
        self.carried: dict[Any, Array] = {}
        if tables.steered:
            self.carried["on"] = np.tile(self._triggers.off, (count, 1))
            self.carried["supplied"] = np.zeros((count, len(tables.scenario.flows)))
            self.carried["moved"] = np.zeros((count, cells, tables.columns - graph.states))

    @property
    def people(self) -> Floats:
        """The people by particle, cell and real state, as a view."""
        return np.moveaxis(self._engine.counts, -1, 0)[..., self.tables.graph.real]

    def total(self, variable: int) -> Floats:
        """Return, by particle, a compartment's size or all of a flow's moves so far."""
        graph = self.tables.graph
        if variable >= len(graph.names):
            return np.asarray(self._engine.row[:, variable - len(graph.names) + graph.states].sum(axis=0))
        states = graph.states_of[graph.names[variable]]
        return np.asarray(self._engine.counts[:, states.start : states.stop].sum(axis=(0, 1)))

    def keep(self, chosen: Ints) -> None:
        """Put the chosen particles in the place of all. Copies of one have streams of their own."""
        for values in (self._engine.counts, self._engine.row):
            values[:] = values.take(chosen, axis=-1)
        self.latest_rates = None
        self.carried = {key: values.take(chosen, axis=0) for key, values in self.carried.items()}
        if self.factors is not None:
            self.sds, self.factors = self.sds.take(chosen, axis=0), self.factors.take(chosen, axis=0)

    def copy(self) -> Self:
        """Return particles that go on as these would, and leave them as they are."""
        return copy.deepcopy(self, {id(x): x for x in (self.tables, self._triggers, self.latest_rates)})

    def run(self, until: int) -> None:
        """Go on to a day."""
        tables, breaks = self.tables, self.tables.breaks
        while self.day < until:
            noisy = tables.noisy and self.sds.any()
            if noisy:
                self.factors = next_factors(tables.scenario, self.sds, self.factors, self.rng)
            stop = self.day + 1 if noisy or tables.steered else until
            if tables.scenario.triggers:
                self._switch()
            inner = breaks[bisect.bisect_right(breaks, self.day) : bisect.bisect_left(breaks, stop)]
            for start, end in itertools.pairwise([self.day, *inner, stop]):
                rates = self.latest_rates = self.rates(start, self.factors)
                if start in tables.pulses:
                    self._move(pulse_movers(tables, rates.by_run(self.count), start, self.people, self.rng))
                for flow in tables.tiers if start == self.day else ():
                    supplied, supply = self.carried["supplied"][:, flow], rates.daily[..., flow]
                    doses = whole_doses(supplied, supply)
                    supplied += supply
                    self._move({flow: rationed(tables, flow, self.people, doses, self.rng)})
                self._engine.advance(rates, start, end)
            self.day = stop

    def rates(self, time: float, factors: Floats | None) -> Rates:
        """Return the rates with some factors: by particle, unless all have the same."""
        tables = self.tables
        if not tables.scenario.triggers:
            return tables.rates(time, factors=factors)
        patterns = distinct_rows(self.carried["on"])
        if len(patterns) == 1:
            return tables.rates(time, self._triggers.named(patterns[0]), factors)
        joined = tables.rates(time).by_run(self.count)
        for on in patterns:
            chosen = np.flatnonzero((self.carried["on"] == on).all(axis=1))
            own = tables.rates(time, self._triggers.named(on), None if factors is None else factors[chosen])
            for name in ARRAYS:
                getattr(joined, name)[chosen] = getattr(own, name)
        return joined

    def _switch(self) -> None:
        moved = np.moveaxis(self._engine.row, -1, 0)[..., self.tables.graph.states :].copy()
        report = np.concatenate([self.people, moved - self.carried["moved"]], axis=-1)
        self.carried |= {"on": self._triggers.switched(self.carried["on"], report), "moved": moved}

    def _move(self, movers: Movers) -> None:
        for flow, people in movers.items():
            shift(self.tables, np.moveaxis(self._engine.counts, -1, 0), flow, people)
            self._engine.row[:, self.tables.graph.states + flow] += people.sum(axis=-1).T
