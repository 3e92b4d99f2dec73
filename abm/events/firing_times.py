"""When each of a person's channels fires next, from random streams that are tied to the person.

A wait is exponential, at the channel's proposal rate times the person's own factor. When that rate changes,
the rest of the wait is rescaled and not drawn again (Gibson and Bruck 2000).

Invariants:
- A stream depends on the seed, the person, the names of its channel, how often the person has been infected,
  and how many moves they have made since. It does not depend on anyone else or on the time. So in two
  scenarios with one seed, a person's nth infection takes the same course and makes the same contacts.
- Each firing has four numbers of its stream: one for the wait, and three for `contact_uniforms`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, signed
from abm.hazards.channels import Channels
from abm.hazards.multipliers import multiplier
from abm.population.people import People
from abm.splitmix import STRIDE, scramble, uniform_at
from ode.arrays import Array, Floats

# The columns of a person's row. After these come a time and a stream for each channel of their state, which
# is called a slot.
HISTORY = 0  # their infections in the high 32 bits, and their moves since in the low
CONTACT_FACTOR = 1  # their infectiousness; on a network, times the summed weight of their list of targets
NEXT_TARGET = 2  # a guess, which only guides prefetching
_FIRST_SLOT = 3
ONE_INFECTION = np.uint64(1 << 32)


class FiringTimes(NamedTuple):
    """`time` and `bits` are two views of one array, which keeps a person on one or two cache lines."""

    time: Floats
    bits: Array
    soonest: Floats  # by person, the least of their times
    seed: Array
    channels: Channels
    proposal_rate: Floats  # the array of `Thinning`


def new_firing_times(channels: Channels, proposal_rate: Floats, people: int) -> FiringTimes:
    """Return rows for so many people, not yet drawn."""
    rows = np.zeros((people, _FIRST_SLOT + 2 * int(np.diff(channels.first).max())))
    seed = np.zeros(1, np.uint64)
    return FiringTimes(rows, rows.view(np.uint64), np.full(people, np.inf), seed, channels, proposal_rate)


def with_more_rows(times: FiringTimes, people: int) -> FiringTimes:
    """Return these rows, followed by so many that are not yet drawn."""
    rows = np.pad(times.time, ((0, people), (0, 0)))
    soonest = np.pad(times.soonest, (0, people), constant_values=np.inf)
    return times._replace(time=rows, bits=rows.view(np.uint64), soonest=soonest)


@helper
def personal_bits(times: FiringTimes, person: int) -> Any:
    """Return bits that belong to this person, whatever happens to them."""
    return scramble(times.seed[0] + np.uint64(person) * STRIDE)


@helper
def contact_uniforms(times: FiringTimes, person: int, slot: int) -> tuple[float, float, float]:
    """Return the numbers that decide a slot's next contact: with whom, whether it is accepted, and where."""
    stream = times.bits[person, _FIRST_SLOT + 2 * slot + 1]
    return uniform_at(stream, 1), uniform_at(stream, 2), uniform_at(stream, 3)


@helper
def draw_time(times: FiringTimes, people: People, person: int, slot: int, now: float) -> None:
    """Draw when one slot fires next."""
    channel, column = times.channels.first[people.state[person]] + slot, _FIRST_SLOT + 2 * slot
    rate = times.proposal_rate[people.cell[person] if len(times.proposal_rate) > 1 else 0, channel]
    if times.channels.route[channel] >= 0:
        rate *= times.time[person, CONTACT_FACTOR]
    else:
        channels = times.channels
        rate *= multiplier(people, person, channels.flow[channel], channels.uses_susceptibility[channel])
    times.bits[person, column + 1] += STRIDE * np.uint64(4)
    wait = -math.log(uniform_at(times.bits[person, column + 1], 0)) / rate if rate > 0 else math.inf
    times.time[person, column] = now + wait


@helper
def next_firing(times: FiringTimes, state: int, person: int) -> tuple[int, float]:
    """Return which slot of a person in this state fires next, and when."""
    first, soonest, found = times.channels.first, math.inf, 0
    for slot in range(signed(first[state + 1] - first[state])):
        if times.time[person, _FIRST_SLOT + 2 * slot] < soonest:
            soonest, found = times.time[person, _FIRST_SLOT + 2 * slot], slot
    return found, soonest


@helper
def enter_state(times: FiringTimes, people: People, person: int, now: float) -> None:
    """Draw the times of the state that a person has just entered."""
    state, channels = people.state[person], times.channels
    for slot in range(signed(channels.first[state + 1] - channels.first[state])):
        stay = scramble(personal_bits(times, person) + times.bits[person, HISTORY])
        times.bits[person, _FIRST_SLOT + 2 * slot + 1] = stay ^ channels.key[channels.first[state] + slot]
        draw_time(times, people, person, slot, now)
    times.soonest[person] = next_firing(times, state, person)[1]


@helper
def rescale_times(times: FiringTimes, people: People, person: int, old: Floats, now: float) -> None:
    """Rescale a person's waits from the `old` proposal rates to the present ones."""
    state, cell, first = people.state[person], people.cell[person], times.channels.first
    for slot in range(signed(first[state + 1] - first[state])):
        channel, column = first[state] + slot, _FIRST_SLOT + 2 * slot
        before, after = old[cell, channel], times.proposal_rate[cell, channel]
        if before != after and before > 0 and after > 0:
            times.time[person, column] = now + (times.time[person, column] - now) * (before / after)
        elif before != after:
            draw_time(times, people, person, slot, now)
    times.soonest[person] = next_firing(times, state, person)[1]
