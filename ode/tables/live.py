"""Walking the program with NumPy, for the ODE, the theory and the verdict. The engines have their own walk.

Values are by any batch axes, group and place, with one entry on an axis if that is enough.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ode.arrays import Array, Floats
from ode.schema.arithmetic import OPERATIONS
from ode.tables.graph import Graph
from ode.tables.program import EVERY_GROUP, Program
from ode.tables.strata import Strata

_RAMP = 1e-6  # as a share of what is compared


def _below(left: Any, right: Any) -> Any:
    """Say whether one count is below another, by a steep ramp from where they are equal.

    A rate that switches at a threshold can hold the ODE there. With a true jump, the solver would stall.
    """
    gap = right - left
    share = gap / (_RAMP * np.maximum(abs(np.real(left)), abs(np.real(right))) + 1e-300)
    return np.where(np.real(share) >= 1, 1.0, np.where(np.real(gap) <= 0, 0.0, share))


_ON_COUNTS: dict[str, Any] = OPERATIONS | {"<": _below, "<=": lambda left, right: 1 - _below(right, left)}


class Live:
    """Evaluates a program.

    Attributes:
        program: What it evaluates.
        graph: The states that the program reads.
        reads: The registers that are read from the counts.
        steps: Those that are worked out from other registers.
    """

    def __init__(self, program: Program, graph: Graph, strata: Strata) -> None:
        self.program, self.graph, self._shape = program, graph, strata.shape
        kinds = [operation.kind for operation in program.operations]
        self.reads = [register for register, kind in enumerate(kinds) if kind in ("read", "total")]
        self._constants = [register for register, kind in enumerate(kinds) if kind == "constant"]
        self._time = [register for register, kind in enumerate(kinds) if kind == "time"]
        self.steps = [register for register, kind in enumerate(kinds) if kind in OPERATIONS]

    def read(self, counts: Array) -> dict[int, Array]:
        """Return the `reads`, by register, from counts by cell and state. Nobody counts as less than none."""
        by_group, found = counts.reshape(*counts.shape[:-2], *self._shape, -1), {}
        for register in self.reads:
            kind, (first, end, group) = self.program.operations[register]
            value = by_group[..., first] if end == first + 1 else by_group[..., first:end].sum(axis=-1)
            if self._shape[0] > 1:
                every = group == EVERY_GROUP
                value = value.sum(axis=-2, keepdims=True) if every else value[..., group : group + 1, :]
            if kind == "total":
                value = value.sum(axis=-1, keepdims=True)
            found[register] = value * (value.real >= 0) if first < self.graph.people.stop else value
        return found

    def registers(
        self, constants: Floats, reads: Mapping[int, Any], time: Any, only: Iterable[int] | None = None
    ) -> list[Any]:
        """Return every register's value, or `only` those of some steps, given constants by cell."""
        operations, inputs = self.program.operations, self.program.inputs
        values: list[Any] = [None] * len(operations)
        for register in self._constants:
            values[register] = constants[..., operations[register].arguments[0]]
        for register in self._time:
            values[register] = time
        for register, value in reads.items():
            values[register] = value
        with np.errstate(all="ignore"):
            for register in self.steps if only is None else only:
                kind, arguments = operations[register]
                operation = (_ON_COUNTS if inputs[register].states else OPERATIONS)[kind]
                values[register] = operation(*[values[argument] for argument in arguments])
        return values

    def outputs(
        self, constants: Floats, reads: Mapping[int, Any], time: Any, batch: tuple[int, ...]
    ) -> Array:
        """Return the outputs, by these batch axes, cell and output. `time` is one, or has those axes."""
        when = time[..., None, None] if isinstance(time, np.ndarray) else time
        values = self.registers(constants.reshape(*constants.shape[:-2], *self._shape, -1), reads, when)
        kind = np.result_type(float, *reads.values())
        found = np.empty((*batch, *self._shape, len(self.program.outputs)), kind)
        for output, register in enumerate(self.program.outputs):
            found[..., output] = values[register]
        return found.reshape(*batch, self._shape[0] * self._shape[1], -1)

    def at(self, constants: Floats, counts: Array, time: Any) -> Array:
        """Return the outputs, given the people and the environment by cell and state."""
        return self.outputs(constants, self.read(counts), time, counts.shape[:-2])
