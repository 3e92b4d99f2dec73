"""A forecast in the format of the forecast hubs."""

import numpy as np
import pandas as pd

from abm.forecasting.coming import coming_reports
from abm.forecasting.forecast import fitted_futures, problem_behind
from abm.forecasting.scores import HUB_QUANTILES
from abm.forecasting.track import Track, parts_of
from abm.forecasting.tracking import futures_of
from abm.seeds import resolve_seed
from ode.errors import InputError, quoted
from ode.fitting.fit import Fit
from ode.fitting.problem import Problem
from ode.reports.periods import DAILY, WEEKLY

_WEEKS, _SATURDAY = 4, 5
_FUTURES = 1000  # from a fit, as the outer quantiles need more than usual


def require_hub_weeks(problem: Problem) -> None:
    """Refuse a first series that does not lead up to a hub's weeks."""
    series = problem.observed[0]
    spacing, last, name = (
        series.spacing(problem.start),
        problem.date(series.days[-1]),
        quoted(series.variable),
    )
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
        draws = fitted_futures(fitted, wanted, _FUTURES, resolve_seed(seed), None, None).draws
    elif seed in (None, fitted.seed):
        draws = futures_of(parts_of(fitted)[2], problem, wanted, None).draws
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
