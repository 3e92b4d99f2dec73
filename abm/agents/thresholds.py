"""Whose exponential threshold runs out in a sub-step, without a look at everyone in each.

The hazard of several sub-steps is taken off all thresholds in advance, and is held as the `credit` of each
cell and state. Only those whom that takes below zero are `near`, and need watching until it is used up.

Invariants:
- A person's true threshold is the stored one plus the credit of their cell and state.
- No credit is negative, so only someone who is near can be due.
- Between calls from Python, there is no credit.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, routine, unsigned
from abm.population.people import People
from ode.arrays import Array, Floats

_STEPS_AHEAD = 16
_LEAST_CREDIT, _MOST_CREDIT = 0.005, 1.0


class Thresholds(NamedTuple):
    """The arrays after the first two are by cell and state."""

    stored: Floats  # by person
    near: Array  # the first so many, in order
    hazard: Floats  # of the sub-step; the caller sets it
    credit: Floats
    charge: Floats  # scratch space


def thresholds_of(stored: Floats, counts: Floats) -> Thresholds:
    """Return these thresholds, with no credit."""
    return Thresholds(stored, np.empty(len(stored), np.uint32), *np.zeros((3, *counts.shape)))


@helper
def lower(thresholds: Thresholds, people: People, near: int, steps_left: int) -> int:
    """Take the sub-step's hazard off, given how many are near, or -1 at first. Return how many are now."""
    _, _, hazard, credit, charge = thresholds
    short = near < 0
    for cell in range(len(hazard)):
        for state in range(hazard.shape[1]):
            credit[cell, state] -= hazard[cell, state]
            short |= credit[cell, state] < 0
    if not short:
        return near
    for cell in range(len(hazard)):
        for state in range(hazard.shape[1]):
            wanted = min(steps_left, _STEPS_AHEAD) * hazard[cell, state] + _LEAST_CREDIT * (steps_left > 0)
            wanted = min(wanted, _MOST_CREDIT)
            charge[cell, state], credit[cell, state] = wanted - credit[cell, state], wanted
    return _charge_everyone(thresholds, people)


@helper
def settle(thresholds: Thresholds, people: People) -> None:
    """Give back any credit that is left."""
    owed = False
    for cell in range(len(thresholds.credit)):
        for state in range(thresholds.credit.shape[1]):
            owed |= thresholds.credit[cell, state] > 0
            thresholds.charge[cell, state] = -thresholds.credit[cell, state]
            thresholds.credit[cell, state] = 0.0
    if owed:
        _charge_everyone(thresholds, people)


@routine
def _charge_everyone(thresholds: Thresholds, people: People) -> int:
    stored, near, one_cell = thresholds.stored, 0, len(thresholds.charge) == 1
    for index in range(len(stored)):
        person = unsigned(index)
        stored[person] -= thresholds.charge[0 if one_cell else people.cell[person], people.state[person]]
        if stored[person] < 0:
            thresholds.near[unsigned(near)] = person
            near += 1
    return near


@helper
def true_threshold(thresholds: Thresholds, people: People, person: int) -> float:
    """Return what is left of a person's threshold. They are due if it is negative."""
    return float(thresholds.stored[person] + thresholds.credit[people.cell[person], people.state[person]])


@helper
def renew(thresholds: Thresholds, people: People, person: int, threshold: float) -> None:
    """Give a new threshold to someone who is near, or to anyone while there is no credit."""
    thresholds.stored[person] = threshold - thresholds.credit[people.cell[person], people.state[person]]
