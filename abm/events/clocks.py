"""Each person's own clocks, whose randomness is tied to the person.

A clock's stream depends on the seed, the person, the names of its channel, how often the person has
been infected, and how many moves they have made since. It does not depend on anyone else or on the
time. So in two scenarios with one seed, a person's nth infection takes the same course and makes the
same contacts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, signed
from abm.events.channels import Channels
from abm.events.splitmix import STRIDE, scramble, uniform_at
from abm.people import People
from ode.arrays import Array, Floats

ONE_INFECTION = np.uint64(1 << 32)


class Clocks(NamedTuple):
    """By person, when each channel of their state fires next.

    `when` and `bits` are two views of one array, which keeps a person on one or two cache lines. A row
    holds their history, their strength as a source, a guess at whom they will contact next (which
    only guides prefetching), and then a time and a stream for each channel.
    """

    when: Floats
    bits: Array
    soonest: Floats
    pace: Floats  # by cell and channel
    seed: Array


HISTORY, STRENGTH, HINT, _FIRST = 0, 1, 2, 3


def new_rows(channels: Channels, people: int) -> Floats:
    """Return clocks for this many people, not yet set."""
    return np.zeros((people, _FIRST + 2 * int(np.diff(channels.first).max())))


@helper
def personal_bits(clocks: Clocks, person: int) -> Any:
    """Return bits that belong to this person, whatever happens to them."""
    return scramble(clocks.seed[0] + np.uint64(person) * STRIDE)


@helper
def mark(clocks: Clocks, person: int, slot: int, which: int) -> float:
    """Return one of the three uniform numbers that decide what a clock's next firing does."""
    return uniform_at(clocks.bits[person, _FIRST + 2 * slot + 1], 1 + which)


@helper
def wind(channels: Channels, people: People, clocks: Clocks, person: int, slot: int, now: float) -> None:
    """Draw when one clock fires next."""
    channel = channels.first[people.state[person]] + slot
    pace = clocks.pace[people.cell[person] if len(clocks.pace) > 1 else 0, channel]
    if channels.route[channel] >= 0:
        pace *= clocks.when[person, STRENGTH]
    elif people.multipliers.shape[1]:
        pace *= people.multipliers[person, channels.flow[channel]]
    clocks.bits[person, _FIRST + 2 * slot + 1] += STRIDE * np.uint64(4)
    wait = (
        -math.log(uniform_at(clocks.bits[person, _FIRST + 2 * slot + 1], 0)) / pace if pace > 0 else math.inf
    )
    clocks.when[person, _FIRST + 2 * slot] = now + wait


@helper
def first_due(channels: Channels, people: People, clocks: Clocks, person: int) -> tuple[int, float]:
    """Return which of a person's clocks fires next, and when."""
    state, soonest, found = people.state[person], math.inf, 0
    for slot in range(signed(channels.first[state + 1] - channels.first[state])):
        if clocks.when[person, _FIRST + 2 * slot] < soonest:
            soonest, found = clocks.when[person, _FIRST + 2 * slot], slot
    return found, soonest


@helper
def start_clocks(channels: Channels, people: People, clocks: Clocks, person: int, now: float) -> None:
    """Set the clocks of the state that a person has just entered."""
    state = people.state[person]
    for slot in range(signed(channels.first[state + 1] - channels.first[state])):
        stay = scramble(personal_bits(clocks, person) + clocks.bits[person, HISTORY])
        clocks.bits[person, _FIRST + 2 * slot + 1] = stay ^ channels.key[channels.first[state] + slot]
        wind(channels, people, clocks, person, slot, now)
    clocks.soonest[person] = first_due(channels, people, clocks, person)[1]


@helper
def retime_clocks(
    channels: Channels, people: People, clocks: Clocks, person: int, old: Floats, now: float
) -> None:
    """Stretch a person's waits to the present paces, from the `old` ones."""
    state, cell = people.state[person], people.cell[person]
    for slot in range(signed(channels.first[state + 1] - channels.first[state])):
        channel, column = channels.first[state] + slot, _FIRST + 2 * slot
        before, after = old[cell, channel], clocks.pace[cell, channel]
        if before != after and before > 0 and after > 0:
            clocks.when[person, column] = now + (clocks.when[person, column] - now) * (before / after)
        elif before != after:
            wind(channels, people, clocks, person, slot, now)
    clocks.soonest[person] = first_due(channels, people, clocks, person)[1]
