"""What a track's forecast takes from past seasons, and from other places that are tracked with it.

It acts on a place's futures week by week, on *levels*: log(1 + a week's reports). The constants were chosen
on the influenza of `experiments/forecasts.py`.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.filtering.drift import WEEK, YEAR
from abm.forecasting.futures import Futures
from ode.arrays import Floats, Ints
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem

_RECENT = 3  # weeks over which growth is measured
_CLOSED = 0.3  # the part of the gap to the common growth that is closed
_CLOSED_FOR = 4  # weeks
_NEAR = 10.5  # days from the same date in a past season
_OWN_SEASONS, _MOST_SEASONS = 6, 4  # n past seasons get the weight n / (n + 6)
_LEAST_CASES = 3  # of past growth, which one place has after a year
_RANKS = np.linspace(0, 1, 201)
Levels = dict[str, pd.Series]  # by variable and date


class Guide(NamedTuple):
    """How one series' futures are steered. The arrays are by week ahead.

    Attributes:
        shifts: What is added to the level.
        weights: Those of the past seasons.
        seasons: At each of `_RANKS`, the level if it grew as in past seasons.
    """

    shifts: Floats
    weights: Floats
    seasons: Floats


Guides = dict[str, Guide]  # by variable


def levels_of(problem: Problem) -> Levels:
    """Return the level at each report, for the series that are reported at least weekly."""
    found = {}
    for series in problem.continued:
        if series.spacing(problem.start).longest <= WEEK and not series.is_survey:
            weeks = pd.Series(series.by_day()).rolling(WEEK, 1 if series.kind == "size" else WEEK).mean()
            levels = np.log1p(weeks.to_numpy()[series.days].clip(0))
            found[series.variable] = pd.Series(levels, problem.date(series.days))
    return found


def guides_of(places: Mapping[str, Levels], until: pd.Timestamp, yearly: bool) -> dict[str, Guides]:
    """Return each place's guides, up to a date. A series that has no level at its last report has none."""
    guides: dict[str, Guides] = {place: {} for place in places}
    for variable in {name for own in places.values() for name in own}:
        columns = {place: own[variable] for place, own in places.items() if variable in own}
        table = pd.DataFrame(columns).sort_index()
        recent = (table - table.shift(freq=f"{_RECENT * WEEK}D")) / _RECENT
        past = functools.cache(functools.partial(_past_seasons, table, until))
        for place, own in columns.items():
            if math.isnan(own.iloc[-1]):
                continue
            last = own.index[-1]
            growth = recent.loc[last - pd.Timedelta(days=WEEK) : last].ffill().iloc[-1].dropna()
            gap = growth.median() - growth[place] if place in growth else 0.0
            weights, changes = past(last)
            shifts = _CLOSED * gap * np.arange(1, len(weights) + 1).clip(max=_CLOSED_FOR)
            guides[place][variable] = Guide(shifts, weights * yearly, own.iloc[-1] + changes)
    return guides


def _past_seasons(table: pd.DataFrame, until: pd.Timestamp, last: pd.Timestamp) -> tuple[Floats, Floats]:
    """Return, by week ahead, the weight of past seasons and the quantiles of all places' growth in them."""
    table = table.loc[:last]
    ages = (last - table.index).days.to_numpy()
    years = np.maximum(np.rint(ages / YEAR), 1)
    near = abs(ages - YEAR * years) <= _NEAR
    weeks = max(math.ceil((until - last).days / WEEK), 1)
    weights, changes, first = np.zeros(weeks), np.zeros((weeks, len(_RANKS))), table[near]
    for week in range(weeks):
        growth = table.reindex(first.index + pd.Timedelta(weeks=week + 1)).to_numpy() - first.to_numpy()
        if (known := ~np.isnan(growth)).sum() >= _LEAST_CASES:
            seasons = min(len(set(years[near][known.any(axis=1)])), _MOST_SEASONS)
            weights[week] = seasons / (seasons + _OWN_SEASONS)
            changes[week] = np.quantile(growth[known], _RANKS)
    return weights, changes


def steered(
    futures: Futures, problem: Problem, wanted: Sequence[Observed], guides: Guides | None = None
) -> Futures:
    """Return a track's futures after sharing, or by default after its own past seasons alone.

    Each keeps its rank in a week, and that week's pattern by day.
    """
    if guides is None:
        until = problem.date(max(series.days.max(initial=0) for series in wanted))
        guides = guides_of({"": levels_of(problem)}, until, problem.base.tracking.yearly)[""]
    if not any(guide.shifts.any() or guide.weights.any() for guide in guides.values()):
        return futures
    draws, first = futures.draws.copy(), 0
    for series, coming in zip(problem.observed, wanted, strict=True):
        weeks = (coming.days - series.days[-1] - 1) // WEEK
        for week in np.unique(weeks) if series.variable in guides else ():
            columns: Ints = first + np.flatnonzero(weeks == week)
            total = draws[:, columns].sum(axis=1)
            part = len(columns) if series.kind == "size" else coming.spans[weeks == week].sum() / WEEK
            shift, weight, seasons = (x[week] for x in guides[series.variable])
            ranks = (total.argsort(kind="stable").argsort() + 0.5) / len(total)
            level = (1 - weight) * (np.log1p(total / part) + shift) + weight * np.interp(
                ranks, _RANKS, seasons
            )
            pattern = (draws[:, columns] + 1e-9) / (total[:, None] + 1e-9 * len(columns))
            draws[:, columns] = np.rint(pattern * part * np.expm1(level).clip(0)[:, None])
        first += len(coming.days)
    old, new = (x.clip(max=np.quantile(x, 0.99, axis=0)).mean(axis=0) for x in (futures.draws, draws))
    return Futures(draws, (futures.means + new - old).clip(0))  # without the outliers, which have no mean
