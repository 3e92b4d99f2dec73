"""The `counts` engine for many runs at once, a lane for each. The last axis of every array here is the run."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, kernel
from abm.hazards.bounds import leaving_bounds
from abm.hazards.definition import hazards_of
from abm.hazards.live import HELD_AT
from abm.lanes import WIDTH, packed, spread, unpacked
from abm.stepping.counts import DONE, FAILED, raise_failure, take_steps
from abm.stepping.law import Law, new_work
from abm.stepping.paths import DEFAULT_STEP, Paths, paths_of
from ode.arrays import Array, Floats
from ode.tables.rates import Rates
from ode.tables.tables import Tables

_NODES_A_CALL = 20_000_000  # Python hears of Ctrl-C only between calls
_ROUNDED_UP_TO = 16.0
_LAWS_KEPT = 16


class _Own(NamedTuple):
    """What is each run's own, by number and block of lanes."""

    counts: Array
    row: Array
    stream: Array
    rate: Array  # these and the rest have one block, if all runs share their rates
    weight: Array
    constants: Array
    hazard_bound: Array


def advance_many(
    tables: Tables,
    rates: Rates,
    start: float,
    end: float,
    steps_a_day: int,
    state: tuple[Floats, Floats, Floats],
) -> None:
    """Take runs from one time to another.

    Args:
        tables: The scenario.
        rates: For all runs, or by run.
        start: The time now.
        end: When to stop.
        steps_a_day: With a step longer than the default, the cuts for few sources are as much longer.
        state: The counts by cell and state, with the end states; a row of the record, by cell and column, to
            which the moves are added; and the streams.
    """
    law, given = rates.derived.once(f"lanes {steps_a_day}", lambda: _prepare(tables, rates, steps_a_day))
    own = _Own(*(packed(x.reshape(-1, x.shape[-1])) for x in state), *given)
    counts, rows, stream = (spread(np.zeros(x.shape[:-1])) for x in (state[0], state[1][None], state[2]))
    steps = max(math.ceil((end - start) * steps_a_day - 1e-9), 1)
    blocks, at_once = own.counts.shape[1], _NODES_A_CALL // (WIDTH * law.work.chance.size * steps) + 1
    for first in range(0, blocks, at_once):
        span = first, min(first + at_once, blocks)
        timing = float(start), (end - start) / steps, steps
        status, block = _run(law, own, span, timing, counts, rows, stream)
        if status != DONE:
            lane = int(unpacked(law.work.values.notes)[HELD_AT].argmax()) if status == FAILED else 0
            rates = rates.of_run(block * WIDTH + lane)
            work = _each_array(law.work, lambda x, lane=lane: unpacked(x)[..., lane].copy())
            raise_failure(status, tables, rates, law._replace(work=work), unpacked(counts)[..., lane])


def _each_array(parts: Any, change: Any) -> Any:
    """Return nested named tuples with each array changed."""
    return (
        type(parts)(*(_each_array(x, change) for x in parts)) if isinstance(parts, tuple) else change(parts)
    )


def _prepare(tables: Tables, rates: Rates, steps_a_day: int) -> tuple[Law, list[Array]]:
    """Return the law, and the last fields of `_Own`."""
    arrays = rates.rate, rates.weight, rates.constants, leaving_bounds(tables, rates)
    if rates.rate.ndim > 2:
        by_run = [np.ascontiguousarray(x.reshape(len(x), x[0].size).T) for x in arrays]
    else:
        by_run = [np.repeat(np.ravel(x)[:, None], WIDTH, axis=1) for x in arrays]
    # Rounded up, the highest rates stay the same for long, and so does the tree of paths that they allow.
    rate, weight = (_rounded_up(x.max(axis=1, initial=0)) for x in by_run[:2])
    key, laws = (steps_a_day, rate.tobytes(), weight.tobytes()), tables.derived.setdefault("lanes", {})
    if key not in laws:
        if len(laws) >= _LAWS_KEPT:
            laws.clear()
        laws[key] = _law(tables, rate, weight, steps_a_day)
    return laws[key], [packed(x) for x in by_run]


def _rounded_up(values: Floats) -> Floats:
    return np.where((values > 0) & (values < _ROUNDED_UP_TO), np.ldexp(1.0, np.frexp(values)[1]), values)


def _law(tables: Tables, rate: Floats, weight: Floats, steps_a_day: int) -> Law:
    """Return the law for rates up to these, with room for one block's own."""
    plain = tables.rates(0.0)
    most = dataclasses.replace(
        plain, rate=rate.reshape(plain.rate.shape), weight=weight.reshape(plain.weight.shape)
    )
    hazards, paths = hazards_of(tables, most), paths_of(tables, most, 1 / steps_a_day)
    code = hazards.code._replace(constants=spread(most.constants))
    return Law(
        hazards._replace(rate=spread(most.rate), weight=spread(most.weight), code=code),
        paths._replace(leeway=max(1 / steps_a_day / DEFAULT_STEP, 1.0)),
        _each_array(new_work(tables, hazards, paths), spread),
    )


@kernel
def _run(
    law: Law,
    own: _Own,
    span: tuple[int, int],
    timing: tuple[float, float, int],
    counts: Floats,
    rows: Floats,
    stream: Floats,
) -> tuple[int, int]:
    """Take each block through the steps, in the last three arrays. Return why it stopped, and at which."""
    (hazards, paths, work), (start, step, steps) = law, timing
    live_part = paths.typical_hazard - paths.hazard_bound
    for block in range(*span):
        shared = min(block, own.rate.shape[1] - 1)
        _fetch(hazards.rate, own.rate, shared)
        _fetch(hazards.weight, own.weight, shared)
        _fetch(hazards.code.constants, own.constants, shared)
        _fetch(counts, own.counts, block)
        _fetch(rows, own.row, block)
        _fetch(stream, own.stream, block)
        bound = own.hazard_bound[0, shared]
        theirs = Paths(*(paths[:-2] + (bound + live_part, bound)))  # type: ignore[arg-type]  # noqa: RUF005
        status = take_steps(Law(hazards, theirs, work), counts, start, step, steps, rows, stream)
        if status != DONE:
            return status, block
        _put_back(counts, own.counts, block)
        _put_back(rows, own.row, block)
        _put_back(stream, own.stream, block)
    return DONE, 0


@helper
def _fetch(room: Floats, stored: Array, block: int) -> None:
    flat = room.flat
    for index in range(len(stored)):
        flat[index] = stored[index, block]


@helper
def _put_back(room: Floats, stored: Array, block: int) -> None:
    flat = room.flat
    for index in range(len(stored)):
        stored[index, block] = flat[index]
