"""The rates over one year, or one longer cycle, of all that repeats in a scenario."""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from ode.arrays import Floats
from ode.errors import quietly
from ode.scenario.scenario import Scenario, tables_of
from ode.schema.limits import MAX_DAYS
from ode.tables.rates import BY_CELL, Rates
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.slopes import Linear, linearised

Cycle = list[tuple[Rates, float]]  # rates, each with its share of the time
_YEAR = 365.0
_MOMENTS = 734  # at which rates that follow `t` are read


def periods_of(scenario: Scenario) -> list[float]:
    """Return the periods of the seasons, the repeating changes, and the `sin`, `cos` and `mod` of `t`."""
    tables = tables_of(scenario)
    constants, counts = tables.rates(0.0).constants[0], dict.fromkeys(tables.live.reads, 1.0)
    values = tables.live.registers(constants, counts, np.arange(3.0))
    periods = [season.period for season in scenario.seasons] + [x.every for x in scenario.changes if x.every]
    for (kind, arguments), inputs in zip(tables.program.operations, tables.program.inputs, strict=True):
        if kind in ("sin", "cos", "mod") and inputs.time:
            turn = np.mean(values[arguments[1]]) if kind == "mod" else math.tau
            first, second = np.diff(np.broadcast_to(values[arguments[0]], 3)).tolist()
            periods += [abs(float(turn) / first)] if first and math.isclose(first, second) and turn else []
    return periods


def year_of_rates(scenario: Scenario) -> tuple[Tables, Cycle]:
    """Return the scenario's tables without its one-off policies, and rates with their shares of the time.

    The span starts once all repeats have, and is a whole number of the longest period.
    """
    program, repeating = tables_of(scenario).program, [change for change in scenario.changes if change.every]
    if not (periods := periods_of(scenario)):
        raise Undefined("no rate has seasons or repeats.")
    first = max((change.day for change in repeating), default=0.0)
    last = first + max(periods) * max(round(_YEAR / max(periods)), 1)
    if (days := math.ceil(last)) > MAX_DAYS:
        raise Undefined(f"the cycle does not end within {MAX_DAYS:,} days.")
    lasting = [x for x in scenario.changes if x.every or not (x.day or x.until or x.ramp)]
    series = [{"parameter": x.parameter, "values": x.values[:1] * days} for x in scenario.series]
    with quietly():
        tables = tables_of(scenario.replace(days=days, changes=lasting, series=series, triggers=()))
    cuts = np.linspace(first, last, _MOMENTS if program.timed else 2)
    cuts = np.union1d(cuts, np.clip(tables.breaks, first, last))
    pieces = itertools.pairwise(cuts.tolist())
    return tables, [(tables.rates((a + b) / 2).at((a + b) / 2), (b - a) / (last - first)) for a, b in pieces]


def mean_linear(tables: Tables, cycle: Cycle, counts: Floats) -> Linear:
    """Return the mean of the live arithmetic at some counts, given each of some rates' share of the time."""
    each = ([share * part for part in linearised(tables, rates, counts)] for rates, share in cycle)
    return Linear(*functools.reduce(lambda total, more: list(map(np.add, total, more)), each))


def mean_rates(cycle: Cycle) -> Rates:
    """Return the mean of some rates, given each one's share of the time."""
    means: Any = {name: sum(share * getattr(rates, name) for rates, share in cycle) for name in BY_CELL}
    return dataclasses.replace(cycle[0][0], **means)
