"""The course of one run through time: its record, its noise, its triggers, its pulses and its daily moves.

The ODE and every engine are driven by this one loop, so a policy means the same in all of them.
"""

import bisect
import copy
import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol, runtime_checkable

import numpy as np

from ode.arrays import Array, Floats, Ints
from ode.tables.daily_factors import spans_of
from ode.tables.noise import next_factors
from ode.tables.rates import Rates
from ode.tables.steering import Movers, Triggers, pulse_movers, rationed, whole_doses
from ode.tables.tables import Tables, Triggered

_DAYS_AHEAD = 16
_NUMBERS_A_CALL = 2_000_000


class Engine(Protocol):
    """What the course needs of the ODE or an engine. One that `takes_factors` may get `Rates.factors`."""

    def census(self) -> Floats:
        """Return the people by cell and state."""

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval of this length for each row, by cell and column.

        The row's first columns are set to the people in each state at the interval's end. The moves
        of each flow are added to the rest.
        """

    def move(self, movers: Movers) -> None:
        """Move people at once. Each flow takes other people, from those who are there beforehand."""


@runtime_checkable
class Integrator(Protocol):
    """An engine that can also take many changes of rate in one call."""

    def advance_through(self, rates: Rates, times: Floats, rows: Floats) -> None:
        """Run from each time to the next, with rates by time. The rows are by day, from the first's."""


class Observer(Protocol):
    """Something that looks on while an engine runs."""

    def advance(
        self,
        engine: Engine,
        rates: Rates,
        triggered: Triggered,
        factors: Floats | None,
        start: float,
        length: float,
        rows: Floats,
    ) -> None:
        """Have the engine run one interval for each row, with these triggers on and this noise."""


class Course:
    """Drives one run and records it.

    Attributes:
        record: People in each state and moves of each flow, by day, cell and column. Without `by_cell`, its
            one cell is the whole population. The run is the same either way.
        triggered: The triggers that are on.
    """

    def __init__(
        self,
        tables: Tables,
        engine: Engine,
        rng: np.random.Generator | None,
        observer: Observer | None = None,
        by_cell: bool = True,
        noise: np.random.Generator | None = None,
        runs: int = 1,
    ) -> None:
        """Start a run.

        With `rng`, daily moves and pulses are whole people; without, the ODE's. Without a generator for
        the `noise`, there is none. An engine may hold several `runs` that nothing steers, as more cells.
        """
        self._noise, self._noise_day = noise if tables.noisy else None, -1
        self._factors: Floats | None = None
        self._known: tuple[int, int, Triggered] | None = None  # what the noisy rates were worked out for
        self._tables, self._engine, self._rng = tables, engine, rng
        self._observer = observer
        self._states = tables.graph.states
        self._supplied = np.zeros(len(tables.scenario.flows))
        self._rates = tables.rates(0.0)
        self.triggered: Triggered = frozenset()
        self._summed = not by_cell and any(trigger.each_place for trigger in tables.scenario.triggers)
        by_cell |= self._summed  # as each place watches its own report
        self._pooled = not by_cell and tables.strata.cells > 1
        self.record = np.zeros(
            (tables.scenario.days + 1, runs * tables.strata.cells if by_cell else 1, tables.columns)
        )
        self.record_people(0)
        self._triggers = tables.derived.once("triggers", lambda: Triggers(tables))
        self._on = self._triggers.off

    def record_people(self, day: int) -> None:
        """Take the engine's people as those of a day's report."""
        self.record[day, :, : self._states] = self._as_recorded(self._engine.census())

    def record_moves(self, day: int, cells: Array, flow: int) -> None:
        """Count moves that were made by hand, one in each of these cells, in a day's report."""
        np.add.at(self.record[day, :, self._states + flow], cells * (not self._pooled), 1)

    def _as_recorded(self, by_cell: Floats) -> Floats:
        return by_cell.sum(axis=0, keepdims=True) if self._pooled else by_cell

    def follow(self, tables: Tables) -> None:
        """From now on, take the rates of a scenario that differs only in its changes."""
        self._tables, self._known = tables, None

    def hand_over(self, engine: Engine, rng: np.random.Generator | None) -> None:
        """Let another engine carry the run on, from the people that it was given. Any noise starts now."""
        self._engine, self._rng, self._noise = engine, rng, rng if self._tables.noisy else None

    def run(self, day: int = 0, until: int | None = None) -> Floats:
        """Run from one day to another, by default from the first to the last, and return the record."""
        tables, daily = self._tables, self._tables.steered or self._noise
        until = tables.scenario.days if until is None else until
        through = self._engine if not daily and isinstance(self._engine, Integrator) else None
        stops = [*(sorted(tables.pulses) if through else tables.breaks), tables.scenario.days]
        takes_factors = getattr(self._engine, "takes_factors", False) and not self._noise
        while day < until:
            self.begin_day(day)
            stop = day + 1 if daily else min(int(stops[bisect.bisect_right(stops, day)]), until)
            if takes_factors and (span := spans_of(tables, self.triggered).get(day)):
                stop = stop if daily else min(span.first_day + len(span.factors), until)
                self._advance(day, 1.0, self.record[day + 1 : stop + 1], span)
            elif stop > day + 1 and through:
                self._advance_through(through, day, stop)
            elif stop > day + 1:
                self._advance(day, 1.0, self.record[day + 1 : stop + 1])
            else:
                self.advance(day, day + 1)
            day = max(stop, day + 1)
        return self.finished() if until == tables.scenario.days else self.record

    def finished(self) -> Floats:
        """Return the record of a run that is over."""
        return self.record.sum(axis=1, keepdims=True) if self._summed else self.record

    def run_ahead(self) -> Floats:
        """Like `run`, for the ODE, which is slow to start afresh each day.

        A copy of it runs on as if no trigger switched, and is dropped if one did.
        """
        tables, day = self._tables, 0
        if tables.tiers or not len(self._on):
            return self.run()
        breaks = [*tables.breaks, tables.scenario.days]
        while day < tables.scenario.days:
            stop = min(int(breaks[bisect.bisect_right(breaks, day)]), day + _DAYS_AHEAD)
            if stop <= day + 1:
                self.run(day, stop := day + 1)
            else:
                self.begin_day(day)
                before, rows = copy.copy(self._engine), self.record[day + 1 : stop + 1]
                self._advance(day, 1.0, rows)
                switch = next((d for d in range(day + 1, stop) if self._switches_on(d)), stop)
                if switch < stop:
                    self._engine, rows[:], stop = before, 0, switch
                    self._advance(day, 1.0, rows[: stop - day])
            day = stop
        return self.finished()

    def rates(self, time: float) -> Rates:
        """Return the rates in force. They stay the same object for as long as they stay the same."""
        tables = self._tables
        if self._noise:
            if (day := min(math.floor(time), tables.scenario.days - 1)) > self._noise_day:
                self._factors = next_factors(tables.scenario, tables.noise_sds, self._factors, self._noise)
                self._noise_day = day
            if (now := (day, bisect.bisect_right(tables.breaks, time), self.triggered)) == self._known:
                return self._rates
            self._known = now
        rates = tables.rates(min(time, tables.scenario.days - 1e-9), self.triggered, self._factors)
        if not rates.same_as(self._rates):
            self._rates = rates
        return self._rates

    def advance(self, start: float, end: float) -> None:
        """Run from one time to another within a day, stopping at each change."""
        day = math.floor(start)
        for begin, finish in self._pieces(start, end):
            if begin != day:
                self._pulse(begin)
            self._advance(begin, finish - begin, self.record[day + 1 : day + 2])

    def _advance(self, start: float, length: float, rows: Floats, rates: Rates | None = None) -> None:
        rates = rates or self.rates(start)
        shape = (self._tables.strata.cells, rows.shape[2]) if self._pooled else rows.shape[1:]
        block = max(1, _NUMBERS_A_CALL // math.prod(shape))
        for first in range(0, len(rows), block):
            begin = start + first * length
            with self._by_cell(rows[first : first + block]) as cells:
                if self._observer is None:
                    self._engine.advance(rates, begin, length, cells)
                else:
                    self._observer.advance(
                        self._engine, rates, self.triggered, self._factors, begin, length, cells
                    )
            del cells  # or two blocks would be held at once

    def _advance_through(self, engine: Integrator, day: int, stop: int) -> None:
        timetable, breaks = self._tables.timetable, self._tables.breaks
        inner = breaks[bisect.bisect_right(breaks, day) : bisect.bisect_left(breaks, stop)]
        times = np.union1d(np.arange(day, stop + 1.0), inner)
        for first in range(0, len(times) - 1, timetable.times_at_once):
            part = times[first : first + timetable.times_at_once + 1]
            rows = self.record[int(part[0]) + 1 : math.ceil(part[-1]) + 1]
            with self._by_cell(rows) as cells:
                engine.advance_through(timetable.rates_at(part[:-1]), part, cells)

    @contextmanager
    def _by_cell(self, rows: Floats) -> Iterator[Floats]:
        """Give rows for an engine to fill in place of these of the record."""
        if not self._pooled:
            yield rows
            return
        yield (cells := np.zeros((len(rows), self._tables.strata.cells, rows.shape[2])))
        rows[..., : self._states] = 0
        rows += cells.sum(axis=1, keepdims=True)

    def _pieces(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        breaks = self._tables.breaks
        inner = breaks[bisect.bisect_right(breaks, start) : bisect.bisect_left(breaks, end)]
        return itertools.pairwise([start, *inner, end])

    def begin_day(self, day: int) -> None:
        """Switch triggers by the day's report, then make the day's pulses and its fixed numbers of moves."""
        tables = self._tables
        if len(self._on):
            self._on = self._triggers.switched(self._on, self.record[day])
            self.triggered = self._triggers.named(self._on)
        self._pulse(day)
        for flow in tables.tiers:
            supply = written = self.rates(day).daily[flow]
            if self._rng is not None:
                supply = whole_doses(self._supplied[flow], written)
                self._supplied[flow] += written
            if supply and (people := rationed(tables, flow, self._engine.census(), supply, self._rng)).any():
                self._move(day, {flow: people})

    def _move(self, day: int, movers: Movers) -> None:
        self._engine.move(movers)
        for flow, people in movers.items():
            self.record[day + 1, :, self._states + flow] += self._as_recorded(people.sum(axis=1))

    def _pulse(self, time: float) -> None:
        if time in self._tables.pulses:
            movers = pulse_movers(self._tables, self.rates(time), time, self._engine.census(), self._rng)
            self._move(math.floor(time), movers)

    def _switches_on(self, day: int) -> bool:
        return bool((self._triggers.switched(self._on, self.record[day]) != self._on).any())


def destinations(tables: Tables, flow: int) -> Ints:
    """Return, by cell, where those who take a flow end up. Only a move takes them elsewhere."""
    move = flow - len(tables.scenario.flows)
    return np.asarray(tables.destination[move]) if move >= 0 else np.arange(tables.strata.cells)


def shift(tables: Tables, counts: Floats, flow: int, people: Floats) -> None:
    """Count some people, by cell and state, as having taken a flow. `counts` has the end states too."""
    counts[..., tables.graph.real] -= people
    if flow < len(tables.scenario.flows):
        counts[..., tables.graph.flow_target[flow]] += people.sum(axis=-1)
    else:
        np.add.at(
            np.moveaxis(counts[..., tables.graph.real], -2, 0),
            destinations(tables, flow),
            np.moveaxis(people, -2, 0),
        )
