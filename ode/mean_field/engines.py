"""The ODE of mixed layers, as an engine that a `Course` can drive."""

import math
from functools import partial

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError
from ode.mean_field.equations import Field
from ode.mean_field.integration import ABSOLUTE_TOLERANCE, TOLERANCE, integrate
from ode.mean_field.watch import Watch
from ode.schema.limits import RUNAWAY_POPULATION
from ode.tables.faults import runaway
from ode.tables.policies import Movers
from ode.tables.rates import Rates
from ode.tables.tables import Tables

_DENSE_JACOBIAN_SIZE = 100


class MeanField:
    """The ODE as an engine. Its state is the people by class, cell and state.

    Attributes:
        held: Whether `t` stands still, as the theory has it.
    """

    held = False

    def __init__(self, tables: Tables, whole: bool, tolerance: float = TOLERANCE) -> None:
        self._tables, self._tolerance = tables, tolerance
        self._field = Field(tables)
        self.people = self._field.spread(tables.start(whole))

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return np.asarray(self.people.sum(axis=0))

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Integrate over one interval for each row."""
        graph, shape = self._tables.graph, (*self._field.shape[:2], self._tables.columns)
        block = max(1, 10_000_000 // math.prod(shape))
        for first in range(0, len(rows), block):
            part = rows[first : first + block]
            path = self._path(rates, start + first * length, length * np.arange(1.0, len(part) + 1))
            self.people, totals = path[-1, ..., graph.real].copy(), path.sum(axis=1)
            for values in (self.people, totals):
                np.maximum(values[..., graph.people], 0, out=values[..., graph.people])
            part[..., graph.real] = totals[..., graph.real]
            moves = np.diff(totals[..., graph.states :], axis=0, prepend=0)
            part[..., graph.states :] += np.maximum(moves, 0)

    def _path(self, rates: Rates, start: float, times: Floats) -> Floats:
        """Return the people and the moves so far, by time after the start, class, cell and column."""
        watch = Watch(self._tables, self._field, rates, None if self.held else (start, start + times[-1]))
        solved = partial(self._solved, rates, watch)
        try:
            path = solved(times, self._tolerance)
        except InputError as error:
            fault = watch.reason_for_failure()
            watch.verify(solved, before=watch.latest)
            raise fault or error from None
        watch.verify(solved, before=times[-1])
        return path

    def _solved(self, rates: Rates, watch: Watch, times: Floats, tolerance: float = TOLERANCE) -> Floats:
        """Like `_path`, with no look at the live rates afterwards."""
        state, columns = self._as_record(), self._tables.columns

        def slope(flat: Floats, time: float) -> Floats:
            people = self._people_in(flat)
            return self._field.slope(rates, people, watch.outputs(people, time)).ravel()

        band = columns - 1 if state.size > max(_DENSE_JACOBIAN_SIZE, columns) else None
        longest = np.inf if self.held else self._tables.longest_step
        flat = integrate(slope, state.ravel(), times, tolerance=tolerance, band=band, longest_step=longest)
        return flat.reshape(-1, *state.shape)

    def _as_record(self) -> Floats:
        """Return the people by class, cell and column, with no moves yet."""
        state = np.zeros((*self._field.shape[:2], self._tables.columns))
        state[..., self._tables.graph.real] = self.people
        return state

    def _people_in(self, flat: Floats) -> Floats:
        """Return the people in a flattened record, unless they are too many."""
        graph = self._tables.graph
        people = flat.reshape(*self._field.shape[:2], -1)[..., graph.real]
        if self._tables.has_inflows and people[..., graph.people].sum() > RUNAWAY_POPULATION:
            raise runaway(RUNAWAY_POPULATION)
        return people

    def move(self, movers: Movers) -> None:
        """Move people from every class in proportion."""
        present = self.census()
        shares = {flow: np.minimum(x / np.where(present > 0, present, 1), 1) for flow, x in movers.items()}
        counts = self._tables.graph.with_ends(self.people)
        for flow, share in shares.items():
            self._tables.shift(counts, flow, self.people * share)
        self.people = counts[..., self._tables.graph.real]


class Restarting(MeanField):
    """The ODE for a run that stops often. It uses the compiled integrator for as long as that can follow."""

    def __init__(self, tables: Tables, whole: bool, tolerance: float) -> None:
        from ode.mean_field.compiled import Compiled, Limits

        super().__init__(tables, whole, tolerance)
        limits = Limits(tolerance, ABSOLUTE_TOLERANCE, RUNAWAY_POPULATION if tables.has_inflows else np.inf)
        self._integrator = Compiled(self._field.maps(), limits, self._field.shape, tables.columns)
        self._stiff = False

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Integrate over one interval for each row."""
        done = 0
        if length <= 1 and not self.held:
            done = self._compiled(rates, np.full(len(rows), length), np.arange(len(rows)), rows)
        if done < len(rows):
            super().advance(rates, start + done * length, length, rows[done:])

    def advance_through(self, rates: Rates, times: Floats, rows: Floats) -> None:
        """Integrate from each time to the next, with rates by time. The rows are by day, from the first's."""
        row, lengths = times[:-1].astype(int) - int(times[0]), np.diff(times)
        for piece in range(self._compiled(rates, lengths, row, rows), len(row)):
            super().advance(rates.of_run(piece), times[piece], lengths[piece], rows[row[piece], None])

    def _compiled(self, rates: Rates, lengths: Floats, row: Ints, rows: Floats) -> int:
        """Return how many of the pieces it has integrated."""
        if self._stiff:
            return 0
        self.people, done = self._integrator.integrate(rates, lengths, row, self.people, rows)
        self._stiff = done < len(row)
        return done
