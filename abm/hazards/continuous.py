"""Following what changes while nobody moves: the time, and the environment.

The step law takes both through its own Runge-Kutta step. The exact kernels hold them still for a short while,
at their values in the middle of it: half a step of the environment, the events, and the other half (Strang
1968). Either way a step is halved while the outputs at its four slopes show that it is too long.
"""

import math

from abm.compiling import helper, routine, signed
from abm.hazards.live import FAULT, HELD_AT, JUMPS, LONGEST, NOW, SAVED, Code, Values, evaluate, is_faced
from abm.lanes import any_of, floor, where
from ode.arrays import Floats

LONGEST_HOLD = 1 / 32  # days
SHORTEST_FOR_ACCURACY = 1 / 256
NEXT_SLOPE_AT = (0.5, 0.5, 1.0, 0.0)  # by slope of a Runge-Kutta step, as a share of the step
_SHORTEST = 1e-5
# A bend in an output, as a share of it. This is what a decay shows, if its rate times the step is 0.2.
_BEND = 0.01
_LEEWAY = 1.2  # by which a step may turn out too long, and still be kept


@helper
def evaluate_ahead(code: Code, values: Values, counts: Floats, now: float, length: float, slope: int) -> None:
    """Set a later slope's outputs. In a very short step, one that jumps with the counts keeps its value."""
    evaluate(code, values, counts, now + (length if slope == 3 else length / 2), signed(slope), signed(-1))
    short, outputs = length <= _LEEWAY * SHORTEST_FOR_ACCURACY, values.outputs
    for output in range(len(code.outputs) if any_of(short) else 0):
        for cell in range(len(counts) if code.outputs[output, JUMPS] else 0):
            outputs[slope, cell, output] = where(
                short, outputs[NOW, cell, output], outputs[slope, cell, output]
            )


@routine
def accept_step(code: Code, values: Values, counts: Floats, length: float) -> bool:
    """Say whether a step from these counts was short enough, and set the `LONGEST` for the next."""
    outputs, longest = values.outputs, max(values.status[LONGEST], 4 * length)
    for cell in range(len(counts)):
        for output in range(len(code.outputs)):
            k1, k2 = outputs[0, cell, output], outputs[1, cell, output]
            k3, k4 = outputs[2, cell, output], outputs[3, cell, output]
            allowed = _BEND * max(max(abs(k1), abs(k2)), max(abs(k3), abs(k4)))
            if output >= code.rates:  # a change that is tiny beside its variable needs no more care
                allowed += 1e-6 * abs(counts[cell, code.environment + output - code.rates]) / length
            feedback, bend = abs(k3 - k2), abs(k1 - k2 - k3 + k4)
            worst = max(feedback, bend)
            tight = worst * longest * longest > allowed * length * length
            if any_of(tight):
                # Both grow as the square of the step. Only strong feedback is followed to the shortest.
                half_rise = 0.5 * abs(k2 - k1)
                strong = (output >= code.rates) | ((feedback > half_rise) & (half_rise > allowed))
                limit = max(length * math.sqrt(allowed / worst), SHORTEST_FOR_ACCURACY)
                stricter = min(limit, max(length * math.sqrt(allowed / feedback), _SHORTEST))
                limit = where(strong & (feedback > 0), stricter, limit)
                longest = where(tight & is_faced(code, counts, cell, output), min(longest, limit), longest)
    accepted = length <= _LEEWAY * longest
    values.status[LONGEST] = where(accepted, longest, min(longest, length / 2))
    return accepted


@helper
def set_environment_ahead(
    code: Code, values: Values, start: Floats, counts: Floats, ahead: float, slope: int
) -> None:
    """Put the environment some time after the start into `counts`, as if a slope held till then."""
    for output in range(code.rates, len(code.outputs)):
        for place in range(code.places):
            state = code.environment + output - code.rates
            counts[place, state] = start[place, state] + ahead * values.outputs[slope, place, output]


@helper
def finish_environment(code: Code, values: Values, counts: Floats, length: float) -> None:
    """Take the environment to the end of a step whose four slopes are known."""
    outputs = values.outputs
    for output in range(code.rates, len(code.outputs)):
        for place in range(code.places):
            ends = outputs[0, place, output] + outputs[3, place, output]
            middle = outputs[1, place, output] + outputs[2, place, output]
            counts[place, code.environment + output - code.rates] += length * (ends + 2 * middle) / 6


@helper
def equal_part(remaining: float, longest: float) -> float:
    """Return the length of the fewest equal parts of the remaining time that are not too long."""
    return float(where(remaining > longest, remaining / -floor(1e-9 - remaining / longest), remaining))


@routine
def begin_hold(code: Code, values: Values, counts: Floats, now: float, remaining: float) -> float:
    """Set the outputs for a hold, in which time and the environment stand still. Return its length."""
    length = remaining
    if code.continuous:
        if values.status[LONGEST] == math.inf:  # nothing is known yet of how fast the environment is
            values.status[LONGEST] = _SHORTEST if len(code.outputs) > code.rates else LONGEST_HOLD
        length = equal_part(remaining, min(LONGEST_HOLD, code.longest_step / 4, values.status[LONGEST]))
        advance_environment(code, values, counts, now, now + length / 2)
    values.status[HELD_AT] = now + length / 2 * code.continuous
    evaluate(code, values, counts, values.status[HELD_AT], signed(NOW), signed(-1))
    return length


@routine
def advance_environment(code: Code, values: Values, counts: Floats, now: float, end: float) -> None:
    """Take the environment from one time to another, with the people as they are."""
    remaining, saved = (end - now) * (len(code.outputs) > code.rates), values.outputs[SAVED]
    while remaining > 0 and not values.status[FAULT]:
        length = equal_part(remaining, values.status[LONGEST])
        evaluate(code, values, counts, end - remaining, signed(NOW), signed(-1))
        for slope in range(4):
            for output in range(code.rates, len(code.outputs)):
                for place in range(code.places):
                    state, ahead = code.environment + output - code.rates, length * NEXT_SLOPE_AT[slope]
                    if not slope:
                        saved[place, output] = counts[place, state]
                    counts[place, state] = saved[place, output] + ahead * values.outputs[slope, place, output]
            if slope < 3:
                evaluate_ahead(code, values, counts, end - remaining, length, slope + 1)
        if accept_step(code, values, counts, length):
            finish_environment(code, values, counts, length)
            remaining -= length
