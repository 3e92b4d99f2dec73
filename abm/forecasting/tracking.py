"""A tracker's work on one version of the reports after another."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from abm.filtering.filter import Stop, coming_of, reports_of, stops_for
from abm.filtering.particles import Particles
from abm.filtering.tracker import Tracker
from abm.forecasting.futures import QUANTILES, Futures, later_reports
from ode.errors import InputError, quoted, whole_number
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.machine.progress import announcing
from ode.scenario.scenario import tables_of
from ode.tables.tables import Tables

_LEAST_REPORTS = 4
_LEVELS = np.array([*QUANTILES.values()])
_FUTURES = 10_000
_REVISED_DAYS = 56  # a backtest filters older reports once, as it first saw them
_DAYS_BETWEEN_COPIES = 7
_MOST_NUMBERS_COPIED = 2_000_000


@dataclass(frozen=True, eq=False)
class Tracking:
    """A tracker's settings, and copies of it from the latest weeks, from which other reports can go on."""

    particles: int
    steps_a_day: int
    seed: int
    dated: bool
    copies: list[Tracker] = field(default_factory=list)

    def through(self, problem: Problem) -> Tracker:
        """Return a tracker that has seen these reports. Later calls reuse its work."""
        stops, shares = _stops(problem), problem.shares(np.zeros(0))
        tables = _tables(problem, problem.last_day)
        while self.copies and not _can_go_on(self.copies[-1], stops):
            self.copies.pop()
        if self.copies:
            tracker = self.copies[-1].copy()
            tracker.learn(tables, problem.observed)
            tracker.stops = [stop for stop in stops if stop.day <= tracker.stops[-1].day]
        else:
            particles = Particles(tables, self.particles, self.steps_a_day, np.random.default_rng(self.seed))
            tracker = Tracker(particles, problem.observed, shares, self.dated, _LEVELS)
        if tracker.lead is not None:
            _require_possible(problem, problem.observed[tracker.lead], shares[tracker.lead])
        keep = self.particles * tables.strata.cells * tables.columns < _MOST_NUMBERS_COPIED
        for stop in stops[len(tracker.stops) :]:
            tracker.take(stop)
            due = not self.copies or stop.day >= self.copies[-1].particles.day + _DAYS_BETWEEN_COPIES
            if keep and due and stop.day > problem.last_day - 2 * _REVISED_DAYS:
                self.copies.append(tracker.copy())
        del self.copies[: -2 * _REVISED_DAYS // _DAYS_BETWEEN_COPIES]
        return tracker


def futures_of(
    tracker: Tracker, problem: Problem, wanted: Sequence[Observed], replicates: int | None
) -> Futures:
    """Draw coming reports, and leave the tracker as it is."""
    count = whole_number("replicates", _FUTURES if replicates is None else replicates, 2, 100_000)
    pairs = enumerate(zip(problem.observed, wanted, strict=True))
    reports = [x for number, (series, coming) in pairs for x in coming_of(number, series, coming)]
    onward = tracker.copy()
    onward.learn(_tables(problem, max(problem.last_day, *(x.day for x in reports))), problem.observed)
    with announcing(f"Drawing {count:,} futures"):
        return Futures(*onward.futures(reports, count))


def _tables(problem: Problem, days: int) -> Tables:
    return tables_of(problem.scenario(np.zeros(0), days))


def _stops(problem: Problem) -> list[Stop]:
    """Where a series ends before the others, its coming periods are marked too."""
    reports = []
    for number, series in enumerate(problem.observed):
        if len(series.values) < _LEAST_REPORTS:
            raise InputError(
                f"{len(series.values)} reports of {quoted(series.variable)} after day 0 are too few to "
                f"track. Give at least {_LEAST_REPORTS}, besides any that covers that day."
            )
        later = later_reports(problem, series, problem.last_day + series.spacing(problem.start).longest)
        reports += reports_of(number, series, True) + coming_of(number, series, later)
    return [stop for stop in stops_for(reports) if stop.day <= problem.last_day]


def _can_go_on(tracker: Tracker, stops: Sequence[Stop]) -> bool:
    """Say whether a tracker's recent reports are these too, and it has the marks that the rest need."""
    day, since = tracker.particles.day, stops[-1].day - _REVISED_DAYS
    had, has = ([stop for stop in each if since < stop.day <= day] for each in (tracker.stops, stops))
    later = itertools.chain.from_iterable(stop.reports for stop in stops if stop.day > day)
    needed = {(x.column, x.first) for x in later if x.first is not None and x.first <= day}
    return day <= stops[-1].day and had == has and needed <= tracker.particles.carried.keys()


def _require_possible(problem: Problem, series: Observed, share: float) -> None:
    scenario = problem.base
    most = share * scenario.population * np.maximum(series.spans / 7, 1)
    if series.variable in scenario.environment or any(flow.source is None for flow in scenario.flows):
        return
    for index in np.flatnonzero(series.values > most)[:1]:
        raise InputError(
            f"the model cannot produce the report of {series.values[index]:,.0f} on "
            f"{problem.date(series.days[index]):%Y-%m-%d}, as it has {scenario.population:,} people and "
            f"reports {share:.3g} of {quoted(series.variable)}. Give the real population, and check the "
            "share and whether the reports are running totals."
        )
