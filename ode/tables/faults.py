"""Errors for runs that cannot go on, in the same words for the ODE and every engine."""

import math

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, quoted
from ode.schema.limits import MAX_ENVIRONMENT_VALUE, MAX_POPULATION, MAX_RATE
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates


def allowed_factors(numeric: NumericModel, rates: Rates, present: float = 1) -> Floats:
    """Return the least and the most that each output may be, by cell and output.

    A rate that should come to rest at zero may round to just under it, and then counts as zero. For an
    inflow, that goes by the population, or by those `present` if they are more.
    """
    graph, program = numeric.graph, numeric.program
    bounds = np.full((2, numeric.strata.cells, len(program.outputs)), MAX_ENVIRONMENT_VALUE)
    bounds[0] *= -1
    for flow in program.plain_factor:
        own = graph.flow == flow
        people = (graph.from_state[own] == graph.outside).any() and not graph.per[own].any()
        least = -1e-9 * (max(numeric.population, present, 1) if people else 1)
        most = MAX_POPULATION if people else MAX_RATE
        plain = np.maximum((rates.rate / graph.speed)[:, own].max(axis=1, initial=0), 1e-290)
        bounds[:, :, program.output_of[flow]] = least / plain, most / plain
    return bounds


def unusable(
    numeric: NumericModel,
    rates: Rates,
    output: int,
    cell: int,
    value: float,
    time: float,
    counts: Floats,
    limit: str = "",
) -> InputError:
    """Return the error for an output's value in a cell, given the people by cell and state.

    With `limit`, the value is only too large for an engine, which that sentence says.
    """
    graph, program, strata = numeric.graph, numeric.program, numeric.strata
    (group, place), named = divmod(cell, len(strata.places)), program.reads[output].copy()
    remedy = "Look for a division by zero, a log or a root of too little, or growth without bound."
    where = ""
    if output < program.rates:
        flow = int((program.output_of == output).argmax())
        value *= (rates.rate / graph.speed)[cell, graph.flow == flow].max()
        named |= graph.flow_source[flow]
        where = f" in group {quoted(strata.groups[group])}" * (len(strata.groups) > 1)
    if limit:
        problem, remedy = f"reaches {value:.3g}", limit
    elif math.isnan(value):
        problem = "is not a number"
    elif value < 0 and output < program.rates:
        problem = f"turns negative ({value:.3g})"
        remedy = 'To stop it at zero, write "max(0, …)". For people to go back, add a flow the other way.'
    else:
        problem = "turns infinite" + f" (it passes {value:.3g})" * math.isfinite(value)
    where += f" in place {quoted(strata.places[place])}" * (len(strata.places) > 1)
    totals = np.bincount(graph.compartment, counts[place :: len(strata.places), graph.real].sum(axis=0))
    shown = sorted(set(graph.compartment[named].tolist())) or range(len(graph.names))
    numbers = ", ".join(f"{graph.names[index]} = {totals[index]:,.7g}" for index in shown[:24])
    what = program.formulas[output]
    return InputError(f"{what} {problem} on day {round(time, 2):g}{where}, when {numbers}. {remedy}")


def runaway(limit: float, remedy: str = "") -> InputError:
    """Return the error for a population that outgrows a limit."""
    return InputError(
        f"runaway growth: the population passes {limit:,.0f} people. Lower the inflow's rate, or run "
        f"fewer days.{remedy}"
    )
