"""A compiled integrator, for rates that jump so often that LSODA would spend its time on starting afresh.

It is the explicit method of order 8 by Dormand and Prince (Hairer, Nørsett and Wanner 1993), which carries
nothing over from one step to the next. Its slope is put together from the `Maps` of the ODE's own `Field`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from ode.arrays import Floats, Ints
from ode.machine.compiling import cached, helper, routine
from ode.mean_field.equations import Maps, Sparse
from ode.tables.rates import Rates

_SLOPES = 12
_WEIGHTS = np.vstack([DOP853.A, DOP853.B])  # by slope, and last for the step's end
_ERRORS = np.array([DOP853.E5, DOP853.E3])[:, :_SLOPES].copy()
_MOST_STEPS = 1000  # in a piece. With more, the rates are stiff, and LSODA does better.


class Pieces(NamedTuple):
    """Spans of at most a day, with steady rates. The last two have one entry if all pieces share it."""

    length: Floats
    row: Ints  # of the record
    rate: Floats
    weight: Floats


class Limits(NamedTuple):
    """On the error of a step, and on the population."""

    relative: float
    absolute: float
    most_people: float


class _Scratch(NamedTuple):
    slopes: Floats
    force: Floats  # by contact flow and cell
    state: Floats
    trial: Floats
    mixing: Floats
    present: Floats
    weighted: Floats
    flux: Floats


class Compiled:
    """The integrator, for a record with these columns and people of this shape: classes, cells and states."""

    def __init__(self, maps: Maps, limits: Limits, shape: tuple[int, int, int], columns: int) -> None:
        size, pools = shape[0] * shape[1] * columns, len(maps.density)
        by_contact = max(maps.contact.max() + 1, 1) * shape[1]
        self._maps, self._limits, self._shape = maps, limits, (*shape[:2], columns)
        self._scratch = _Scratch(
            np.empty((_SLOPES, size)),
            *map(np.zeros, (by_contact, size, size, pools, pools, by_contact, len(maps.fixed))),
        )

    def integrate(
        self, rates: Rates, lengths: Floats, row: Ints, people: Floats, rows: Floats
    ) -> tuple[Floats, int]:
        """Take the people through some `Pieces`, and record them as an engine does.

        Return the people, and the number of pieces done. It stops before one that it cannot follow.
        """
        rate, weight = (x if rates.rate.ndim > 2 else x[None] for x in (rates.rate, rates.weight))
        pieces, reached = Pieces(1.0 * lengths, row, rate, weight), np.zeros(self._shape)
        reached[..., : people.shape[2]] = people
        done = _integrate(self._maps, pieces, self._limits, reached.ravel(), rows, self._scratch)
        return reached[..., : people.shape[2]], done


@cached
def _integrate(
    maps: Maps, pieces: Pieces, limits: Limits, reached: Floats, rows: Floats, scratch: _Scratch
) -> int:
    """`reached` is the state at the end of the last piece that was done."""
    step, states, state = 1.0, pieces.weight.shape[3], scratch.state
    for piece in range(len(pieces.length)):
        _copy(reached, state)
        own = min(piece, len(pieces.rate) - 1)
        step = _cross(maps, pieces.rate[own], pieces.weight[own], limits, pieces.length[piece], step, scratch)
        if step == 0 or not _record(state, states, limits, rows[pieces.row[piece]]):
            return piece
        _copy(state, reached)
    return len(pieces.length)


@helper
def _cross(
    maps: Maps, rate: Floats, weight: Floats, limits: Limits, length: float, step: float, scratch: _Scratch
) -> float:
    """Take the state through one piece, trying this step first. Return the next to try, or 0 on giving up."""
    state = scratch.state
    for _ in range(_MOST_STEPS):
        taken = min(step, length)
        for slope in range(_SLOPES + 1):
            for index in range(len(state)):
                change = 0.0
                for earlier in range(slope):
                    change += _WEIGHTS[slope, earlier] * scratch.slopes[earlier, index]
                scratch.trial[index] = state[index] + taken * change
            if slope < _SLOPES:
                _slope(maps, rate, weight, scratch, scratch.slopes[slope])
        error = taken * _error(limits, state, scratch)
        if error > 1 or taken == step:
            step = min(taken * min(max(0.9 * error**-0.125, 0.2), 5.0), 1.0)
        if error <= 1:
            _copy(scratch.trial, state)
            length -= taken
            if length <= 0:
                return step
    return 0.0


@helper
def _error(limits: Limits, state: Floats, scratch: _Scratch) -> float:
    """Return the largest error over what is allowed, for each day of the step."""
    fifth = third = 0.0
    for index in range(len(state)):
        high = low = 0.0
        for slope in range(_SLOPES):
            high += _ERRORS[0, slope] * scratch.slopes[slope, index]
            low += _ERRORS[1, slope] * scratch.slopes[slope, index]
        allowed = limits.absolute + limits.relative * max(abs(state[index]), abs(scratch.trial[index]))
        if not abs(high) + abs(low) + allowed < 1e100:
            return math.inf
        fifth, third = max(fifth, abs(high) / allowed), max(third, abs(low) / allowed)
    return fifth * fifth / math.sqrt(fifth * fifth + 0.01 * third * third) if fifth > 1e-100 else 0.0


@helper
def _record(state: Floats, states: int, limits: Limits, row: Floats) -> bool:
    """Empty the state's moves into a row, unless the population has outgrown its limit. Say if it has not."""
    (cells, columns), people = row.shape, 0.0
    for index in range(len(state)):
        state[index] = max(state[index], 0.0)
        people += state[index] * (index % columns < states)
    if people > limits.most_people:
        return False
    for slot in range(len(state) // columns):
        for column in range(columns):
            before = row[slot % cells, column] if slot >= cells or column >= states else 0.0
            row[slot % cells, column] = before + state[slot * columns + column]
            state[slot * columns + column] *= column < states
    return True


@routine
def _slope(maps: Maps, rate: Floats, weight: Floats, scratch: _Scratch, slope: Floats) -> None:
    """Set the slope at `scratch.trial`."""
    (cells, contacts, states), state, transitions = weight.shape, scratch.trial, len(maps.contact)
    slots = len(maps.fixed) // transitions  # classes times cells
    _apply(maps.mixing, state, scratch.mixing)
    for contact in range(contacts):
        for slot in range(slots):
            index = contact * cells + slot % cells
            total = scratch.weighted[index] if slot >= cells else 0.0
            for source in range(states):
                total += weight[slot % cells, contact, source] * state[slot * (len(state) // slots) + source]
            scratch.weighted[index] = total
    _apply(maps.present, scratch.weighted, scratch.present)
    for pool in range(len(scratch.present)):
        mixing = scratch.mixing[pool]
        scratch.present[pool] *= maps.density[pool] / (mixing + 1e-200) if mixing > 0 else 0.0
    _apply(maps.force_from, scratch.present, scratch.force)
    _apply(maps.carriers, state, scratch.flux)
    for slot in range(slots):
        for transition in range(transitions):
            index, cell, contact = slot * transitions + transition, slot % cells, maps.contact[transition]
            force = scratch.force[contact * cells + cell] if contact >= 0 else 1.0
            scratch.flux[index] = rate[cell, transition] * (scratch.flux[index] + maps.fixed[index]) * force
    _apply(maps.effect, scratch.flux, slope)


@helper
def _copy(vector: Floats, result: Floats) -> None:
    for index in range(len(result)):
        result[index] = vector[index]


@helper
def _apply(matrix: Sparse, vector: Floats, result: Floats) -> None:
    for row in range(len(result)):
        result[row] = 0.0
    for entry in range(len(matrix.value)):
        result[matrix.row[entry]] += matrix.value[entry] * vector[matrix.column[entry]]
