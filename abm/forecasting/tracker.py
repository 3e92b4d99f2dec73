"""Filtering reports while the noise drifts, and going on from there: to other reports, or to a forecast."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from abm.filtering import filter as pf
from abm.filtering.drift import WEEK, Drift, Usual
from abm.filtering.filter import Collapse, Report, Stop
from abm.filtering.particles import Particles
from abm.filtering.restart import Scaling
from abm.forecasting.futures import QUANTILES, Futures
from ode.arrays import Bools, Floats
from ode.errors import InputError, quoted, whole_number
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.fitting.reporting import NEGATIVE_BINOMIAL, ROUNDED_NORMAL, Reporting
from ode.machine.progress import announcing
from ode.scenario.scenario import tables_of
from ode.tables.tables import Tables

_OUTLIERS = 0.02
_UNEXPLAINED = 0.1  # a report's chance of being no outlier, under which the particles have missed it
_FEW = 40  # effective particles, under which a forecast depends much on the seed
_LOST_DAYS = 14  # and two reports: after so many misses in a row, the particles start afresh
_LONG_GAP = 56  # days without a report, after which they do too
_HINDSIGHT = 7  # days of later reports, by which a day's Rt is judged
_LEAST_REPORTS = 4
_LEVELS = np.array([*QUANTILES.values()])
_FUTURES = 10_000
_REVISED_DAYS = 56  # a backtest filters older reports once, as it first saw them
_DAYS_BETWEEN_COPIES = 7
_MOST_NUMBERS_COPIED = 2_000_000


@dataclass
class Past:
    """What a tracker has found. Its quantiles are the `QUANTILES`."""

    rt: dict[int, Floats] = field(default_factory=dict)  # by day: the mean, and the quantiles
    recent_rt: dict[int, Floats] = field(default_factory=dict)  # by day and particle, while still resampled
    first_rt: dict[int, Floats] = field(default_factory=dict)  # by day: the quantiles, without hindsight
    means: dict[Report, Floats] = field(default_factory=dict)  # the quantiles, once the report was weighed
    missed: list[Collapse] = field(default_factory=list)
    collapses: list[Collapse] = field(default_factory=list)
    restarts: list[Report] = field(default_factory=list)


class Tracker:
    """Particles, and what they have been through.

    Attributes:
        lead: The series that follows the infected most closely, if any does.
        shares: By series, the share that is reported.
        dated: Whether day 0 has a date. If not, the first report says how many are infected.
        stops: Those that are done.
    """

    def __init__(self, particles: Particles, problem: Problem, dated: bool) -> None:
        self.particles, self.shares, self.dated = particles, problem.shares(np.zeros(0)), dated
        self.drift, self.past, self.stops = Drift(particles.tables), Past(), list[Stop]()
        self._scaling = Scaling(particles.tables, problem.observed)
        self.lead, self._misses = next(iter(self._scaling.followers), None), list[Report]()
        self._latest: Report | None = None  # of the lead
        self.learn(particles.tables, problem.observed)
        self.drift.begin(particles, len(problem.observed))

    def learn(self, tables: Tables, observed: Sequence[Observed]) -> None:
        """Go on with a scenario that may last longer, and with these versions of the series."""
        self.particles.extend(tables)
        self._series = None if self.lead is None else observed[self.lead]
        self._usual = Usual(self._series, tables.scenario.tracking.yearly) if self._series else None

    def copy(self) -> Self:
        """Return a tracker that goes on as this one would, and leaves it as it is."""
        other = copy.copy(self)
        other.particles, other.stops = self.particles.copy(), list(self.stops)
        other.past = Past(*map(copy.copy, vars(self.past).values()))
        return other

    def take(self, stop: Stop) -> None:
        """Run on to a stop, and weigh its reports."""
        self.reach(stop)
        for report in stop.reports:
            self._weigh(report)
        self.stops.append(stop)
        if stop.reports and stop.day in self.past.recent_rt:
            self.past.first_rt[stop.day] = _quantiles(self.past.recent_rt[stop.day])

    def rt(self) -> dict[int, Floats]:
        """Return `Past.rt` for every day so far."""
        return self.past.rt | {day: _summary(values) for day, values in self.past.recent_rt.items()}

    def infected(self) -> Bools:
        """Return, by particle, whether any infection is left."""
        return np.asarray(self.particles.census()[..., self.particles.tables.roles.infected].any(axis=(1, 2)))

    def futures(self, problem: Problem, wanted: Sequence[Observed], replicates: int | None) -> Futures:
        """Draw coming reports, from a copy that runs on."""
        count = whole_number("replicates", _FUTURES if replicates is None else replicates, 2, 100_000)
        pairs = enumerate(zip(problem.observed, wanted, strict=True))
        reports = [x for number, (series, coming) in pairs for x in pf.coming_of(number, series, coming)]
        onward, draws, means = self.copy(), np.zeros((count, len(reports))), np.zeros(len(reports))
        onward.learn(_tables(problem, max(problem.last_day, *(x.day for x in reports))), problem.observed)
        particles, which = onward.particles, np.arange(count) * onward.particles.count // count
        with announcing(f"Drawing {count:,} futures"):
            for stop in pf.stops_for(reports):
                if stop.day > particles.day:
                    onward.reach(stop, ahead=True)
                for index, report in enumerate(reports):
                    if report.day == stop.day:
                        mean = pf.expected(particles, report, how := onward.reporting(report))
                        draws[:, index] = pf.draw_reports(
                            particles.rng, how.of(which), _OUTLIERS, mean[which]
                        )
                        means[index] = mean.mean()
        return Futures(draws, means)

    def reach(self, stop: Stop, ahead: bool = False) -> None:
        """Run on to a stop. The noise is set afresh at each, and at least once a week."""
        particles, past, series = self.particles, self.past, self._series
        parts = math.ceil((stop.day - particles.day) / WEEK)
        for end in np.linspace(particles.day, stop.day, parts + 1)[1:].round().astype(int).tolist():
            days, before = end - particles.day, particles.read(series.selection) if series else 0
            self.drift.step(particles, days, self._usual, ahead)
            particles.run(end)
            if series and self.lead is not None:
                level = particles.read(series.selection)
                level = level if series.kind == "size" else (level - before) * WEEK / days
                particles.carried["level"] = np.log1p(self.shares[self.lead] * np.maximum(level, 0))
            for day in list(past.recent_rt):
                if day < end - _HINDSIGHT:
                    past.rt[day] = _summary(past.recent_rt.pop(day))
            self.drift.measure(particles)
            past.recent_rt[end] = particles.carried["rt"]
        pf.reach(particles, stop)

    def _weigh(self, report: Report) -> None:
        particles, past = self.particles, self.past
        mean = pf.expected(particles, report, how := self.reporting(report))
        logs = pf.log_weights(how, _OUTLIERS, report.value, mean)
        total, effective = pf.summed(logs)
        wild = math.log(_OUTLIERS) + pf.summed(pf.log_outlier(report.value, mean))[0]
        missed = -math.expm1(wild - total) < _UNEXPLAINED
        # What the particles counted before they were scaled is no match for any report.
        stale = any(report.first < x.day for x in past.restarts[-1:])
        first, extinct = self._latest is None, missed and not mean.any() and not self.infected().any()
        if self._is_lost(report, missed, extinct):
            self._restart(report, extinct)
            missed &= not first
        elif stale:
            past.means[report], missed = _quantiles(mean) * np.nan, False
        else:
            particles.keep(kept := pf.chosen(logs, particles.count, particles.rng))
            past.recent_rt = {day: values[kept] for day, values in past.recent_rt.items()}
            past.means[report] = _quantiles(mean[kept])
            past.collapses += pf.collapse_at(report, mean, effective, _FEW)
        if missed:
            past.missed.append(Collapse(report, effective, *np.quantile(mean, (0.01, 0.99))))

    def _is_lost(self, report: Report, missed: bool, extinct: bool) -> bool:
        """Note a report, and say whether the particles are to start from it."""
        if report.series != self.lead:
            return not (self.dated or self.past.restarts) and report.series in self._scaling.followers
        before, self._latest = self._latest, report
        self._misses = [*self._misses, report] if missed else []
        if before is None:
            return missed or not self.dated
        if extinct or report.first - before.day >= _LONG_GAP:
            return True
        return len(self._misses) > 1 and report.day - self._misses[0].first >= _LOST_DAYS

    def _restart(self, report: Report, extinct: bool) -> None:
        """Scale the particles to a report. If infection was `extinct`, it counts as at least a week's."""
        particles, days = self.particles, report.day - report.first
        if any(x.series == report.series for x in self.past.means):
            self.drift.forget(particles)
        share = self.shares[report.series]
        mean = self._scaling.restart(particles, report, share, max(days, WEEK * extinct))
        for selection, day in particles.marks:
            if day == report.day:  # today's marks are of the people before they were scaled
                particles.marks[selection, day] = particles.read(selection)
        particles.carried["level"] = np.full(particles.count, np.nan)
        self.drift.measure(particles)
        self.past.recent_rt[report.day] = particles.carried["rt"]
        self.past.means[report], self._misses = _quantiles(mean), []
        self.past.restarts.append(report)

    def reporting(self, report: Report) -> Reporting:
        """Return how a report comes about, with a scatter for each particle."""
        scatter = self.scatter(report.series, report.reporting.noise)
        return report.reporting._replace(share=self.shares[report.series], scatter=scatter)

    def scatter(self, series: int, noise: str) -> Floats | float:
        """Return each particle's scatter. A rounded normal's ψ² stands for 1 / size."""
        power = {NEGATIVE_BINOMIAL: 1, ROUNDED_NORMAL: -0.5}.get(noise)
        return np.exp(power * self.particles.carried["log scatters"][:, series]) if power else math.inf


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
        stops, tables = _stops(problem), _tables(problem, problem.last_day)
        while self.copies and not _can_go_on(self.copies[-1], stops):
            self.copies.pop()
        if self.copies:
            tracker = self.copies[-1].copy()
            tracker.learn(tables, problem.observed)
            tracker.shares = problem.shares(np.zeros(0))  # as a survey may have come since
            tracker.stops = [stop for stop in stops if stop.day <= tracker.stops[-1].day]
        else:
            particles = Particles(tables, self.particles, self.steps_a_day, np.random.default_rng(self.seed))
            tracker = Tracker(particles, problem, self.dated)
        if tracker.lead is not None:
            _require_possible(problem, problem.observed[tracker.lead], tracker.shares[tracker.lead])
        keep = self.particles * tables.strata.cells * tables.columns < _MOST_NUMBERS_COPIED
        for stop in stops[len(tracker.stops) :]:
            tracker.take(stop)
            due = not self.copies or stop.day >= self.copies[-1].particles.day + _DAYS_BETWEEN_COPIES
            if keep and due and stop.day > problem.last_day - 2 * _REVISED_DAYS:
                self.copies.append(tracker.copy())
        del self.copies[: -2 * _REVISED_DAYS // _DAYS_BETWEEN_COPIES]
        return tracker


def _summary(values: Floats) -> Floats:
    return np.append(values.mean(), _quantiles(values))


def _quantiles(values: Floats) -> Floats:
    return np.asarray(np.sort(values)[(_LEVELS * len(values)).astype(int)])


def _tables(problem: Problem, days: int) -> Tables:
    return tables_of(problem.scenario(np.zeros(0), days))


def _stops(problem: Problem) -> list[Stop]:
    """Return the stops. Where a series ends before the others, its coming periods are marked too."""
    reports = []
    for number, series in enumerate(problem.observed):
        if len(series.values) < _LEAST_REPORTS and series in problem.continued:
            raise InputError(
                f"{len(series.values)} reports of {quoted(series.variable)} after day 0 are too few to "
                f"track. Give at least {_LEAST_REPORTS}, besides any that covers that day."
            )
        later = problem.later(series, problem.last_day + series.spacing(problem.start).longest)
        reports += pf.reports_of(number, series, True) + pf.coming_of(number, series, later)
    return [stop for stop in pf.stops_for(reports) if stop.day <= problem.last_day]


def _can_go_on(tracker: Tracker, stops: Sequence[Stop]) -> bool:
    """Say whether a tracker's recent reports are these too, and it has the marks that the rest need."""
    day, since = tracker.particles.day, stops[-1].day - _REVISED_DAYS
    had, has = ([stop for stop in each if since < stop.day <= day] for each in (tracker.stops, stops))
    later = (report for stop in stops if stop.day > day for report in stop.reports)
    needed = {(x.selection, x.first) for x in later if x.first <= day}
    return day <= stops[-1].day and had == has and needed <= tracker.particles.marks.keys()


def _require_possible(problem: Problem, series: Observed, share: float) -> None:
    scenario = problem.base
    most = share * scenario.population * np.maximum(series.spans / 7, 1)
    if scenario.variables[series.selection.columns[0]] in scenario.environment or any(
        flow.source is None for flow in scenario.flows
    ):
        return
    for index in np.flatnonzero(series.values > most)[:1]:
        raise InputError(
            f"the model cannot produce the report of {series.values[index]:,.0f} on "
            f"{problem.date(series.days[index]):%Y-%m-%d}, as it has {scenario.population:,} people and "
            f"reports {share:.3g} of {quoted(series.variable)}. Give the real population, and check the "
            "share and whether the reports are running totals."
        )
