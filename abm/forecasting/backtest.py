"""Scoring forecasts on reports that their fit never saw."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.forecasting.forecast import QUANTILES, predict
from abm.seeds import resolve_seed
from ode.arrays import Floats
from ode.errors import InputError, located, warn, whole_number
from ode.fitting.fit import Fit, refit_until, solution_of
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.reports.periods import Spacing

_WEEK = 7
_BASELINE_MEMORY = 8  # weeks, or longer periods


@dataclass(frozen=True, eq=False)
class Backtest:
    """Past forecasts beside what happened.

    Attributes:
        scores: For each `variable` and `method` (`model` or `last week`): the `reports` scored, the mean
            weighted interval score `wis` (lower is better), and `coverage_50` and `coverage_90`.
        forecasts: Each forecast's `origin`, `method`, quantiles, and the `observed` value.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame


def interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Return the weighted interval score (Bracher et al. 2021), as twice the mean quantile loss."""
    excess = quantiles - observed[:, None]
    return np.asarray(2 * np.mean(excess * ((excess > 0) - np.array(list(QUANTILES.values()))), axis=1))


def _last_week(series: Observed, origin: int, held: Observed, spacing: Spacing) -> Floats:
    """Return quantiles that repeat the last week or longer period, as wide as that rule's recent errors."""
    past, cycle = series.days <= origin, max(_WEEK, spacing.about)
    slack = 3 if spacing.months else 0  # months differ in length, so they are compared by the day
    daily = spacing.months and series.kind != "size"
    known, values = series.days[past], (series.values / (series.spans if daily else 1))[past]

    def latest(day: Floats) -> Floats:
        return np.asarray(values[np.maximum(np.searchsorted(known, day + slack, "right") - 1, 0)])

    rows = []
    for day, span in zip(held.days, held.spans, strict=True):
        lag = cycle * np.ceil((day - origin - slack) / cycle)
        recent = (known > origin - _BASELINE_MEMORY * cycle) & (known - lag + slack >= known[0])
        errors = values[recent] - latest(known[recent] - lag) if recent.any() else values - values[-1]
        spread = np.quantile(np.append(errors, -errors), list(QUANTILES.values()))
        rows.append((latest(day - lag) + spread) * (span if daily else 1))
    return np.maximum(np.reshape(rows, (-1, len(QUANTILES))), 0)


def _windows(problem: Problem, horizon: int, count: int) -> list[tuple[int, int]]:
    """Return the origin and the last day of each forecast. An origin is where a report ends."""
    series = max(problem.observed, key=lambda each: (each.spacing(problem.start).about, each.days[-1]))
    spacing, last = series.spacing(problem.start), problem.date(series.days[-1])
    ends = problem.day(spacing.after(last, np.arange(-problem.last_day, 1)))
    edges = [int(ends[-1])]
    for _ in range(count):
        edges.insert(0, int(ends[np.searchsorted(ends, edges[0] - horizon)]))
        if edges[0] <= 0:
            raise InputError(
                f"{count} backtests of {horizon} days need more than the {problem.last_day} days of reports. "
                "Use fewer, or a shorter horizon."
            )
        if edges[0] == edges[1]:
            raise InputError(
                f"{series.variable} is reported every {spacing}. Use a horizon of at least "
                f"{spacing.longest} days."
            )
    return list(itertools.pairwise(edges))


def backtest(
    fitted: Fit,
    horizon: int = 14,
    origins: int = 3,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    step: float | None = None,
    workers: int | None = None,
) -> Backtest:
    """Hold out the last `horizon` days, fit afresh, forecast them, and score; then step back and repeat.

    Args:
        fitted: From `ode.fit`. Only its question is used, and none of its estimates.
        horizon: The days that each forecast covers. It holds whole reports only.
        origins: How many forecasts to make.
        replicates: As for `forecast`.
        seed: As for `forecast`.
        step: As for `forecast`.
        workers: As for `forecast`.
    """
    problem, seed, pieces = solution_of(fitted).problem, resolve_seed(seed), []
    horizon, origins = (
        whole_number("the horizon", horizon, 1),
        whole_number("the number of backtests", origins, 1),
    )
    for origin, last in _windows(problem, horizon, origins):
        date, wanted = problem.date(origin), []
        for series in problem.observed:
            held = (series.days > origin) & (series.days <= last)
            wanted.append(
                replace(series, days=series.days[held], spans=series.spans[held], values=series.values[held])
            )
        with located(place := f"backtest from {date:%Y-%m-%d}"):
            earlier = refit_until(fitted, date)
            for note in (note for note in earlier.notes if note not in fitted.notes):
                warn(f"{place}: {note}")
            model = predict(earlier, wanted, replicates, seed, step, workers).drop(columns="mean")
        model = model.assign(origin=date, method="model", observed=np.concatenate([s.values for s in wanted]))
        naive = model.assign(method="last week")
        naive[list(QUANTILES)] = np.vstack(
            [
                _last_week(series, origin, held, series.spacing(problem.start))
                for series, held in zip(problem.observed, wanted, strict=True)
            ]
        )
        pieces += [model, naive]
    table = pd.concat(pieces, ignore_index=True)
    seen = table["observed"]
    marks = table[["variable", "method"]].assign(
        wis=interval_score(table[list(QUANTILES)].to_numpy(), seen.to_numpy()),
        coverage_50=seen.between(table["q25"], table["q75"]),
        coverage_90=seen.between(table["q05"], table["q95"]),
    )
    groups = marks.groupby(["variable", "method"], sort=False)
    return Backtest(groups.size().to_frame("reports").join(groups.mean()).reset_index(), table)
