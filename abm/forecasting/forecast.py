"""Future reports, with three kinds of noise: in the parameters, in the epidemic and in the reporting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.forecasting.coming import Futures, coming_reports, quantile_table
from abm.forecasting.scores import QUANTILES
from abm.forecasting.track import Track, parts_of
from abm.seeds import resolve_seed, streams
from abm.stepping.counts import Counts
from abm.stepping.draws import new_streams
from abm.stepping.paths import steps_a_day
from abm.support import obstacle
from ode.arrays import Floats
from ode.errors import InputError, listed, quietly, warn, whole_number
from ode.fitting.fit import Fit, solution_of
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.machine.parallel import ordered_map, worker_count
from ode.machine.progress import announcing
from ode.mean_field.solver import mean_field
from ode.scenario.scenario import tables_of
from ode.tables.course import Course

DEFAULT_REPLICATES = 200
_MOST_DRAWS = 200
_WORTH_WORKERS = 1000
_FUTURES_A_TASK = 25


def _one_future(
    fitted: Fit, wanted: Sequence[Observed], steps: int | None, seed: int, replicate: int
) -> Floats:
    """Follow the ODE to the last report, which the data pin down, and let chance take over from there."""
    problem, rng = solution_of(fitted).problem, np.random.default_rng(streams(seed, replicate, 2))
    days = max(int(series.days.max(initial=problem.last_day + 1)) for series in wanted)
    for _ in range(_MOST_DRAWS):
        position, scatters = solution_of(fitted).draw(rng)
        try:
            tables = tables_of(problem.scenario(position, days))
            course = Course(
                tables, engine := mean_field(tables, whole=False, tolerance=1e-7, repeated=True), None
            )
            course.run(until=problem.last_day)
            if steps:
                people = engine.census().copy()
                whole = people[:, tables.graph.people]
                whole[:] = np.floor(whole + rng.random(whole.shape))
                course.hand_over(Counts(tables, steps, new_streams(rng), people), rng)
            totals = tables.by_variable(course.run(problem.last_day).sum(axis=1))
        except InputError:  # the draw fell where the parameters make no valid scenario
            continue
        parts = zip(scatters, problem.shares(position), wanted, strict=True)
        return np.concatenate(
            [scatter.draw(rng, share * series.read(totals)) for scatter, share, series in parts]
        )
    raise InputError("the estimates are too uncertain to forecast from. Estimate fewer, or give them ranges.")


def _futures(
    fitted: Fit, wanted: Sequence[Observed], steps: int | None, seed: int, replicates: range
) -> Floats:
    return np.array([_one_future(fitted, wanted, steps, seed, replicate) for replicate in replicates])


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
        warn(f"the forecast leaves out the epidemic's own noise, as the counts engine {reason}.")
        steps = None
    with quietly():  # only its errors are news
        fitted.scenario.replace(days=max(int(series.days.max(initial=1)) for series in wanted))
    parts = (range(count)[first : first + _FUTURES_A_TASK] for first in range(0, count, _FUTURES_A_TASK))
    work = ((fitted, wanted, steps, seed, part) for part in parts)
    with announcing(f"Drawing {count:,} futures"):
        draws = np.vstack(list(ordered_map(_futures, work, worker_count(workers, count > _WORTH_WORKERS))))
    return Futures(draws, draws.mean(axis=0))


def problem_behind(fitted: object) -> Problem:
    """Return the question that a fit or a track answers."""
    if isinstance(fitted, Track):
        return parts_of(fitted)[0]
    if not isinstance(fitted, Fit):
        raise InputError(
            f"a forecast takes the result of ode.fit or abm.track, not a {type(fitted).__name__}. After "
            "abm.fit, track its scenario."
        )
    return solution_of(fitted).problem


def forecast(
    fitted: Fit,
    horizon: int = 28,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    step: float | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Return `date, day, variable, mean` and quantiles from `q025` to `q975`, for the coming reports.

    Args:
        fitted: From `ode.fit`.
        horizon: The days after the last report. Reports keep their recent spacing, be it days or months.
        replicates: The futures to draw; 200 by default.
        seed: Repeats the result. It is kept in the table's `attrs`.
        step: The step of the `counts` engine, which supplies the epidemic's noise.
        workers: Local processes.
    """
    if isinstance(fitted, Track):
        raise InputError("a track makes its own forecast. Call its method, as in tracked.forecast(28).")
    problem, seed = problem_behind(fitted), resolve_seed(seed)
    wanted = coming_reports(problem, horizon)
    if vague := solution_of(fitted).left_open():
        warn(
            f"the data hardly settle {listed(vague)}, so the forecast's width is rough, and may depend on "
            "their ranges. Fix them, or sample the posterior (--posterior 600)."
        )
    futures = fitted_futures(fitted, wanted, replicates, seed, step, workers)
    table = quantile_table(problem, wanted, futures, QUANTILES)
    table.attrs["seed"] = seed
    return table
