"""The forecast from a fit."""

import pandas as pd

from abm.forecasting.futures import QUANTILES, coming_reports, fitted_futures, quantile_table
from abm.forecasting.track import Track, parts_of
from abm.seeds import resolve_seed
from ode.errors import InputError, listed, warn
from ode.fitting.fit import Fit, solution_of
from ode.fitting.lateness import falls_by_last_reports
from ode.fitting.problem import Problem


def problem_behind(fitted: object) -> Problem:
    """Return the scenario, the reports and the unknowns that a fit or a track was given."""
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
            "vague-estimates",
            f"the data hardly settle {listed(vague)}, so the forecast's width is rough, and may depend on "
            "their ranges. Fix them, or sample the posterior (--posterior 600).",
        )
    for note in (notes := list(falls_by_last_reports(solution_of(fitted)))):
        warn(note.code, note)
    futures = fitted_futures(fitted, wanted, replicates, seed, step, workers)
    table = quantile_table(problem, wanted, futures, QUANTILES)
    table.attrs |= {"seed": seed, "notes": list(map(str, notes))}
    return table
