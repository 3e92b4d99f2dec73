"""Live rates in the kernels: one compiled function walks any scenario's `Program`.

A scenario with no live rate and no environment has an empty program, and its kernels call nothing here.
Several sets of outputs are kept: one for each of the four slopes of a Runge-Kutta step, of which `NOW` is the
first. An unusable output counts as zero. If someone really faces it, that is recorded as a fault, and the
kernel stops for Python to call `raise_any_fault`.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, routine
from abm.lanes import any_of, floor, where
from ode.arrays import Floats, Ints
from ode.tables.faults import allowed_factors, unusable
from ode.tables.numeric import NumericModel
from ode.tables.rates import INSIDE, Rates

_KINDS = ("constant", "read", "total", "time", "*", "/", "+", "-", "ifelse", "<", "<=", "==", "min", "max")
_KINDS += ("^", "exp", "log", "sqrt", "abs", "sin", "cos", "floor", "mod")  # type: ignore[assignment]
_CONSTANT, _READ, _TOTAL, _TIME, _TIMES, _OVER, _PLUS, _MINUS, _IFELSE, _LESS, _AT_MOST, _EQUAL = range(12)
_MIN, _MAX, _POWER, _EXP, _LOG, _SQRT, _ABS, _SIN, _COS, _FLOOR = range(12, 22)

NOW, BOUND, SAVED = 0, 4, 5  # of `Values.outputs`; the last two are for the exact kernels
LEAST, MOST, MATTERS = range(3)  # of `Code.limits`
REGISTER, JUMPS = range(2)  # of `Code.outputs`
# `Values.status`: the interval that `t` is kept inside, the longest step that seems safe, and any fault.
_FROM, _UNTIL, LONGEST, FAULT, _FAULT_CELL, _FAULT_VALUE, _FAULT_TIME, HELD_UNTIL, HELD_AT = range(9)


class Code(NamedTuple):
    """A `Program` under some rates, in the form that kernels read."""

    steps: Ints  # by register: its kind, and three arguments
    constants: Floats  # by cell and number
    outputs: Ints  # by output: its register, and whether it jumps with the counts
    limits: Floats  # by `LEAST`, `MOST` and whether the cell has the flow at all; then by cell and output
    facing: Floats  # by output and state, whether those there face it
    places: int
    rates: int  # how many outputs are live factors
    environment: int  # its first state
    continuous: bool  # whether outputs change while nobody moves
    longest_step: float


class Values(NamedTuple):
    """One run's live values."""

    outputs: Floats  # by set, cell and output
    registers: Floats
    status: Floats


def code_of(numeric: NumericModel, rates: Rates) -> Code:
    """Return the program while these rates are in force."""
    graph, program = numeric.graph, numeric.program
    code = numeric.derived.once("code", lambda: _build(numeric))
    if not program.outputs:
        return code
    matters = rates.rate @ (program.output_of[graph.flow][:, None] == np.arange(len(program.outputs))) > 0
    matters[: code.places, program.rates :] = True
    limits = np.array([*allowed_factors(numeric, rates), matters])
    return code._replace(constants=rates.constants, limits=limits)


def _build(numeric: NumericModel) -> Code:
    graph, program = numeric.graph, numeric.program
    steps = [(_KINDS.index(kind), *arguments, 0, 0, 0)[:4] for kind, arguments in program.operations]
    outputs = [(register, program.inputs[register].jumps) for register in program.outputs]
    facing = np.zeros((len(outputs), graph.width))
    facing[program.always_matter, graph.outside] = 1
    for transition, output in enumerate(program.output_of[graph.flow]):
        if output >= 0:
            parents = np.flatnonzero(graph.per[transition])
            facing[output, parents if len(parents) else graph.from_state[transition]] = 1
    return Code(
        np.array(steps, np.int64).reshape(-1, 4),
        np.zeros((0, 0)),
        np.array(outputs, np.int64).reshape(-1, 2),
        np.zeros((0, 0, 0)),
        facing,
        len(numeric.strata.places),
        program.rates,
        graph.people.stop,
        program.continuous,
        float(numeric.longest_step),
    )


def new_values(numeric: NumericModel) -> Values:
    """Return space for one run's values."""
    program, status = numeric.program, np.zeros(HELD_AT + 1)
    status[LONGEST] = math.inf
    outputs = np.zeros((SAVED + 1, numeric.strata.cells, len(program.outputs)))
    return Values(outputs, np.zeros(len(program.operations)), status)


def raise_any_fault(numeric: NumericModel, rates: Rates, values: Values, counts: Floats) -> None:
    """Raise the error for a fault that a kernel has recorded."""
    if values.status[FAULT]:
        output, cell, value, time = values.status[FAULT : _FAULT_TIME + 1].tolist()
        values.status[FAULT] = 0
        raise unusable(numeric, rates, int(output) - 1, int(cell), value, time, counts)


@helper
def set_interval(values: Values, start: float, end: float) -> None:
    """Say which interval is being run. No rate jumps with `t` inside it."""
    values.status[_FROM], values.status[_UNTIL] = start + INSIDE, end - INSIDE


@helper
def is_faced(code: Code, counts: Floats, cell: int, output: int) -> bool:
    """Say whether an output has any effect in a cell."""
    people = 0.0
    for state in range(code.facing.shape[1]):
        people += counts[cell, state] if code.facing[output, state] else 0.0
    return (people > 0) & (code.limits[MATTERS, cell, output] > 0)  # type: ignore[no-any-return]


@routine
def evaluate(code: Code, values: Values, counts: Floats, time: float, which: int, place: int) -> None:
    """Set one set of outputs in one place, or with -1 in all, given the people by cell and state."""
    time = min(max(time, values.status[_FROM]), values.status[_UNTIL])
    first, end = (place, place + 1) if place >= 0 else (0, code.places)
    for home in range(first, end):
        for cell in range(home, len(counts), code.places):
            for register in range(len(code.steps)):
                kind = code.steps[register, 0]
                if kind in (_READ, _TOTAL):  # what one cell has read holds for the next ones
                    if cell == (home if kind == _READ else first):
                        values.registers[register] = _read(code, register, counts, home)
                elif kind == _CONSTANT:
                    values.registers[register] = code.constants[cell, code.steps[register, 1]]
                elif kind == _TIME:
                    values.registers[register] = time
                else:
                    values.registers[register] = _operate(code, register, values.registers)
            for output in range(len(code.outputs)):
                value = values.registers[code.outputs[output, REGISTER]]
                least, most = code.limits[LEAST, cell, output], code.limits[MOST, cell, output]
                allowed = (least <= value) & (value <= most)
                if which == NOW and any_of(allowed == 0):
                    faulty = (allowed == 0) & is_faced(code, counts, cell, output)
                    _record_fault(values.status, faulty, output, cell, value, time)
                matters = code.limits[MATTERS, cell, output] > 0
                usable = allowed & matters & ((value > 0) | (output >= code.rates))
                values.outputs[which, cell, output] = where(usable, value, 0.0)


@helper
def _record_fault(status: Floats, faulty: bool, output: int, cell: int, value: float, time: float) -> None:
    first = faulty & (status[FAULT] == 0)
    status[FAULT] = where(first, output + 1, status[FAULT])
    status[_FAULT_CELL] = where(first, cell, status[_FAULT_CELL])
    status[_FAULT_VALUE] = where(first, value, status[_FAULT_VALUE])
    status[_FAULT_TIME] = where(first, time, status[_FAULT_TIME])


@helper
def _read(code: Code, register: int, counts: Floats, home: int) -> float:
    first, group, total = code.steps[register, 1], code.steps[register, 3], 0.0
    low, high = (group * code.places, (group + 1) * code.places) if group >= 0 else (0, len(counts))
    start, stride = (low + home, code.places) if code.steps[register, 0] == _READ else (low, 1)
    for cell in range(start, high, stride):
        for state in range(first, code.steps[register, 2]):
            total += counts[cell, state]
    return total if first >= code.environment else max(total, 0.0)


@helper
def _operate(code: Code, register: int, registers: Floats) -> float:
    kind = code.steps[register, 0]
    a: float = registers[code.steps[register, 1]]
    b: float = registers[code.steps[register, 2]]
    if kind <= _MINUS:
        return a * b if kind == _TIMES else a / b if kind == _OVER else a + b if kind == _PLUS else a - b
    if kind == _IFELSE:
        other: float = registers[code.steps[register, 3]]
        return float(where(a == 1, b, where(a == 0, other, other + a * (b - other))))
    if kind <= _MAX:
        holds = ((a < b) & (kind != _EQUAL)) | ((a == b) & (kind != _LESS))
        value = min(a, b) if kind == _MIN else max(a, b) if kind == _MAX else where(holds, 1.0, 0.0)
        return float(where((a <= b) | (a > b), value, math.nan))
    if kind <= _LOG:
        return math.pow(a, b) if kind == _POWER else math.exp(a) if kind == _EXP else math.log(a)
    if kind <= _ABS:
        return math.sqrt(a) if kind == _SQRT else abs(a)
    if kind <= _COS:
        return math.sin(a) if kind == _SIN else math.cos(a)
    return float(floor(a) if kind == _FLOOR else a - b * floor(a / b))
