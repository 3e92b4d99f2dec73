"""The `counts` engine for many runs at once, a lane for each. The last axis of its arrays is the run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, kernel
from abm.hazards.by_run import ByRun, by_run_of, fetch_rates, with_lanes
from abm.hazards.definition import hazards_of
from abm.hazards.live import HELD_AT
from abm.lanes import WIDTH, fetch, packed, put_back, spread, unpacked
from abm.stepping.counts import DONE, FAILED, raise_failure, take_steps
from abm.stepping.law import Law, new_work
from abm.stepping.paths import DEFAULT_STEP, paths_of, with_bound
from ode.arrays import Array, Floats
from ode.tables.rates import Rates
from ode.tables.steering import Movers
from ode.tables.tables import Tables

_NODES_A_CALL = 20_000_000  # Python hears of Ctrl-C only between calls
_LAWS_KEPT = 16
_MOST_NUMBERS = 100_000  # in a record


class _Own(NamedTuple):
    """Each run's own state, by number and block of lanes."""

    counts: Array
    row: Array
    stream: Array


class ManyCounts:
    """The particle filter's engine. A step longer than the default gives that ratio's square as `leeway`.

    Attributes:
        counts: By cell and state, with the end states.
        row: A row of the record, by cell and column, with all the moves so far.
    """

    def __init__(self, tables: Tables, steps_a_day: int, people: Floats, streams: Floats) -> None:
        """`people` are by run, cell and real state. The runs are a multiple of `WIDTH`."""
        self._tables, self._steps, self._streams = tables, steps_a_day, streams
        self.counts = np.moveaxis(tables.graph.with_ends(people, outside=1), 0, -1).copy()
        self.row = np.zeros((tables.strata.cells, tables.columns, len(people)))
        self._own = _Own(*(packed(x.reshape(-1, len(people))) for x in (self.counts, self.row, streams)))
        self._block = _Own(*(spread(x[..., 0]) for x in (self.counts, self.row[None], streams)))

    def __deepcopy__(self, _: object) -> "ManyCounts":
        people = np.moveaxis(self.counts, -1, 0)[..., self._tables.graph.real]
        other = ManyCounts(self._tables, self._steps, people, self._streams.copy())
        other.row[:] = self.row
        return other

    def advance(self, rates: Rates, start: float, end: float) -> None:
        """Go from one time to another, with rates for all runs or by run."""
        tables, steps = self._tables, max(math.ceil((end - start) * self._steps - 1e-9), 1)
        law, given = rates.derived.once(f"lanes {self._steps}", lambda: _prepare(tables, rates, self._steps))
        _advance(
            tables, rates, (law, given), self._own, self._block, (float(start), (end - start) / steps, steps)
        )


def in_lockstep(tables: Tables) -> bool:
    """Say whether all runs have the same rates and no moves at once, and many of them fit in memory."""
    return not (tables.steered or tables.noisy or tables.pulses) and _numbers(tables) <= _MOST_NUMBERS


def in_sets(tables: Tables, replicates: range) -> list[range]:
    """Split replicates into those to run together."""
    size = math.ceil(_MOST_NUMBERS / _numbers(tables) / WIDTH) * WIDTH
    return [replicates[first : first + size] for first in range(0, len(replicates), size)]


def _numbers(tables: Tables) -> int:
    return max(tables.scenario.days, 200) * tables.strata.cells * tables.columns


class Replicates:
    """The engine for runs that are `in_lockstep`. To its `Course`, their cells follow each other."""

    takes_factors = True

    def __init__(
        self, tables: Tables, steps_a_day: int, streams: Sequence[Floats], people: Sequence[Floats]
    ) -> None:
        self._tables, self._steps, self._runs = tables, steps_a_day, len(streams)
        lanes = np.arange(math.ceil(self._runs / WIDTH) * WIDTH) % self._runs  # spare lanes repeat some runs
        self._counts = np.moveaxis(tables.graph.with_ends(np.array(people)[lanes], outside=1), 0, -1).copy()
        self._streams = np.array(streams)[lanes].T.copy()

    def census(self) -> Floats:
        """Return the people by run and cell, and state."""
        by_run = np.moveaxis(self._counts[:, self._tables.graph.real, : self._runs], -1, 0)
        return by_run.reshape(-1, self._tables.graph.states)

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        tables, steps = self._tables, max(math.ceil(length * self._steps - 1e-9), 1)
        hazards, paths = hazards_of(tables, rates), paths_of(tables, rates, 1 / self._steps)
        law = Law(with_lanes(hazards, rates), paths, _each_array(new_work(tables, hazards, paths), spread))
        given, lanes = by_run_of(tables, rates)[0], self._streams.shape[1]
        block = max(
            1, int(_NODES_A_CALL / (WIDTH * law.work.chance.size * max(steps, 5 * paths.typical_hazard)))
        )
        for first in range(0, len(rows), block):
            part = rows[first : first + block]
            record = np.zeros((len(part), tables.strata.cells, tables.columns, lanes))
            arrays = self._counts, record, self._streams
            own, room = (
                _Own(*(packed(x.reshape(-1, lanes)) for x in arrays)),
                _Own(*(spread(x[..., 0]) for x in arrays)),
            )
            _advance(
                tables, rates, (law, given), own, room, (float(start + first * length), length / steps, steps)
            )
            part[..., tables.graph.real] = 0
            part += np.moveaxis(record[..., : self._runs], -1, 1).reshape(part.shape)

    def move(self, movers: Movers) -> None:
        """Refuse, as runs in lockstep have no such moves."""
        raise TypeError("runs in lockstep make no moves at once")


def _advance(
    tables: Tables,
    rates: Rates,
    prepared: tuple[Law, ByRun],
    own: _Own,
    room: _Own,
    timing: tuple[float, float, int],
) -> None:
    """Take every block through the rows of `room`, given the start, the step, and the steps in a row."""
    (law, given), blocks = prepared, own.counts.shape[1]
    at_once = _NODES_A_CALL // (WIDTH * law.work.chance.size * timing[2] * len(room.row)) + 1
    for first in range(0, blocks, at_once):
        status, block = _run(law, given, own, room, (first, min(first + at_once, blocks)), timing)
        if status != DONE:
            lane = int(unpacked(law.work.values.notes)[HELD_AT].argmax()) if status == FAILED else 0
            work, failed = (
                _each_array(parts, lambda x, lane=lane: unpacked(x)[..., lane].copy())
                for parts in (law.work, room)
            )
            raise_failure(
                status, tables, rates.of_run(block * WIDTH + lane), law._replace(work=work), failed.counts
            )


def _each_array(parts: Any, change: Any) -> Any:
    """Return nested named tuples with each array changed."""
    return (
        type(parts)(*(_each_array(x, change) for x in parts)) if isinstance(parts, tuple) else change(parts)
    )


def _prepare(tables: Tables, rates: Rates, steps_a_day: int) -> tuple[Law, ByRun]:
    """Return the law for the highest of these rates, with room for one block's own; and those."""
    (given, most, key), laws = by_run_of(tables, rates), tables.derived.setdefault(f"laws {steps_a_day}", {})
    if key not in laws:
        if len(laws) >= _LAWS_KEPT:
            laws.clear()
        hazards, paths = hazards_of(tables, most), paths_of(tables, most, 1 / steps_a_day)
        laws[key] = Law(
            with_lanes(hazards, most),
            paths._replace(leeway=max(1 / steps_a_day / DEFAULT_STEP, 1.0) ** 2),
            _each_array(new_work(tables, hazards, paths), spread),
        )
    return laws[key], given


@kernel
def _run(
    law: Law, given: ByRun, own: _Own, room: _Own, span: tuple[int, int], timing: tuple[float, float, int]
) -> tuple[int, int]:
    """Take each block through the steps, in `room`. Return why it stopped, and at which."""
    return _run_blocks(law, given, own, room, span, timing)


@helper
def _run_blocks(
    law: Law, given: ByRun, own: _Own, room: _Own, span: tuple[int, int], timing: tuple[float, float, int]
) -> tuple[int, int]:
    (hazards, paths, work), (start, step, steps) = law, timing
    for block in range(*span):
        bound = fetch_rates(hazards, given, block)
        fetch(room.counts, own.counts, block)
        fetch(room.row, own.row, block)
        fetch(room.stream, own.stream, block)
        theirs = Law(hazards, with_bound(paths, bound), work)
        status = take_steps(theirs, room.counts, start, step, steps, room.row, room.stream)
        if status != DONE:
            return status, block
        put_back(room.counts, own.counts, block)
        put_back(room.row, own.row, block)
        put_back(room.stream, own.stream, block)
    return DONE, 0
