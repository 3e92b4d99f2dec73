"""The error for a live rate that cannot be used, in the same words on every engine."""

import math

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, quoted
from ode.schema.formulas import title
from ode.schema.limits import MAX_ENVIRONMENT_VALUE, MAX_POPULATION, MAX_RATE
from ode.tables.rates import Rates
from ode.tables.tables import Tables


def allowed_factors(tables: Tables, rates: Rates, present: float = 1) -> Floats:
    """Return the least and the most that each output may be, by cell and output.

    A rate that should come to rest at zero may round to just under it, and then counts as zero. For an
    inflow, that goes by the population, or by those `present` if they are more.
    """
    graph, program = tables.graph, tables.program
    bounds = np.full((2, tables.strata.cells, len(program.outputs)), MAX_ENVIRONMENT_VALUE)
    bounds[0] *= -1
    for flow in program.plain_factor:
        own = graph.flow == flow
        people = (graph.source[own] == graph.outside).any() and not graph.per[own].any()
        least, most = (
            (-1e-9 * max(tables.scenario.population, present, 1), MAX_POPULATION)
            if people
            else (-1e-9, MAX_RATE)
        )
        plain = np.maximum((rates.rate / graph.speed)[:, own].max(axis=1, initial=0), 1e-290)
        bounds[:, :, program.output_of[flow]] = least / plain, most / plain
    return bounds


def unusable(
    tables: Tables,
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
    scenario, graph, program, strata = tables.scenario, tables.graph, tables.program, tables.strata
    (group, place), named = divmod(cell, len(strata.places)), program.reads[output].copy()
    remedy = "Look for a division by zero, a log or a root of too little, or growth without bound."
    if output < program.rates:
        transfer = scenario.transfers[flow := int((program.output_of == output).argmax())]
        value *= (rates.rate / graph.speed)[cell, graph.flow == flow].max()
        what, named = f"{title(transfer)}: its rate {quoted(transfer.rate)}", named | graph.flow_source[flow]
        where = f" in group {quoted(strata.groups[group])}" * (len(strata.groups) > 1)
    else:
        name, variable = list(scenario.environment.items())[output - program.rates]
        what, where = f"environment {quoted(name)}: its change {quoted(variable.change)}", ""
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
    return InputError(f"{what} {problem} on day {round(time, 2):g}{where}, when {numbers}. {remedy}")
