"""A forecast as a table: our own, or in the format of the forecast hubs."""

import numpy as np
import pandas as pd

from abm.forecasting.futures import HUB_QUANTILES, QUANTILES, coming_reports, fitted_futures, quantile_table
from abm.forecasting.track import Track, parts_of
from abm.seeds import resolve_seed
from ode.errors import InputError, listed, quoted, warn
from ode.fitting.fit import Fit, solution_of
from ode.fitting.problem import Problem
from ode.reports.periods import DAILY, WEEKLY

_WEEKS, _SATURDAY = 4, 5
_HUB_FUTURES = 1000  # from a fit, as the outer quantiles need more than usual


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
    futures = fitted_futures(fitted, wanted, replicates, seed, step, workers)
    table = quantile_table(problem, wanted, futures, QUANTILES)
    table.attrs["seed"] = seed
    return table


def require_hub_weeks(problem: Problem) -> None:
    """Refuse a first series that does not lead up to a hub's weeks."""
    series = problem.observed[0]
    spacing, last = series.spacing(problem.start), problem.date(series.days[-1])
    name = quoted(series.variable)
    if spacing != WEEKLY and (spacing != DAILY or series.kind == "size"):
        why = "a compartment, whose days do not add up" if spacing == DAILY else f"reported every {spacing}"
        raise InputError(f"a hub takes weekly counts, but {name} is {why}. Give weekly reports.")
    if last.weekday() != _SATURDAY:
        saturday = last - pd.Timedelta(days=(last.weekday() - _SATURDAY) % 7)
        remedy = (
            f"Stop at one, as with --until {saturday:%Y-%m-%d}."
            if spacing == DAILY
            else "Give weeks from Sunday to Saturday. If they are dated by their Sundays, add --period-start."
        )
        raise InputError(
            f"a hub's weeks end on Saturdays, but the last report of {name} ends on {last:%A %Y-%m-%d}. "
            f"{remedy}"
        )


def hub_forecast(fitted: Track | Fit, target: str, location: str, *, seed: int | None = None) -> pd.DataFrame:
    """Return the next four weeks of the first series, as a hub takes them. Daily reports are added up.

    Args:
        fitted: From `abm.track` or `ode.fit`. The series' last report must end on a Saturday.
        target: The hub's name for what is counted, such as `wk inc flu hosp`.
        location: Its code for the place, as text, such as `06`.
        seed: Repeats a fit's forecast. A track has its own.
    """
    for name, text in (("target", target), ("location", location)):
        if not (isinstance(text, str) and text.strip()):
            raise InputError(f'the hub\'s {name} must be text, such as "06" for a location, not {text!r}.')
    require_hub_weeks(problem := problem_behind(fitted))
    longest = max(series.spacing(problem.start).longest for series in problem.observed)
    wanted = coming_reports(problem, max(7 * _WEEKS, longest))
    if not isinstance(fitted, Track):
        draws = fitted_futures(fitted, wanted, _HUB_FUTURES, resolve_seed(seed), None, None).draws
    elif seed in (None, fitted.seed):
        draws = parts_of(fitted)[2].futures(problem, wanted, None).draws
    else:
        raise InputError("a track's forecasts follow its own seed. Give the seed to abm.track.")
    weeks = draws[:, : 7 * _WEEKS // wanted[0].spans[0]].reshape(len(draws), _WEEKS, -1).sum(axis=2)
    levels, reference = list(HUB_QUANTILES.values()), problem.date(problem.observed[0].days[-1] + 7)
    horizons = np.repeat(range(_WEEKS), len(levels))
    return pd.DataFrame(
        {
            "reference_date": reference,
            "target": target,
            "horizon": horizons,
            "target_end_date": reference + pd.to_timedelta(7 * horizons, "D"),
            "location": location,
            "output_type": "quantile",
            "output_type_id": levels * _WEEKS,
            "value": np.quantile(weeks, levels, axis=0).T.ravel().round(3),
        }
    )
