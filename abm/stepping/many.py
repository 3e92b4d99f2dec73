"""The `counts` engine for many runs at once: an ensemble's replicates, or a filter's particles.

The last axis of its arrays is the run. A kernel copies one block of `WIDTH` runs at a time into small working
arrays of `Lanes`, takes them through the steps of `counts`, and copies them back.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, kernel
from abm.hazards.by_run import RatesByRun, covering_rates, fetch_rates, for_a_block, rates_by_run
from abm.hazards.definition import hazards_of
from abm.hazards.live import HELD_AT
from abm.lanes import WIDTH, fetch, packed, put_back, spread, unpacked
from abm.stepping.counts import DONE, FAILED, raise_failure, take_steps
from abm.stepping.law import Law, new_work
from abm.stepping.paths import DEFAULT_STEP, paths_of, with_bound
from ode.arrays import Array, Floats
from ode.tables.numeric import NumericModel
from ode.tables.policies import Movers
from ode.tables.rates import Rates

_NODES_A_CALL = 20_000_000  # Python hears of Ctrl-C only between calls
_LAWS_KEPT = 16
_MOST_NUMBERS = 100_000  # in a record


class _Runs(NamedTuple):
    """The state of some runs."""

    counts: Array
    rows: Array
    stream: Array


_Blocks = tuple[_Runs, _Runs]  # all runs, and the block that is being worked on


class _Timing(NamedTuple):
    start: float
    step: float
    steps: int  # in a row


class ManyCounts:
    """The particle filter's engine. A step longer than the default gives that ratio's square as `leeway`.

    Attributes:
        counts: By cell and state, with the end states.
        row: A row of the record, by cell and column, with all the moves so far.
    """

    def __init__(self, numeric: NumericModel, steps_a_day: int, people: Floats, streams: Floats) -> None:
        """`people` are by run, cell and real state. The runs are a multiple of `WIDTH`."""
        self._numeric, self._steps, self._streams = numeric, steps_a_day, streams
        self.counts = np.moveaxis(numeric.graph.with_ends(people, outside=1), 0, -1).copy()
        self.row = np.zeros((numeric.strata.cells, numeric.columns, len(people)))
        self._runs = _in_blocks(self.counts, self.row[None], streams)

    def __deepcopy__(self, _: object) -> "ManyCounts":
        people = np.moveaxis(self.counts, -1, 0)[..., self._numeric.graph.real]
        other = ManyCounts(self._numeric, self._steps, people, self._streams.copy())
        other.row[:] = self.row
        return other

    def advance(self, rates: Rates, start: float, end: float) -> None:
        """Go from one time to another, with rates for all runs or by run."""
        steps = max(math.ceil((end - start) * self._steps - 1e-9), 1)
        law, by_run = rates.derived.once(f"lanes {self._steps}", lambda: self._prepare(rates))
        timing = _Timing(float(start), (end - start) / steps, steps)
        _advance(self._numeric, rates, law, by_run, self._runs, timing)

    def _prepare(self, rates: Rates) -> tuple[Law, RatesByRun]:
        """Return a law whose tree of paths is deep enough for every run, and the runs' own rates."""
        highest, key = covering_rates(self._numeric, by_run := rates_by_run(self._numeric, rates))
        if key not in (laws := self._numeric.derived.setdefault(f"laws {self._steps}", {})):
            if len(laws) >= _LAWS_KEPT:
                laws.clear()
            leeway = max(1 / self._steps / DEFAULT_STEP, 1.0) ** 2
            laws[key] = _law_for_a_block(self._numeric, highest, self._steps, leeway)
        return laws[key], by_run


def in_lockstep(numeric: NumericModel) -> bool:
    """Say whether all runs have the same rates and no pulse or daily flow, and many of them fit in memory."""
    return not (numeric.steered or numeric.noisy or numeric.pulses) and _numbers(numeric) <= _MOST_NUMBERS


def in_sets(numeric: NumericModel, replicates: range) -> list[range]:
    """Split replicates into those to run together."""
    size = math.ceil(_MOST_NUMBERS / _numbers(numeric) / WIDTH) * WIDTH
    return [replicates[first : first + size] for first in range(0, len(replicates), size)]


def _numbers(numeric: NumericModel) -> int:
    return max(numeric.days, 200) * numeric.strata.cells * numeric.columns


class Replicates:
    """The engine for runs that are `in_lockstep`. To its `Course`, their cells follow each other."""

    takes_factors = True

    def __init__(
        self, numeric: NumericModel, steps_a_day: int, streams: Sequence[Floats], people: Sequence[Floats]
    ) -> None:
        self._numeric, self._steps, self._runs = numeric, steps_a_day, len(streams)
        lanes = np.arange(math.ceil(self._runs / WIDTH) * WIDTH) % self._runs  # unused lanes repeat some runs
        self._counts = np.moveaxis(numeric.graph.with_ends(np.array(people)[lanes], outside=1), 0, -1).copy()
        self._streams = np.array(streams)[lanes].T.copy()

    def census(self) -> Floats:
        """Return the people by run and cell, and state."""
        by_run = np.moveaxis(self._counts[:, self._numeric.graph.real, : self._runs], -1, 0)
        return by_run.reshape(-1, self._numeric.graph.states)

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        numeric, steps = self._numeric, max(math.ceil(length * self._steps - 1e-9), 1)
        law, by_run = _law_for_a_block(numeric, rates, self._steps), rates_by_run(numeric, rates)
        nodes_a_row = WIDTH * law.work.chance.size * max(steps, 5 * law.paths.typical_hazard)
        at_once = max(1, int(_NODES_A_CALL / nodes_a_row))
        for first in range(0, len(rows), at_once):
            part = rows[first : first + at_once]
            record = np.zeros((len(part), numeric.strata.cells, numeric.columns, self._streams.shape[1]))
            timing = _Timing(float(start + first * length), length / steps, steps)
            _advance(numeric, rates, law, by_run, _in_blocks(self._counts, record, self._streams), timing)
            part[..., numeric.graph.real] = 0
            part += np.moveaxis(record[..., : self._runs], -1, 1).reshape(part.shape)

    def move(self, movers: Movers) -> None:
        """Refuse, as runs in lockstep have no pulse or daily flow."""
        raise TypeError("runs in lockstep make no moves at once")


def _in_blocks(*arrays: Floats) -> _Blocks:
    """Return views of all runs' arrays, by number and block; and working arrays for one block."""
    views = _Runs(*(packed(x.reshape(-1, x.shape[-1])) for x in arrays))
    return views, _Runs(*(spread(x[..., 0]) for x in arrays))


def _law_for_a_block(numeric: NumericModel, rates: Rates, steps_a_day: int, leeway: float = 1.0) -> Law:
    """Return the law under these rates, with its rates and its scratch space in lanes."""
    hazards, paths = hazards_of(numeric, rates), paths_of(numeric, rates, 1 / steps_a_day)
    work = _each_array(new_work(numeric, paths), spread)
    return Law(for_a_block(hazards, rates), paths._replace(leeway=leeway), work)


def _each_array(parts: Any, change: Any) -> Any:
    """Return nested named tuples with each array changed."""
    if isinstance(parts, tuple):
        return type(parts)(*(_each_array(x, change) for x in parts))
    return change(parts)


def _advance(
    numeric: NumericModel, rates: Rates, law: Law, by_run: RatesByRun, runs: _Blocks, timing: _Timing
) -> None:
    """Take every block through the steps."""
    every, working = runs
    blocks = every.counts.shape[1]
    at_once = _NODES_A_CALL // (WIDTH * law.work.chance.size * timing.steps * len(working.rows)) + 1
    for first in range(0, blocks, at_once):
        status, block = _run(law, by_run, every, working, (first, min(first + at_once, blocks)), timing)
        if status != DONE:
            lane = int(unpacked(law.work.values.status)[HELD_AT].argmax()) if status == FAILED else 0
            work, counts = (
                _each_array(parts, lambda x, lane=lane: unpacked(x)[..., lane].copy())
                for parts in (law.work, working.counts)
            )
            own = rates.of_run(block * WIDTH + lane)
            raise_failure(status, numeric, own, law._replace(work=work), counts)


@kernel
def _run(
    law: Law, by_run: RatesByRun, every: _Runs, working: _Runs, blocks: tuple[int, int], timing: _Timing
) -> tuple[int, int]:
    """Take a range of blocks through the steps. Return why it stopped, and at which block."""
    return _run_blocks(law, by_run, every, working, blocks, timing)  # as a helper, it counts no references


@helper
def _run_blocks(
    law: Law, by_run: RatesByRun, every: _Runs, working: _Runs, blocks: tuple[int, int], timing: _Timing
) -> tuple[int, int]:
    hazards, paths, work = law
    for block in range(*blocks):
        own = Law(hazards, with_bound(paths, fetch_rates(hazards, by_run, block)), work)
        fetch(working.counts, every.counts, block)
        fetch(working.rows, every.rows, block)
        fetch(working.stream, every.stream, block)
        status = take_steps(
            own, working.counts, timing.start, timing.step, timing.steps, working.rows, working.stream
        )
        if status != DONE:
            return status, block
        put_back(working.counts, every.counts, block)
        put_back(working.rows, every.rows, block)
        put_back(working.stream, every.stream, block)
    return DONE, 0
