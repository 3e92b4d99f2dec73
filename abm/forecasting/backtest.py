"""Scoring forecasts on reports that they never saw, beside the hubs' baseline."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.forecasting.forecast import problem_behind
from abm.forecasting.futures import HUB_QUANTILES, Futures, fitted_futures, quantile_table, too_short
from abm.forecasting.places import WORTH_WORKERS, Tracks, by_place, seed_of
from abm.forecasting.scores import baseline, scores_of
from abm.forecasting.sharing import Guides, Levels, guides_of, levels_of, steered
from abm.forecasting.track import Track, parts_of, require_followed
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.arrays import Bools
from ode.errors import InputError, Note, by_kind, quoted, warn, whole_number
from ode.files.dates import calendar_date
from ode.fitting.fit import Fit, solution_of
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.machine.parallel import ordered_map, worker_count
from ode.machine.progress import announcing
from ode.reports.versions import Versions, versions_in

_WEEK = 7
_Forecaster = Callable[[Problem, Sequence[Observed]], tuple[Futures, list[Note]]]
_Drawing = tuple[int | None, int | None, float | None]  # the replicates, the seed and the step
_Outcome = tuple[pd.DataFrame | None, list[str], list[Note]]  # the forecasts, the failures and the notes
_AS_GOOD_AS_FINAL = 0.05  # from a completeness of 1


@dataclass(frozen=True, eq=False)
class Backtest:
    """Past forecasts beside what happened.

    Attributes:
        scores: For each `variable` and `method` (`model`, or the hubs' baseline `last week`): the `reports`
            scored, the mean weighted interval score `wis` (lower is better), `coverage_50` and `coverage_90`;
            `log_wis`, which is of log(1 + x); and both over the baseline's, as `relative_wis` and
            `relative_log_wis`.
        forecasts: Each forecast's `origin`, `method`, the hubs' 23 quantiles, and the `observed` value,
            unless that is expected to change by over 5%. For many places, the first column is `place`.
        notes: Which origins failed and why, and which versions of the reports were used.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[Note, ...] = ()


def leading_problem(fitted: Fit | Track | Tracks) -> Problem:
    """Return the problem behind a fit or a track. Of many places, it is one with the latest reports."""
    problems = map(problem_behind, fitted.places.values() if isinstance(fitted, Tracks) else [fitted])
    return max(problems, key=lambda each: (each.date(each.last_day), each.last_day))


def origins_within(problem: Problem, horizon: int, weekly: bool) -> list[int]:
    """Return all the days from which a whole horizon can be scored, the latest first. Each ends a report.

    They are a horizon apart, or if `weekly` a week or a longer period.
    """
    series = max(problem.continued, key=lambda each: (each.spacing(problem.start).about, each.days[-1]))
    final = int(series.days[_is_final(series)].max(initial=series.days[0]))
    spacing, last = series.spacing(problem.start), problem.date(final)
    ends, edges = problem.day(spacing.after(last, np.arange(-problem.last_day, 1))), [final]
    while edges[-1] > 0:
        back = max(_WEEK, spacing.longest) if weekly and len(edges) > 1 else horizon
        edges.append(int(ends[np.searchsorted(ends, edges[-1] - back)]))
        if edges[-1] == edges[-2]:
            raise too_short(problem, series)
    return edges[1:-1]


def _origins(
    problem: Problem, horizon: int, wanted: int | Iterable[datetime.date | str], weekly: bool
) -> list[int]:
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        days = sorted({int(problem.day(calendar_date(date))) for date in wanted})
        if not days or days[-1] > problem.last_day:
            last = problem.date(problem.last_day)
            raise InputError(f"give origins up to the last report, of {last:%Y-%m-%d}.")
        return days
    count, days = whole_number("the number of backtests", wanted, 1), origins_within(problem, horizon, weekly)
    if len(days) < count:
        fewer = f"at most {len(days)}, or " if days else ""
        raise InputError(
            f"{count} backtests of {horizon} days need more than the {problem.last_day} days of reports. "
            f"Use {fewer}a shorter horizon."
        )
    return days[:count][::-1]


def _is_final(series: Observed) -> Bools:
    return np.resize(abs(series.reporting.completeness - 1) <= _AS_GOOD_AS_FINAL, len(series.days))


def _held_out(problem: Problem, series: Observed, origin: int, horizon: int) -> Observed:
    """Return the reports in a horizon. Those that are incomplete, or yet to come, have no value."""
    later = problem.later(series, origin + horizon)
    days, spans = np.append(series.days, later.days), np.append(series.spans, later.spans)
    values = np.append(np.where(_is_final(series), series.values, np.nan), later.values)
    held = (days > origin) & (days <= origin + horizon) & (series in problem.continued)
    how = later.reporting
    if series.is_survey:
        how = how._replace(
            trials=np.append(series.reporting.trials, np.full(len(later.days), how.trials))[held]
        )
    return replace(series, days=days[held], spans=spans[held], values=values[held], reporting=how)


def _forecaster(
    fitted: Fit | Track, replicates: int | None, seed: int | None, step: float | None, workers: int | None
) -> _Forecaster:
    if isinstance(fitted, Track):
        problem, own, _ = parts_of(fitted)
        seed = own.seed if seed is None else resolve_seed(seed)
        steps = own.steps_a_day if step is None else steps_a_day(step)
        # The track's own work will do, unless it has seen revisions that came later.
        revised = any(map(versions_in, problem.reports.values()))
        same = (seed, steps) == (own.seed, own.steps_a_day) and not revised
        tracking = replace(own, seed=seed, steps_a_day=steps, copies=list(own.copies) if same else [])

        def tracked(known: Problem, wanted: Sequence[Observed]) -> tuple[Futures, list[Note]]:
            require_followed(known, tracker := tracking.through(known))
            return tracker.futures(known, wanted, replicates), []

        return tracked
    chosen = resolve_seed(seed)

    def refitted(known: Problem, wanted: Sequence[Observed]) -> tuple[Futures, list[Note]]:
        earlier = Fit(known, solution_of(fitted).settings)
        futures = fitted_futures(earlier, wanted, replicates, chosen, step, workers)
        return futures, [note for note in earlier.notes if note not in fitted.notes]

    return refitted


def backtest(
    fitted: Fit | Track | Tracks,
    horizon: int = 14,
    origins: int | Iterable[datetime.date | str] = 3,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    step: float | None = None,
    workers: int | None = None,
) -> Backtest:
    """Forecast from earlier dates, with only the reports known then, and score those forecasts.

    Where a file has an `as_of` column, each forecast has the first version that reaches its origin. An origin
    that fails is left out, with a warning.

    Args:
        fitted: From `ode.fit`, `abm.track` or `abm.track_places`. Only its question is used, and none of its
            estimates.
        horizon: The days that each forecast covers. It holds whole reports only.
        origins: The dates of the last reports that the forecasts see; or how many, counting back from a
            horizon before the last complete report. A fit's are then a horizon apart, and a track's a
            week.
        replicates: As for `forecast`.
        seed: As for `forecast`. By default a track has its own.
        step: As for `forecast`. By default a track has its own.
        workers: Local processes, for a fit or many places. A track's origins share one pass of its filter.
    """
    horizon = whole_number("the horizon", horizon, 1, 3650)
    problem = leading_problem(fitted)
    dates = [problem.date(day) for day in _origins(problem, horizon, origins, not isinstance(fitted, Fit))]
    drawing = replicates, seed, step
    with announcing("Scoring forecasts from earlier dates"):
        if isinstance(fitted, Tracks):
            table, failures, notes = _of_places(fitted, dates, horizon, drawing, workers)
        else:
            table, failures, notes = _of_one(fitted, dict.fromkeys(dates), horizon, drawing, workers)
    if table is None:
        raise InputError(f"every backtest failed. That {failures[-1]}")
    if failures:
        count = len(dates) * (len(fitted.places) if isinstance(fitted, Tracks) else 1)
        share = f"{len(failures)} of the {count} origins"
        warn("origins-left-out", f"{share} are left out. The backtest {failures[0]}")
    if table["observed"].isna().all():
        notes.append(Note("nothing-scored", "no complete report follows these origins, so none was scored."))
    notes = [*(Note("origin-failed", f"backtest {failure}") for failure in failures), *notes]
    return Backtest(scores_of(table), table, tuple(notes))


def _of_one(
    fitted: Fit | Track,
    origins: Mapping[pd.Timestamp, Guides | None],
    horizon: int,
    drawing: _Drawing,
    workers: int | None = None,
) -> _Outcome:
    """Forecast from each origin, with any guides that other places give."""
    problem, forecaster = problem_behind(fitted), _forecaster(fitted, *drawing, workers)
    versions, pieces, failures = {name: Versions(x) for name, x in problem.reports.items()}, [], []
    for date, guides in origins.items():
        try:
            known, origin = problem.as_known(versions, date), int(problem.day(date))
            wanted = [_held_out(problem, x, origin, horizon) for x in problem.observed[: len(known.reports)]]
            if not any(len(series.days) for series in wanted):
                raise InputError("no report follows it within the horizon.")
            futures, notes = forecaster(known, wanted)
        except InputError as error:
            failures.append(f"from {date:%Y-%m-%d} failed: {error}")
            continue
        for note in notes:
            warn(note.code, f"backtest from {date:%Y-%m-%d}: {note}")
        futures = steered(futures, known, wanted, guides) if isinstance(fitted, Track) else futures
        model = quantile_table(problem, wanted, futures, HUB_QUANTILES).drop(columns="mean")
        observed = np.concatenate([series.values for series in wanted])
        model = model.assign(origin=date, method="model", observed=observed)
        naive, pairs = model.assign(method="last week"), zip(known.observed, wanted, strict=True)
        quantiles = [baseline(series, held, series.spacing(problem.start)) for series, held in pairs]
        naive[list(HUB_QUANTILES)] = np.vstack(quantiles)
        pieces += [model, naive]
    table = pd.concat(pieces, ignore_index=True) if pieces else None
    return table, failures, [note for each in versions.values() for note in each.notes()]


def _levels_then(problem: Problem, dates: Sequence[pd.Timestamp]) -> list[Levels]:
    """Return a place's levels as they were known at each origin."""
    versions, found = {name: Versions(x) for name, x in problem.reports.items()}, []
    for date in dates:
        try:
            found.append(levels_of(problem.as_known(versions, date)))
        except InputError:  # its own forecast then fails, and says why
            found.append({})
    return found


def _of_places(
    tracks: Tracks, dates: Sequence[pd.Timestamp], horizon: int, drawing: _Drawing, workers: int | None
) -> _Outcome:
    """Work out what the places would have shared at each origin, and then forecast each of them."""
    places, workers = tracks.places, worker_count(workers, len(tracks.places) >= WORTH_WORKERS)
    known = ordered_map(_levels_then, ((problem_behind(x), dates) for x in places.values()), workers)
    yearly, ahead = tracks.scenario.tracking.yearly, pd.Timedelta(days=horizon)
    guides = {
        date: guides_of(dict(zip(places, levels, strict=True)), date + ahead, yearly)
        for date, *levels in zip(dates, *known, strict=True)
    }
    replicates, seed, step = drawing
    seed = tracks.seed if seed is None else resolve_seed(seed)
    steering = {place: {date: own[place] for date, own in guides.items()} for place in places}
    tasks = ((places[x], steering[x], horizon, (replicates, seed_of(x, seed), step)) for x in places)
    found = dict(zip(places, ordered_map(_of_one, tasks, workers), strict=True))
    tables = {place: table for place, (table, _, _) in found.items() if table is not None}
    failures = [f"of {quoted(place)} {failure}" for place, (_, own, _) in found.items() for failure in own]
    notes = by_kind((place, note) for place, (_, _, own) in found.items() for note in own)
    return by_place(tables) if tables else None, failures, notes
