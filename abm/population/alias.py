"""Drawing from a list in proportion to weights, with one look at memory (Walker 1977; Vose 1991).

Each slot of a list is equally likely. It keeps a share of its draws, and passes the rest to its alias. List n
has the slots from `start[n]` up to `start[n + 1]`.
"""

import numpy as np

from abm.compiling import helper, kernel, signed, unsigned
from ode.arrays import Array, Floats

NO_ALIASES = np.zeros((0, 2), np.uint32)  # which stands for equal weights
_WHOLE = 2.0**32  # the share that is kept is counted in parts of this


def alias_table(start: Array, weights: Floats) -> tuple[Array, Floats]:
    """Return each slot's share and alias, and each list's summed weight. No weights means all are 1."""
    if not len(weights):
        return NO_ALIASES, np.diff(start).astype(float)
    table, totals = np.zeros((len(weights), 2), np.uint32), np.zeros(len(start) - 1)
    longest = np.diff(start).max()
    _fill(start, weights, table, totals, np.empty(longest), np.empty(longest, np.uint32))
    return table, totals


@kernel
def _fill(start: Array, weights: Floats, table: Array, totals: Floats, left: Floats, order: Array) -> None:
    for number in range(len(totals)):
        first, size = signed(start[number]), signed(start[number + 1]) - signed(start[number])
        for slot in range(size):
            totals[number] += weights[first + slot]
        light, heavy = 0, size  # `order` has the light slots before the one, and the heavy from the other on
        for slot in range(size):
            left[slot] = weights[first + slot] * size / totals[number] if totals[number] > 0 else 1.0
            table[first + slot, 1] = first + slot
            order[light] = order[heavy - 1] = slot
            light, heavy = light + (left[slot] < 1), heavy - (left[slot] >= 1)
        done = 0
        while done < heavy < size:
            slot, alias = order[done], order[heavy]
            table[first + slot, 0], table[first + slot, 1] = int(left[slot] * _WHOLE), first + alias
            left[alias] -= 1 - left[slot]
            done, heavy = done + 1, heavy + (left[alias] < 1)


@helper
def first_slot(start: Array, number: int, uniform: float) -> tuple[int, float]:
    """Return the slot of a list that a draw looks at, and what is left of the draw."""
    point = uniform * (signed(start[number + 1]) - signed(start[number]))
    return signed(start[number]) + int(point), point - int(point)


@helper
def draw_slot(start: Array, table: Array, number: int, uniform: float) -> int:
    """Draw a slot of a list."""
    slot, rest = first_slot(start, number, uniform)
    if not len(table):
        return slot
    alias = signed(table[unsigned(slot), 1])
    return signed(alias + (slot - alias) * (rest * _WHOLE < table[unsigned(slot), 0]))
