"""Futures: draws of the coming reports. Which reports those are, their quantiles, and how a fit draws them.

A future has three kinds of noise: in the parameters, in the epidemic and in the reporting.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.seeds import streams
from abm.stepping.counts import Counts
from abm.stepping.draws import new_streams
from abm.stepping.paths import steps_a_day
from abm.support import obstacle
from ode.arrays import Floats
from ode.errors import InputError, quietly, warn, whole_number
from ode.fitting.fit import Fit, solution_of
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.fitting.solution import Solution
from ode.machine.parallel import ordered_map, worker_count
from ode.machine.progress import announcing
from ode.mean_field.solver import mean_field
from ode.scenario.scenario import tables_of
from ode.tables.course import Course

HUB_QUANTILES = {"q01": 0.01, "q025": 0.025, **{f"q{x:02}": x / 100 for x in range(5, 100, 5)}}
HUB_QUANTILES |= {"q975": 0.975, "q99": 0.99}
QUANTILES = {name: HUB_QUANTILES[name] for name in "q025 q05 q10 q25 q50 q75 q90 q95 q975".split()}  # noqa: SIM905
DEFAULT_REPLICATES = 200
_MOST_DRAWS = 200
_WORTH_WORKERS = 1000
_FUTURES_A_TASK = 25


class Futures(NamedTuple):
    """Draws of some series' coming reports, by draw and report, and their means."""

    draws: Floats
    means: Floats


def coming_reports(problem: Problem, horizon: int) -> list[Observed]:
    """Return each series' reports in so many days after the last of all."""
    last = problem.last_day + whole_number("the horizon", horizon, 1, 3650)
    wanted = [problem.later(series, last) for series in problem.observed]
    for series, coming in zip(problem.observed, wanted, strict=True):
        if series in problem.continued and not len(coming.days):
            raise too_short(problem, series)
    return wanted


def too_short(problem: Problem, series: Observed) -> InputError:
    """Return the error for a horizon that holds no report."""
    spacing = series.spacing(problem.start)
    return InputError(
        f"{series.variable} is reported every {spacing}. Use a horizon of at least {spacing.longest} days."
    )


def quantile_table(
    problem: Problem, wanted: Sequence[Observed], futures: Futures, quantiles: Mapping[str, float]
) -> pd.DataFrame:
    """Return a row for each report."""
    days = np.concatenate([series.days for series in wanted])
    columns = {
        "date": problem.date(days),
        "day": days,
        "variable": [series.variable for series in wanted for _ in series.days],
        "mean": futures.means,
    }
    values = np.quantile(futures.draws, list(quantiles.values()), axis=0)
    return pd.DataFrame(columns | dict(zip(quantiles, values, strict=True)))


def _one_future(
    found: Solution, wanted: Sequence[Observed], days: int, steps: int | None, rng: np.random.Generator
) -> Floats:
    """Follow the ODE to the last report, which the data pin down, and let chance take over from there."""
    problem = found.problem
    for _ in range(_MOST_DRAWS):
        position, scatters = found.draw(rng)
        try:
            tables = tables_of(problem.scenario(position, days))
            engine = mean_field(tables, whole=False, tolerance=1e-7, repeated=True)
            course = Course(tables, engine, None)
            course.run(until=problem.last_day)
            if steps:
                people = engine.census().copy()
                whole = people[:, tables.graph.people]
                whole[:] = np.floor(whole + rng.random(whole.shape))
                course.hand_over(Counts(tables, steps, new_streams(rng), people), rng)
            record = tables.by_variable(course.run(problem.last_day))
        except InputError:  # the draw fell where the parameters make no valid scenario
            continue
        parts = zip(problem.reportings(position, scatters, wanted), wanted, strict=True)
        return np.concatenate([how.draw(rng, how.mean(series.read(record))) for how, series in parts])
    raise InputError("the estimates are too uncertain to forecast from. Estimate fewer, or give them ranges.")


def fitted_futures(
    fitted: Fit,
    wanted: Sequence[Observed],
    replicates: int | None,
    seed: int,
    step: float | None,
    workers: int | None,
) -> Futures:
    """Draw these reports."""
    count = whole_number("replicates", DEFAULT_REPLICATES if replicates is None else replicates, 2, 100_000)
    steps: int | None = steps_a_day(step)
    if reason := obstacle(fitted.scenario, "counts"):
        text = f"the forecast leaves out the epidemic's own noise, as the counts engine {reason}."
        warn("no-epidemic-noise", text)
        steps = None
    found = solution_of(fitted)
    days = max(int(series.days.max(initial=found.problem.last_day + 1)) for series in wanted)
    with quietly():  # only its errors are news
        fitted.scenario.replace(days=days)

    def batch(first: int) -> list[Floats]:
        seeds = (streams(seed, replicate, 2) for replicate in range(count)[first : first + _FUTURES_A_TASK])
        return [_one_future(found, wanted, days, steps, np.random.default_rng(each)) for each in seeds]

    tasks = ((first,) for first in range(0, count, _FUTURES_A_TASK))
    with announcing(f"Drawing {count:,} futures"):
        draws = np.vstack(list(ordered_map(batch, tasks, worker_count(workers, count > _WORTH_WORKERS))))
    return Futures(draws, draws.mean(axis=0))
