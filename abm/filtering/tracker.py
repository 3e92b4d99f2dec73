"""Filtering reports while the noise drifts, and running on from there."""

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
from ode.arrays import Bools, Floats
from ode.fitting.likelihood import Scatter
from ode.fitting.observations import Observed
from ode.tables.tables import Tables

_OUTLIERS = 0.02
_UNEXPLAINED = 0.1  # a report's chance of being no outlier, under which the particles have missed it
_FEW = 40  # effective particles, under which a forecast depends much on the seed
_LOST_DAYS = 14  # and two reports: after so many misses in a row, the particles start afresh
_LONG_GAP = 56  # days without a report, after which they do too
_HINDSIGHT = 7  # days of later reports, by which a day's Rt is judged


@dataclass
class Past:
    """What a tracker has found. Quantiles are at the levels that it was given."""

    rt: dict[int, Floats] = field(default_factory=dict)  # by day: the mean, and the quantiles
    means: dict[Report, Floats] = field(default_factory=dict)  # the quantiles, once the report was weighed
    missed: list[Collapse] = field(default_factory=list)
    collapses: list[Collapse] = field(default_factory=list)
    restarts: list[Report] = field(default_factory=list)

    def __deepcopy__(self, _: object) -> "Past":
        return Past(*map(copy.copy, vars(self).values()))


class Tracker:
    """Particles, and what they have been through.

    Attributes:
        lead: The series that follows the infected most closely, if any does.
        dated: Whether day 0 has a date. If not, the first report says how many are infected.
        stops: Those that are done.
    """

    def __init__(
        self,
        particles: Particles,
        observed: Sequence[Observed],
        shares: Sequence[float],
        dated: bool,
        levels: Floats,
    ) -> None:
        self.particles, self._shares, self.dated, self._levels = particles, shares, dated, levels
        self.drift, self.past, self.stops = Drift(particles.tables), Past(), list[Stop]()
        self._scaling = Scaling(particles.tables, observed)
        self.lead, self._misses = next(iter(self._scaling.followers), None), list[Report]()
        self._latest: Report | None = None  # of the lead
        self.learn(particles.tables, observed)
        self.drift.begin(particles, len(observed))

    def learn(self, tables: Tables, observed: Sequence[Observed]) -> None:
        """Go on with a scenario that may last longer, and with these versions of the series."""
        self.particles.extend(tables)
        self._series = None if self.lead is None else observed[self.lead]
        self._usual = Usual(self._series, tables.scenario.tracking.yearly) if self._series else None

    def copy(self) -> Self:
        """Return a tracker that goes on as this one would, and leaves it as it is."""
        other = copy.copy(self)
        vars(other).update(particles=self.particles.copy(), past=copy.deepcopy(self.past))
        vars(other).update(stops=list(self.stops), _misses=list(self._misses))
        return other

    def take(self, stop: Stop) -> None:
        """Run on to a stop, and weigh its reports."""
        self._reach(stop)
        for report in stop.reports:
            self._weigh(report)
        self.stops.append(stop)

    def rt(self) -> dict[int, Floats]:
        """Return `Past.rt` for every day so far."""
        return self.past.rt | {key[1]: self._summary(x) for key, x in self._recent_rts().items()}

    def infected(self) -> Bools:
        """Return, by particle, whether any infection is left."""
        return np.asarray(self.particles.people[..., self.particles.tables.roles.infected].any(axis=(1, 2)))

    def futures(self, reports: Sequence[Report], count: int) -> tuple[Floats, Floats]:
        """Run on, and return so many draws of some coming reports, by draw and report; and their means."""
        particles, draws, means = self.particles, np.zeros((count, len(reports))), np.zeros(len(reports))
        rng, which = particles.rng, np.arange(count) * particles.count // count
        for stop in pf.stops_for(reports):
            if stop.day > particles.day:
                self._reach(stop, ahead=True)
            for index in (index for index, report in enumerate(reports) if report.day == stop.day):
                mean = pf.expected(particles, report := reports[index], self._shares[report.series])
                scatter = Scatter("negative-binomial", self._scatter(report).size[which])
                draws[:, index] = pf.draw_reports(rng, scatter, _OUTLIERS, mean[which])
                means[index] = mean.mean()
        return draws, means

    def _reach(self, stop: Stop, ahead: bool = False) -> None:
        """The noise is set afresh at each stop, and at least once a week."""
        particles, series = self.particles, self._series
        parts = math.ceil((stop.day - particles.day) / WEEK)
        for end in np.linspace(particles.day, stop.day, parts + 1)[1:].round().astype(int).tolist():
            days, before = end - particles.day, particles.total(series.column) if series else 0
            self.drift.step(particles, days, self._usual, ahead)
            particles.run(end)
            if series and self.lead is not None:
                level = particles.total(series.column)
                level = level if series.kind == "size" else (level - before) * WEEK / days
                particles.carried["level"] = np.log1p(self._shares[self.lead] * np.maximum(level, 0))
            for key, values in self._recent_rts().items():
                if key[1] < end - _HINDSIGHT:
                    self.past.rt[key[1]] = self._summary(values)
                    del particles.carried[key]
            self.drift.measure(particles)
            particles.carried["rt", end] = particles.carried["rt"]
        pf.reach(particles, stop)

    def _recent_rts(self) -> dict[tuple[str, int], Floats]:
        carried = self.particles.carried
        return {key: x for key, x in carried.items() if isinstance(key, tuple) and key[0] == "rt"}

    def _summary(self, values: Floats) -> Floats:
        return np.append(values.mean(), self._quantiles(values))

    def _quantiles(self, values: Floats) -> Floats:
        return np.asarray(np.sort(values)[(self._levels * len(values)).astype(int)])

    def _scatter(self, report: Report) -> Scatter:
        return Scatter("negative-binomial", np.exp(self.particles.carried["log scatters"][:, report.series]))

    def _weigh(self, report: Report) -> None:
        particles, past = self.particles, self.past
        mean = pf.expected(particles, report, self._shares[report.series])
        logs = pf.log_weights(self._scatter(report), _OUTLIERS, report.value, mean)
        total, effective = pf.summed(logs)
        wild = math.log(_OUTLIERS) + pf.summed(pf.log_outlier(report.value, mean))[0]
        missed = -math.expm1(wild - total) < _UNEXPLAINED
        # What the particles counted before they were scaled is no match for any report.
        stale = report.first is not None and any(report.first < x.day for x in past.restarts[-1:])
        first, extinct = self._latest is None, missed and not mean.any() and not self.infected().any()
        if self._is_lost(report, missed, extinct):
            self._restart(report, extinct)
            missed &= not first
        elif stale:
            past.means[report], missed = self._quantiles(mean) * np.nan, False
        else:
            particles.keep(kept := pf.chosen(logs, particles.count, particles.rng))
            past.means[report] = self._quantiles(mean[kept])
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
        if extinct or (report.day if report.first is None else report.first) - before.day >= _LONG_GAP:
            return True
        misses = self._misses
        return len(misses) > 1 and report.day - (misses[0].first or misses[0].day) >= _LOST_DAYS

    def _restart(self, report: Report, extinct: bool) -> None:
        """The first cases after none count as a week's, or more."""
        particles, days = self.particles, 0 if report.first is None else report.day - report.first
        if any(x.series == report.series for x in self.past.means):
            self.drift.forget(particles)
        share = self._shares[report.series]
        mean = self._scaling.restart(particles, report, share, max(days, WEEK * extinct))
        for key in list(particles.carried):  # today's marks are of the people before they were scaled
            if isinstance(key, tuple) and isinstance(key[0], int) and key[1] == report.day:
                particles.carried[key] = particles.total(key[0])
        particles.carried["level"] = np.full(particles.count, np.nan)
        self.drift.measure(particles)
        particles.carried["rt", report.day] = particles.carried["rt"]
        self.past.means[report], self._misses = self._quantiles(mean), []
        self.past.restarts.append(report)
