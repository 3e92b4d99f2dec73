"""Which reports are to come, and the table that a forecast of them makes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, whole_number
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem


class Futures(NamedTuple):
    """Draws of some series' coming reports, by draw and report, and their means."""

    draws: Floats
    means: Floats


def later_reports(problem: Problem, series: Observed, last: int) -> Observed:
    """Return the reports after a series' last, up to a day. They keep its spacing, and have no value."""
    spacing = series.spacing(problem.start)
    lasts = spacing.up_to(problem.date(series.days[-1]), problem.date(last))[1:]
    return replace(
        series, days=problem.day(lasts), spans=spacing.lengths(lasts), values=np.full(len(lasts), np.nan)
    )


def coming_reports(problem: Problem, horizon: int) -> list[Observed]:
    """Return each series' reports in so many days after the last of all."""
    last = problem.last_day + whole_number("the horizon", horizon, 1, 3650)
    wanted = [later_reports(problem, series, last) for series in problem.observed]
    for series, coming in zip(problem.observed, wanted, strict=True):
        if not len(coming.days):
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
