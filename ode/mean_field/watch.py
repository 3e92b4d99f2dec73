"""Looking out for live rates that cannot be used, while the ODE is solved.

A solver also tries states that are off the path, where a sound rate may be negative. So an unusable value
counts as zero for the moment, and only its time is noted. The path itself is looked at afterwards.
"""

from collections.abc import Callable

import numpy as np

from ode.arrays import Array, Bools, Floats
from ode.errors import InputError
from ode.mean_field.equations import Field
from ode.tables.faults import allowed_factors, unusable
from ode.tables.rates import INSIDE, Rates
from ode.tables.tables import Tables

_SOMEONE = 1e-9  # people
_MOST_NOTED = 200
_SUSPICIOUS = 1e-4  # as a share of the most that a rate may be


class Watch:
    """Gives the program's outputs to the solver.

    Args:
        tables: The scenario.
        field: Its equations.
        rates: Those in force.
        span: When the solver starts and ends; or `None`, if `t` stands still.

    Attributes:
        latest: The time, from the start, that the solver last asked about.
    """

    def __init__(self, tables: Tables, field: Field, rates: Rates, span: tuple[float, float] | None) -> None:
        self._tables, self._field, self._rates, self._span = tables, field, rates, span
        self._noted: list[float] = []
        self._last: tuple[Floats, Floats] | None = None
        self.latest = 0.0
        if tables.program.outputs:
            self._least, self._most = rates.derived.once("allowed", lambda: allowed_factors(tables, rates))

    def outputs(self, people: Floats, elapsed: float) -> Floats | None:
        """Return the outputs for the people by class, cell and state, some time after the start."""
        if not self._tables.program.outputs:
            return None
        found = self._unchecked(people, elapsed)
        if np.isfinite(people).all():
            self.latest, self._last = elapsed, (people.copy(), found)
        if ((found >= self._least) & (found <= self._most)).all():
            return found
        if len(self._noted) < _MOST_NOTED and self._faults(people, found).any():
            self._noted.append(elapsed)
        return np.where(np.isfinite(found), np.minimum(found, 2 * np.minimum(self._most, 1e300)), 0)

    def verify(self, solve: Callable[[Floats], Floats], before: float) -> None:
        """Raise the error for the first noted time at which the path, which `solve` gives, is at fault."""
        if not self._noted:
            return
        later = min(self._noted) + (before - min(self._noted)) * np.geomspace(1e-9, 1, 40)
        times = np.unique(np.clip([*self._noted, *later], 0, before))
        path: Array = np.zeros(0)
        while len(path) < len(times):
            try:
                path = solve(np.maximum(times, 1e-12))
            except InputError:
                times = times[: len(times) // 2]
        for elapsed, state in zip(times, path, strict=True):
            people = state[..., self._tables.graph.real]
            if error := self._error(people, self._unchecked(people, elapsed), elapsed):
                raise error

    def reason_for_failure(self) -> InputError | None:
        """Return the error for a rate that was out of bounds, or nearly, when the solver gave up."""
        if self._last is None:
            return None
        people, found = self._last
        soaring = abs(found) > _SUSPICIOUS * self._most
        first = self._tables.program.rates
        environment = people.sum(axis=0)[:, self._tables.graph.environment]
        soaring[:, first:] |= abs(found[:, first:]) > 1e6 * np.maximum(abs(environment), 1)
        return self._error(people, found, self.latest, soaring) or self._jump(people)

    def _jump(self, people: Floats) -> InputError | None:
        """Return the error for a rate that jumps at the very counts where the solver gave up."""
        program, time = self._tables.program, self._time(self.latest)
        nudges = 1e-6 * np.eye(people.shape[-1])[:, None, None]
        less, more = (self._unchecked(people * x, self.latest) for x in (1 - nudges, 1 + nudges))
        can_jump = [program.inputs[register].jumps for register in program.outputs]
        if not (abs(more - less) > 0.01 * abs(more))[..., can_jump].any():
            return None
        return InputError(
            f"on day {time:.4g}, a rate jumps to and fro with the counts, which the ODE cannot follow. "
            "Write its threshold as a plain comparison with a number other than 0, as in ifelse(I > 100, …)."
        )

    def _unchecked(self, people: Floats, elapsed: float) -> Floats:
        return np.asarray(self._field.outputs(self._rates, people, self._time(elapsed)))

    def _time(self, elapsed: float) -> float:
        if self._span is None:
            return self._rates.time
        return min(self._span[0] + max(elapsed, INSIDE), self._span[1] - INSIDE)

    def _faults(self, people: Floats, found: Floats, also: Bools | bool = False) -> Bools:
        """Return, by cell and output, whether it is out of bounds while someone faces it."""
        program, graph = self._tables.program, self._tables.graph
        outputs = program.output_of[graph.flow][:, None] == np.arange(len(program.outputs))
        faced = (self._field.facing(people).sum(axis=0) > _SOMEONE) | outputs @ program.always_matter
        matters = (faced & (self._rates.rate > 0)) @ outputs
        matters[: len(self._tables.strata.places), program.rates :] = True
        least, most = allowed_factors(self._tables, self._rates, people[..., graph.people].sum())
        return np.asarray(matters & (also | ~((found >= least) & (found <= most))))

    def _error(
        self, people: Floats, found: Floats, elapsed: float, also: Bools | bool = False
    ) -> InputError | None:
        faults = self._faults(people, found, also)
        if not faults.any():
            return None
        cell, output = np.argwhere(faults)[0].tolist()
        value, time = float(found[cell, output]), self._time(elapsed)
        return unusable(self._tables, self._rates, output, cell, value, time, people.sum(axis=0))
