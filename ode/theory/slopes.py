"""Live rates as early spread sees them: so much for each infected person, or unit of a reservoir.

Where there is no infection, that is the slope at zero. Where there is some, it is what each adds on average,
so that `rate = "beta * I / (K + I)"` has the Rt of the same model written with a `contact`.
"""

from typing import NamedTuple

import numpy as np

from ode.arrays import Array, Bools, Floats
from ode.errors import quoted
from ode.tables.rates import Rates
from ode.tables.tables import Tables
from ode.theory import Undefined

_TINY = np.array([1e-50, 1e-100])[:, None, None]  # two amounts, to tell a limit from a power
_FEW = np.array([1.0, 2.0])[:, None, None]
_IMAGINARY = 1e-20
_SOME = 1e-6


class Linear(NamedTuple):
    """The live arithmetic at some counts. A read is one of `infected_reads`."""

    rate: Floats  # by cell and transition, with its live factor
    entering: Floats  # by cell, transition and read: the rate of an infection or inflow, for each unit read
    environment: Floats  # by place, variable and read: the same for its change


def infected_reads(tables: Tables) -> list[int]:
    """Return the registers that read an infected compartment or variable."""
    return [x for x in tables.live.reads if tables.roles.infected[tables.program.operations[x].arguments[0]]]


@np.errstate(all="ignore")
def linearised(tables: Tables, rates: Rates, counts: Floats) -> Linear:
    """Return the live arithmetic, given the people by cell and state."""
    if not tables.program.outputs:
        return Linear(rates.rate, np.zeros(0), np.zeros(0))
    graph, program, roles, places = tables.graph, tables.program, tables.roles, len(tables.strata.places)
    probe, infected = _Probe(tables, rates, counts), graph.with_ends(roles.infected)
    rate, entering = rates.rate.copy(), np.zeros((*rates.rate.shape, len(probe.reads)))
    inhabited = counts[:, graph.people].any(axis=1)
    for transition in np.flatnonzero(program.output_of[graph.flow] >= 0):
        flow, source, parents = graph.flow[transition], graph.from_state[transition], graph.per[transition]
        matters, name = rates.rate[:, transition] > 0, tables.graph.flow_names[flow]
        output, by_contact = program.output_of[flow], graph.contact[transition] >= 0 and roles.infection[flow]
        if infected[source] or by_contact or (parents & roles.infected).any():
            rate[:, transition] *= probe.limit(output, matters & inhabited, name)
        elif infected[graph.to_state[transition]]:
            matters &= counts[:, source] > 0 if source != graph.outside else True
            drivers = roles.drivers[flow] if not parents.any() else roles.infected
            slopes = np.maximum(probe.slopes(output, drivers, matters, name), 0)
            entering[:, transition] = rates.rate[:, [transition]] * probe.rescaled(output, drivers, slopes)
    environment = np.zeros((places, len(tables.scenario.environment), len(probe.reads)))
    for number, name in enumerate(tables.scenario.environment):
        if roles.infected[graph.environment][number]:
            slopes = probe.slopes(
                program.rates + number, roles.infected, np.arange(len(counts)) < places, name
            )
            environment[:, number] = slopes[:places]
    return Linear(rate, entering, environment)


class _Probe:
    """Tries the program at some counts, with other amounts of infection."""

    def __init__(self, tables: Tables, rates: Rates, counts: Floats) -> None:
        self._tables, self._rates, self.reads = tables, rates, infected_reads(tables)
        self._now = tables.live.read(counts)
        self._state = {x: tables.program.operations[x].arguments[0] for x in self.reads}
        self._amounts = np.zeros((len(counts), len(self.reads)))
        for column, register in enumerate(self.reads):
            self._amounts[:, column] = np.broadcast_to(self._now[register], tables.strata.shape).ravel()

    def _output(self, output: int, changed: dict[int, Array]) -> Array:
        """Return an output for each of the two tiny amounts, and by cell."""
        reads = self._now | changed
        return self._tables.live.outputs(self._rates.constants, reads, self._rates.time, (2,))[..., output]

    def _without(self, drivers: Bools) -> dict[int, Array]:
        return {x: 0 * self._now[x] for x in self.reads if drivers[self._state[x]]}

    def limit(self, output: int, matters: Bools, name: str) -> Floats:
        """Return an output by cell. Where nobody is infected, that is its limit.

        But a guard against dividing by zero, as in `x / max(I, 1)`, gives a value there that no case ever
        meets.
        """
        tried = self._output(output, {x: np.maximum(self._now[x], _TINY) for x in self.reads})
        limit = _settled(tried, matters, f"the rate of {quoted(name)}")
        few = {x: np.where(self._now[x] < 1, _FEW, self._now[x]) for x in self.reads}
        one, two = self._output(output, few)
        guarded = matters & (limit <= 1e-3 * one) & (abs(two - one) < 1e-3 * one)
        return np.maximum(np.where(guarded, one, limit), 0)

    def slopes(self, output: int, drivers: Bools, matters: Bools, name: str) -> Floats:
        """Return, by cell and read, what each unit adds to an output, without the other drivers."""
        without, slopes = self._without(drivers), np.zeros(self._amounts.shape)
        base = np.nan_to_num(self._output(output, without), posinf=0)
        for column, register in enumerate(self.reads):
            if self._tables.program.reads[output, self._state[register]]:
                nudged = np.maximum(self._now[register], _TINY) * (1 + 1j * _IMAGINARY)
                tried, amount = self._output(output, without | {register: nudged}), self._amounts[:, column]
                unit, rise = np.maximum(amount, _TINY[:, 0]), tried.real - base
                jumps = (amount <= 0) & (abs(rise) > 1e-30 + 1e-9 * abs(base))
                found = np.where((amount > _SOME) | jumps, rise, tried.imag / _IMAGINARY) / unit
                counts = matters & (drivers[self._state[register]] | (amount <= 0))
                slopes[:, column] = _settled(found, counts, f"the slope of {quoted(name)}")
        return slopes

    def rescaled(self, output: int, drivers: Bools, slopes: Floats) -> Floats:
        """Return the slopes, times the factor with which they add up to what all the drivers do together."""
        base = np.nan_to_num(self._output(output, self._without(drivers))[0], posinf=0)
        rise, summed = np.nan_to_num(self._output(output, {})[0]) - base, (slopes * self._amounts).sum(axis=1)
        some = (summed > 0) & (self._amounts * (slopes > 0) > _SOME).any(axis=1)
        factor = np.where(some, np.maximum(rise, 0) / np.where(some, summed, 1), 1)
        return np.asarray(slopes * factor[:, None])


def _settled(tried: Floats, matters: Bools, what: str) -> Floats:
    """Return the limit, by cell, that the values at the two tiny amounts point to."""
    larger, smaller = np.where(matters, tried, 0)
    if not (np.isfinite(smaller) & (abs(smaller) <= 1.001 * abs(larger))).all():
        raise Undefined(f"{what} is infinite, or has no value, where nobody is infected.")
    return np.where(abs(smaller) < 0.999 * abs(larger), 0, smaller)
