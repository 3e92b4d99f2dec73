"""Solving a scenario's ODE."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, located, require_known, warn
from ode.mean_field.accuracy import omissions
from ode.mean_field.cliques.closure import closures_of
from ode.mean_field.engines import MeanField, Restarting
from ode.mean_field.integration import TOLERANCE
from ode.mean_field.layered import Layered
from ode.results.result import Batch, Result
from ode.scenario.scenario import Scenario, label, tables_of
from ode.tables.course import Course
from ode.tables.distributions import classes
from ode.tables.tables import Tables

_PEAK_SAMPLES_A_DAY = 100
# The fresh starts of LSODA that take as long as loading the compiler; and the same, if it is solved again.
_WORTH_COMPILING, _WORTH_COMPILING_IF_REPEATED = 700, 20
_LARGEST_COMPILED = 1500  # numbers in a state, or in its moves


def mean_field(
    tables: Tables, whole: bool, tolerance: float = TOLERANCE, repeated: bool = False, even: bool = False
) -> MeanField:
    """Return a scenario's ODE, ready to run. `repeated` is as one of many; `even` mixes all layers evenly."""
    if not even and closures_of(tables):
        return Layered(tables, whole, tolerance)
    starts = tables.days if tables.steered else len(tables.breaks)
    slots = len(classes(tables.individuals.susceptibility)[0]) * tables.strata.cells
    if (
        starts >= (_WORTH_COMPILING_IF_REPEATED if repeated else _WORTH_COMPILING)
        and len(tables.graph.from_state) > 0
        and slots * max(tables.columns, len(tables.graph.from_state)) <= _LARGEST_COMPILED
        and not tables.program.outputs
    ):
        return Restarting(tables, whole, tolerance)
    return MeanField(tables, whole, tolerance)


def daily_record(
    scenario: Scenario,
    whole: bool = False,
    tolerance: float = TOLERANCE,
    repeated: bool = False,
    even: bool = False,
    by_cell: bool = False,
) -> Floats:
    """Return the ODE by day, cell and variable, with no tables around it. By default, all are one cell."""
    tables = tables_of(scenario)
    with located(label(scenario)):
        engine = mean_field(tables, whole, tolerance, repeated, even)
        return tables.by_variable(Course(tables, engine, None, by_cell=by_cell).run_ahead())


def daily_totals(scenario: Scenario, **options: Any) -> Floats:
    """Return `daily_record` by day and variable, for the whole population."""
    return np.asarray(daily_record(scenario, **options).sum(axis=1))


def solve(scenario: Scenario, *, whole_people: bool = False) -> Result:
    """Solve a scenario's ODE, and return its compartments and flows for each day.

    Args:
        scenario: The model.
        whole_people: Start from the same rounded numbers of people as the agents.
    """
    require_ode(scenario)
    return ode_result(scenario, whole_people)


def require_ode(scenario: Scenario) -> None:
    """Refuse a scenario that has no ODE, and warn of whatever its ODE leaves out."""
    if (tracing := tables_of(scenario).tracing) and tracing.flows:
        raise InputError(
            f"{label(scenario)}: the ODE cannot trace contacts, as it does not know who infected whom. "
            "To simulate it, use the events or mesa engine. To solve or fit it, remove [tracing]."
        )
    for note in omissions(tables_of(scenario)):
        warn(note.code, note)


def ode_result(scenario: Scenario, whole: bool) -> Result:
    """Solve as much of a scenario as has an ODE. The caller reports the `omissions`."""
    tables = tables_of(scenario)
    with located(label(scenario)):
        record = Course(tables, mean_field(tables, whole), None).run()
    return Result(scenario, "ode", [Batch.of_run(tables, record)])


class Peak(NamedTuple):
    """When a compartment is at its extreme, and how many people it then holds."""

    day: float
    people: float


def peak(scenario: Scenario, compartment: str, *, after: float = 0, lowest: bool = False) -> Peak:
    """Return a compartment's highest (or lowest) point in the ODE from day `after`, to 0.01 day.

    Args:
        scenario: The model.
        compartment: Its name.
        after: The first day to look at.
        lowest: Find the lowest point in place of the highest.

    Returns:
        Its `day`, and the `people` then in the compartment.
    """
    require_known("compartment", [compartment], tables_of(scenario).graph.names)
    if not 0 <= after < scenario.days:
        raise InputError(f"after must be a day from 0 to before {scenario.days}, not {after}.")
    tables, sign = tables_of(scenario), -1 if lowest else 1
    states = np.flatnonzero(tables.graph.within([compartment]))
    daily = solve(scenario).mean[compartment].to_numpy()
    # It lies within a day of the best whole day, or else between `after` and the first of those.
    day = math.ceil(after) + int(np.argmax(sign * daily[math.ceil(after) :]))
    course = Course(tables, engine := mean_field(tables, whole=False), None, by_cell=False)
    course.run(until=int(after))
    seen = [Peak(float(day), float(daily[day]))]
    for today in range(int(after), min(day + 1, scenario.days)):
        course.begin_day(today)
        samples = _PEAK_SAMPLES_A_DAY if today >= day - 1 or today == int(after) else 1
        times = [round(today + part / samples, 2) for part in range(samples + 1)]
        times = sorted({max(after, today), *(time for time in times if time > after + 1e-9)})
        for start, end in itertools.pairwise([today, *times]):
            if end > start:
                course.advance(start, end)
            seen.append(Peak(float(end), float(engine.census()[:, states].sum())))
    return max(seen, key=lambda found: sign * found.people)
