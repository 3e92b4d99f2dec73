"""Scoring forecasts on reports that they never saw, beside the hubs' baseline."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.forecasting.forecast import problem_behind
from abm.forecasting.futures import HUB_QUANTILES, Futures, fitted_futures, quantile_table, too_short
from abm.forecasting.track import Track, parts_of, require_followed
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.arrays import Array, Floats, Ints
from ode.errors import InputError, Note, warn, whole_number
from ode.files.dates import calendar_date
from ode.fitting.fit import Fit, solution_of
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.machine.progress import announcing
from ode.reports.periods import Spacing
from ode.reports.versions import Versions, versions_in

_WEEK = 7
_Forecaster = Callable[[Problem, Sequence[Observed]], tuple[Futures, list[Note]]]
_DRAWS = 10_000
_AS_GOOD_AS_FINAL = 0.05  # from a completeness of 1


@dataclass(frozen=True, eq=False)
class Backtest:
    """Past forecasts beside what happened.

    Attributes:
        scores: For each `variable` and `method` (`model`, or the hubs' baseline `last week`): the `reports`
            scored, the mean weighted interval score `wis` (lower is better), `coverage_50` and `coverage_90`;
            `log_wis`, which is of log(1 + x); and both over the baseline's, as `relative_wis` and
            `relative_log_wis`.
        forecasts: Each forecast's `origin`, `method`, the hubs' 23 quantiles, and the `observed` value.
        notes: Which origins failed and why, and which versions of the reports were used.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[Note, ...] = ()


def origins_within(problem: Problem, horizon: int, weekly: bool) -> list[int]:
    """Return all the days from which a whole horizon can be scored, the latest first. Each ends a report.

    They are a horizon apart, or if `weekly` a week or a longer period.
    """
    series = max(problem.continued, key=lambda each: (each.spacing(problem.start).about, each.days[-1]))
    spacing, last = series.spacing(problem.start), problem.date(series.days[-1])
    ends, edges = problem.day(spacing.after(last, np.arange(-problem.last_day, 1))), [int(series.days[-1])]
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


def _held_out(problem: Problem, series: Observed, origin: int, horizon: int) -> Observed:
    """Return the reports in a horizon. Those that are incomplete, or yet to come, have no value."""
    later = problem.later(series, origin + horizon)
    days, spans = np.append(series.days, later.days), np.append(series.spans, later.spans)
    held = (days > origin) & (days <= origin + horizon) & (series in problem.continued)
    final = np.where(abs(series.reporting.completeness - 1) <= _AS_GOOD_AS_FINAL, series.values, np.nan)
    wanted = series.other(days[held], spans[held], np.append(final, later.values)[held])
    trials = np.append(series.reporting.trials, np.full(len(later.days), wanted.reporting.trials))
    return (
        replace(wanted, reporting=wanted.reporting._replace(trials=trials[held]))
        if series.is_survey
        else wanted
    )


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
    fitted: Fit | Track,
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
        fitted: From `ode.fit` or `abm.track`. Only its question is used, and none of its estimates.
        horizon: The days that each forecast covers. It holds whole reports only.
        origins: The dates of the last reports that the forecasts see; or how many, counting back from a
            horizon before the end. A fit's are then a horizon apart, and a track's a week.
        replicates: As for `forecast`.
        seed: As for `forecast`. By default a track has its own.
        step: As for `forecast`. By default a track has its own.
        workers: For a fit, as for `forecast`. A track's origins share one pass of its filter.
    """
    problem, horizon = problem_behind(fitted), whole_number("the horizon", horizon, 1, 3650)
    days = _origins(problem, horizon, origins, isinstance(fitted, Track))
    versions = {name: Versions(reports) for name, reports in problem.reports.items()}
    forecaster, pieces, failures = _forecaster(fitted, replicates, seed, step, workers), [], []
    with announcing("Scoring forecasts from earlier dates"):
        for origin in days:
            date = problem.date(origin)
            wanted = [_held_out(problem, series, origin, horizon) for series in problem.observed]
            try:
                known = problem.with_versions({name: each.up_to(date) for name, each in versions.items()})
                if not any(len(series.days) for series in wanted):
                    raise InputError("no report follows it within the horizon.")
                futures, notes = forecaster(known, wanted)
            except InputError as error:
                failures.append(f"from {date:%Y-%m-%d} failed: {error}")
                continue
            for note in notes:
                warn(note.code, f"backtest from {date:%Y-%m-%d}: {note}")
            model = quantile_table(problem, wanted, futures, HUB_QUANTILES).drop(columns="mean")
            observed = np.concatenate([series.values for series in wanted])
            model = model.assign(origin=date, method="model", observed=observed)
            naive, pairs = model.assign(method="last week"), zip(known.observed, wanted, strict=True)
            quantiles = [baseline(series, held, series.spacing(problem.start)) for series, held in pairs]
            naive[list(HUB_QUANTILES)] = np.vstack(quantiles)
            pieces += [model, naive]
    if not pieces:
        raise InputError(f"every backtest failed. That {failures[-1]}")
    if failures:
        share = f"{len(failures)} of the {len(days)} origins"
        warn("origins-left-out", f"{share} are left out. The backtest {failures[0]}")
    notes = [Note("origin-failed", f"backtest {failure}") for failure in failures]
    notes += [note for each in versions.values() for note in each.notes()]
    table = pd.concat(pieces, ignore_index=True)
    return Backtest(scores_of(table), table, tuple(notes))


def scores_of(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Return `Backtest.scores`, from the forecasts that have an observed value."""
    table = forecasts.dropna(subset="observed")
    seen, quantiles = table["observed"], table[list(HUB_QUANTILES)].to_numpy()
    marks = table[["variable", "method"]].assign(
        wis=interval_score(quantiles, seen.to_numpy()),
        coverage_50=seen.between(table["q25"], table["q75"]),
        coverage_90=seen.between(table["q05"], table["q95"]),
        log_wis=interval_score(np.log1p(quantiles), np.log1p(seen.clip(0).to_numpy())),
    )
    groups = marks.groupby(["variable", "method"], sort=False)
    scores = groups.size().to_frame("reports").join(groups.mean()).reset_index()
    plain = scores[scores["method"] == "last week"].set_index("variable")
    return scores.assign(
        **{f"relative_{x}": scores[x] / scores["variable"].map(plain[x]) for x in ("wis", "log_wis")}
    )


def interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Return the weighted interval score (Bracher et al. 2021), as twice the mean quantile loss.

    The quantiles are by report, and then all of `HUB_QUANTILES`.
    """
    excess = quantiles - observed[:, None]
    return np.asarray(2 * np.mean(excess * ((excess > 0) - np.array(list(HUB_QUANTILES.values()))), axis=1))


def baseline(known: Observed, coming: Observed, spacing: Spacing) -> Floats:
    """Return the `HUB_QUANTILES` of the coming reports, if the last week or longer period repeats.

    For each period ahead, it gets one of all past changes from period to period, or its negative. A daily
    report repeats that of the same weekday.
    """
    cycle, slack = max(_WEEK, spacing.about), 3 if spacing.months else 0
    daily = spacing.months and known.kind != "size"  # months differ in length, so they go by the day
    values = known.values / (known.spans if daily else 1)

    def latest(days: Array) -> Ints:
        return np.maximum(np.searchsorted(known.days, days + slack, "right") - 1, 0)

    before = latest(known.days - cycle)
    paired = abs(known.days - cycle - known.days[before]) <= max(slack, spacing.about / 2)
    changes = (values - values[before])[paired] if paired.any() else values - values[-1]
    ahead = np.ceil((coming.days - known.days[-1] - slack) / cycle).astype(int).clip(1)
    rng, sums, spreads = np.random.default_rng(0), np.zeros(_DRAWS), []
    for _ in range(ahead.max(initial=0)):
        sums += rng.permutation(np.resize(np.append(changes, -changes), _DRAWS))
        spreads.append(np.quantile(np.append(sums, -sums), list(HUB_QUANTILES.values())))
    spread = np.reshape(spreads, (-1, len(HUB_QUANTILES)))[ahead - 1]
    quantiles = values[latest(coming.days - cycle * ahead), None] + spread
    return np.asarray(np.maximum(quantiles * (coming.spans[:, None] if daily else 1), 0))
