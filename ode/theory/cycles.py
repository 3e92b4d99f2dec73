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
from ode.tables.rates import Rates
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.slopes import Linear, linearised

_YEAR = 365.0
_MOMENTS = 731  # at which rates that follow `t` are read


def periods_of(scenario: Scenario) -> list[float]:
    """Return the periods of the rates. One that goes round with `t` is taken to do so in 365 days."""
    program = tables_of(scenario).program
    steps = zip(program.operations, program.inputs, strict=True)
    periods = [_YEAR] * any(step.kind in ("sin", "cos", "mod") and inputs.time for step, inputs in steps)
    return (
        periods
        + [season.period for season in scenario.seasons]
        + [x.every for x in scenario.changes if x.every]
    )


def year_of_rates(scenario: Scenario) -> tuple[Tables, list[tuple[Rates, float]]]:
    """Return the scenario's tables without its one-off policies, and rates with their shares of the time.

    The span starts once all repeats have, and is a whole number of the longest period.
    """
    program, repeating = tables_of(scenario).program, [change for change in scenario.changes if change.every]
    if not (periods := periods_of(scenario)):
        raise Undefined("no rate has seasons or repeats.")
    first = max((change.day for change in repeating), default=0.0)
    last = first + max(periods) * max(round(_YEAR / max(periods)), 1)
    if last > MAX_DAYS:
        raise Undefined(f"the cycle does not end within {MAX_DAYS:,} days.")
    lasting = [x for x in scenario.changes if x.every or not (x.day or x.until or x.ramp)]
    series = [{"parameter": x.parameter, "values": x.values[:1] * math.ceil(last)} for x in scenario.series]
    with quietly():
        tables = tables_of(
            scenario.replace(days=math.ceil(last), changes=lasting, series=series, triggers=())
        )
    cuts = np.linspace(first, last, _MOMENTS if program.timed else 2)
    cuts = np.union1d(cuts, np.clip(tables.breaks, first, last))
    pieces = itertools.pairwise(cuts.tolist())
    return tables, [(tables.rates((a + b) / 2).at((a + b) / 2), (b - a) / (last - first)) for a, b in pieces]


def mean_linear(tables: Tables, cycle: list[tuple[Rates, float]], counts: Floats) -> Linear:
    """Return the mean of the live arithmetic at some counts, given each of some rates' share of the time."""
    each = ([share * part for part in linearised(tables, rates, counts)] for rates, share in cycle)
    return Linear(*functools.reduce(lambda total, more: list(map(np.add, total, more)), each))


def mean_rates(cycle: list[tuple[Rates, float]]) -> Rates:
    """Return the mean of some rates, given each one's share of the time."""
    names = ("rate", "weight", "constants", "share")
    means: dict[str, Any] = {
        name: sum(share * getattr(rates, name) for rates, share in cycle) for name in names
    }
    return dataclasses.replace(cycle[0][0], **means)
