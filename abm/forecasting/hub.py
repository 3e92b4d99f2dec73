"""A forecast in the format of the forecast hubs."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import nullcontext

import numpy as np
import pandas as pd

from abm.forecasting.forecast import problem_behind
from abm.forecasting.futures import HUB_QUANTILES, Futures, coming_reports, fitted_futures
from abm.forecasting.places import Tracks, shared_futures
from abm.forecasting.sharing import steered
from abm.forecasting.track import Track, parts_of
from abm.seeds import resolve_seed
from ode.errors import InputError, located, quoted
from ode.files.dates import calendar_date
from ode.fitting.fit import Fit
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.reports.periods import DAILY, WEEKLY

_WEEKS, _SATURDAY, _WEEK = 4, 5, pd.Timedelta(weeks=1)
_HUB_FUTURES = 1000  # from a fit, as the outer quantiles need more than usual


def _first_open_week(problem: Problem) -> pd.Timestamp:
    """Return the end of the week after the first series' last report, which must lead up to a hub's weeks."""
    series = problem.observed[0]
    spacing, last = series.spacing(problem.start), problem.date(series.days[-1])
    name = quoted(series.variable)
    if spacing != WEEKLY and (spacing != DAILY or series.kind == "size"):
        why = "a compartment, whose days do not add up" if spacing == DAILY else f"reported every {spacing}"
        raise InputError(f"a hub takes weekly counts, but {name} is {why}. Give weekly reports.")
    if spacing == WEEKLY and last.weekday() != _SATURDAY:
        raise InputError(
            f"a hub's weeks end on Saturdays, but the last report of {name} ends on {last:%A %Y-%m-%d}. Give "
            "weeks from Sunday to Saturday. If they are dated by their Sundays, add --period-start."
        )
    last = problem.reports[series.variable].table["value"].last_valid_index()  # though it may be left out
    if days := (last.weekday() - _SATURDAY) % 7:
        raise InputError(
            f"a hub's weeks end on Saturdays, but the last report of {name} ends on {last:%A %Y-%m-%d}. "
            f"Stop at one, as with --until {last - pd.Timedelta(days=days):%Y-%m-%d}."
        )
    return pd.Timestamp(last + _WEEK).as_unit("s")


def _futures(
    fitted: Tracks | Track | Fit, until: pd.Timestamp, seed: int | None
) -> Iterator[tuple[str, list[Observed], Futures]]:
    if not isinstance(fitted, Fit) and seed not in (None, fitted.seed):
        raise InputError("a track's forecasts follow its own seed. Give the seed to abm.track.")
    if isinstance(fitted, Tracks):
        yield from shared_futures(fitted, until, None)
        return
    problem = problem_behind(fitted)
    longest = max(series.spacing(problem.start).longest for series in problem.continued)
    wanted = coming_reports(problem, max(int(problem.day(until)) - problem.last_day, longest))
    if isinstance(fitted, Track):
        yield "", wanted, steered(parts_of(fitted)[2].futures(problem, wanted, None), problem, wanted)
    else:
        yield "", wanted, fitted_futures(fitted, wanted, _HUB_FUTURES, resolve_seed(seed), None, None)


def _quantiles(
    problem: Problem, wanted: list[Observed], futures: Futures, reference: pd.Timestamp
) -> pd.DataFrame:
    """Return the first series' quantiles, by horizon. Those of whole counts are whole."""
    weeks = -((problem.day(reference) - wanted[0].days) // 7)
    totals = np.column_stack(
        [futures.draws[:, np.flatnonzero(weeks == n)].sum(axis=1) for n in range(_WEEKS)]
    )
    levels = list(HUB_QUANTILES.values())
    values, horizons = np.quantile(totals, levels, axis=0).T.ravel(), np.repeat(range(_WEEKS), len(levels))
    whole = not (problem.observed[0].values % 1).any()
    columns = {"horizon": horizons, "output_type_id": levels * _WEEKS}
    return pd.DataFrame(columns | {"value": np.rint(values).astype(int) if whole else values.round(3)})


def hub_forecast(
    fitted: Tracks | Track | Fit,
    target: str,
    location: str | Mapping[str, str] | None = None,
    *,
    reference_date: datetime.date | str | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Return four weeks of the first series, as a hub takes them. Daily reports are added up.

    Args:
        fitted: From `abm.track`, `abm.track_places` or `ode.fit`. The last report must end on a Saturday.
        target: The hub's name for what is counted, such as `wk inc flu hosp`.
        location: Its code for the place, as text, such as `06`. For many places, their codes by name; by
            default the names are the codes.
        reference_date: The Saturday that ends the first week. By default it is the one after the last report.
        seed: Repeats a fit's forecast. A track has its own.
    """
    if isinstance(fitted, Tracks):
        if isinstance(location, str):
            raise InputError('many places need a code for each, as in {"California": "06"}, or none at all.')
        problems = {place: problem_behind(each) for place, each in fitted.places.items()}
        codes: Mapping[str, object] = {x: x if location is None else location.get(x) for x in problems}
    else:
        problems, codes = {"": problem_behind(fitted)}, {"": location}
    for name, text in (("target", target), *((f"location {x}".strip(), code) for x, code in codes.items())):
        if not (isinstance(text, str) and text.strip()):
            raise InputError(f'the hub\'s {name} must be text, such as "06" for a location, not {text!r}.')
    if len(set(codes.values())) < len(codes):
        raise InputError("two places have the same code for the hub. Give each its own.")
    firsts = []
    for place, problem in problems.items():
        with located(place) if place else nullcontext():
            firsts.append(_first_open_week(problem))
    reference = pd.Timestamp(calendar_date(reference_date)) if reference_date else max(firsts)
    if reference.weekday() != _SATURDAY or reference < max(firsts):
        raise InputError(
            f"the reference date must be a Saturday after the last report, such as {max(firsts):%Y-%m-%d}. "
            "For an earlier one, stop the reports with --until."
        )
    table = pd.concat(
        _quantiles(problems[place], wanted, futures, reference).assign(location=codes[place])
        for place, wanted, futures in _futures(fitted, reference + (_WEEKS - 1) * _WEEK, seed)
    )
    ends = reference + pd.to_timedelta(7 * table["horizon"], "D")
    table = table.assign(
        reference_date=reference, target=target, target_end_date=ends, output_type="quantile"
    )
    columns = "reference_date target horizon target_end_date location output_type output_type_id value"
    return table[columns.split()].reset_index(drop=True)
