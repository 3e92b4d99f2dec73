"""Running a scenario over many values of its parameters."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd

from abm.ensembles.plan import Options, Plan
from ode.arrays import Floats
from ode.errors import InputError, located, quoted
from ode.files.grids import Grid
from ode.scenario.scenario import Scenario

MAX_POINTS = 100_000
MEASURES = ("final", "peak", "peak_day")
Points: TypeAlias = Mapping[str, Sequence[float]] | pd.DataFrame


def outcomes(scenario: Scenario, totals: Floats) -> Floats:
    """Return the `MEASURES`, by run and variable. A flow's `final` is its total over the run."""
    is_flow = np.arange(totals.shape[2]) >= len(scenario.compartments)
    return np.stack(
        [np.where(is_flow, totals.sum(axis=1), totals[:, -1]), totals.max(axis=1), totals.argmax(axis=1)]
    )


def point_table(points: Points) -> pd.DataFrame:
    """Return a table with a row for each point, given that table or the axes of a grid."""
    size = (
        len(points)
        if isinstance(points, pd.DataFrame)
        else math.prod(np.size(axis) for axis in points.values())
    )
    if size > MAX_POINTS:
        raise InputError(f"{size:,} points are over the limit of {MAX_POINTS:,}. Use a coarser grid.")
    if not isinstance(points, pd.DataFrame):
        points = pd.DataFrame(itertools.product(*map(np.atleast_1d, points.values())), columns=list(points))
    if points.empty or points.columns.has_duplicates:
        raise InputError("a sweep needs at least one parameter, each named once, and at least one value.")
    for name in set(points.columns) & {"point", "replicate", "variable", *MEASURES}:
        raise InputError(f"a sweep's table has a column {quoted(name)} of its own. Rename that parameter.")
    return points.reset_index(drop=True)


def read_points(path: Path) -> pd.DataFrame:
    """Return the points in a file with a column for each parameter."""
    with located(str(path)):
        grid = Grid.read(path)
        if len(grid.header) != grid.width:
            raise InputError("the table needs a header that names a parameter over each column of numbers.")
        return pd.DataFrame(grid.numbers(range(grid.width)), columns=grid.header)


def plan_sweep(scenario: Scenario, table: pd.DataFrame, options: Options) -> Plan:
    """Check every point before any is run, and return the plan."""
    variants = []
    for values in table.to_dict("records"):
        with located(f"at {', '.join(f'{name} = {value}' for name, value in values.items())}"):
            base = (
                scenario.replace(population=values.pop("population")) if "population" in values else scenario
            )
            variants.append(base.with_parameters(**values) if values else base)
    return Plan(variants, options, metered=False)


def sweep_pieces(scenario: Scenario, table: pd.DataFrame, plan: Plan) -> Iterator[pd.DataFrame]:
    """Yield a sweep's table in pieces, as the work is done."""
    rows, variables = table.to_dict("records"), scenario.variables
    for point, runs, batch in plan.batches():
        measured = dict(
            zip(MEASURES, outcomes(scenario, batch.totals).reshape(len(MEASURES), -1), strict=True)
        )
        keys = {"replicate": np.repeat(runs, len(variables)), "variable": variables * len(runs)}
        yield pd.DataFrame({"point": point, **rows[point], **keys, **measured}).astype({"peak_day": int})


def sweep(scenario: Scenario, points: Points, **options: Unpack[Options]) -> pd.DataFrame:
    """Run every point `replicates` times, and return one tidy table.

    Args:
        scenario: The model.
        points: A dict of values for each parameter, for every combination of them; or a table with a
            row for each point. `population` can be varied too.
        **options: See `Options`.

    Returns:
        The columns `point`, the parameters, `replicate`, `variable`, `final`, `peak` and `peak_day`. For
        a flow, `final` is its total. The table's `attrs` hold the `engine`, `seed` and `step`.
    """
    plan = plan_sweep(scenario, table := point_table(points), options)
    result = pd.concat(sweep_pieces(scenario, table, plan), ignore_index=True)
    result.attrs.update(engine=plan.engine, seed=plan.seed, step=plan.step)
    return result
