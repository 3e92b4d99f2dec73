"""The steps of a particle filter, which the likelihood and the tracker share: run on, weigh and resample.

The particles stop wherever a report begins or ends, and there note the variable's total. A report's expected
value is the difference of two such marks, which are resampled with the particles.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.filtering.particles import Particles
from abm.filtering.weekdays import weekday_factors, with_backlogs
from abm.support import check_start, obstacle
from ode.arrays import Floats, Ints
from ode.errors import InputError, quoted, warn
from ode.fitting.observations import Observed
from ode.fitting.problem import Problem
from ode.fitting.reporting import Reporting
from ode.scenario.scenario import Scenario
from ode.tables.selection import Selection

_COLLAPSED = 5  # effective particles


class Report(NamedTuple):
    """One report, of what its `selection` holds.

    It counts from the day `first` to `day`. If it `is_size`, a compartment's, those are the same day.
    """

    series: int
    selection: Selection
    first: int
    day: int
    value: float
    reporting: Reporting
    is_size: bool


class Stop(NamedTuple):
    """A day on which some variables are marked, and some reports weighed."""

    day: int
    marks: tuple[Selection, ...]
    reports: tuple[Report, ...]


class Collapse(NamedTuple):
    """A report that hardly any particle explains, and the 1% and 99% points of what they expected."""

    report: Report
    effective: float
    low: float
    high: float


def require_filter(scenario: Scenario) -> None:
    """Refuse a scenario that the filter cannot run."""
    if reason := obstacle(scenario, "counts"):
        raise InputError(f"the particle filter runs on the counts engine, which {reason}.")
    for note in check_start(scenario):
        warn(note.code, note)


def reports_of(number: int, series: Observed, weekdays: bool) -> list[Report]:
    """Return a series' reports, as they are weighed."""
    series = with_backlogs(series) if weekdays and not series.is_survey else series
    is_size, rows = series.kind == "size", zip(series.days.tolist(), series.spans.tolist(), strict=True)
    return [
        Report(
            number,
            series.selection,
            day if is_size else day - span,
            day,
            value,
            series.reporting.of(n),
            is_size,
        )
        for n, ((day, span), value) in enumerate(zip(rows, series.values.tolist(), strict=True))
    ]


def coming_of(number: int, series: Observed, coming: Observed) -> list[Report]:
    """Return some later reports, with the weekday effects of a series, and no value."""
    how = coming.reporting._replace(completeness=weekday_factors(series, coming.days, coming.spans))
    return reports_of(number, replace(coming, values=np.full(len(coming.days), np.nan), reporting=how), False)


def stops_for(reports: Iterable[Report]) -> list[Stop]:
    """Return the stops, in order. A report with no value is only marked."""
    marks, due = defaultdict[int, set[Selection]](set), defaultdict[int, list[Report]](list)
    for report in reports:
        for day in (report.first, report.day):
            marks[day].add(report.selection)
        due[report.day] += [] if math.isnan(report.value) else [report]
    return [Stop(day, tuple(sorted(marks[day])), tuple(due[day])) for day in sorted(marks)]


def reach(particles: Particles, stop: Stop) -> None:
    """Run on to a stop, and mark it. Forget the marks that no later report needs."""
    particles.run(stop.day)
    for selection in stop.marks:
        particles.marks[selection, stop.day] = particles.read(selection)
    for report in stop.reports:
        for selection, day in list(particles.marks):
            if selection == report.selection and day < report.first:
                del particles.marks[selection, day]


def expected(particles: Particles, report: Report, how: Reporting) -> Floats:
    """Return each particle's mean for a report."""
    total = particles.marks[report.selection, report.day]
    if not report.is_size:
        total = total - particles.marks[report.selection, report.first]
    return how.mean(np.maximum(total, 0))


def log_weights(how: Reporting, outliers: float, value: float, mean: Floats) -> Floats:
    """Return the log of a report's probability, if this share of the reports are outliers."""
    usual = how.log_densities(value, mean)
    if not outliers:
        return usual
    wild = math.log(outliers) + log_outlier(max(value, 0), mean)
    return np.asarray(np.logaddexp(math.log1p(-outliers) + usual, wild))


def log_outlier(value: float, mean: Floats) -> Floats:
    """Return an outlier's log probability. It is y or more with the chance (mean + 1) / (mean + 1 + y)."""
    return np.asarray(np.log((mean + 1) / ((mean + 1 + value) * (mean + 2 + value))))


def draw_reports(rng: np.random.Generator, how: Reporting, outliers: float, mean: Floats) -> Floats:
    """Return a report about each mean."""
    wild = np.minimum(np.floor((mean + 1) * rng.pareto(1, len(mean))), how.trials or np.inf)
    return np.where(rng.random(len(mean)) < outliers, wild, how.draw(rng, mean))


def summed(logs: Floats) -> tuple[float, float]:
    """Return the log of some weights' mean, and the effective number of particles that have them."""
    if (top := logs.max()) == -math.inf:
        return -math.inf, 0.0
    weights = np.exp(logs - top)
    total = weights.sum()
    return float(top + math.log(total / len(logs))), float(total**2 / np.square(weights).sum())


def chosen(logs: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Choose so many particles, each as often as the log of its weight says, to within one."""
    sums = np.cumsum(np.exp(logs - logs.max()))
    ends = np.minimum(sums / sums[-1] * count + rng.random(), count).astype(np.int64)
    return np.cumsum(np.bincount(ends, minlength=count)[:count])


def collapse_at(report: Report, mean: Floats, effective: float, few: int = _COLLAPSED) -> list[Collapse]:
    """Return the collapse, if that is what so few effective particles amount to."""
    if effective >= min(few, len(mean) / 20):
        return []
    low, high = np.quantile(mean, (0.01, 0.99)) if effective else (mean.min(), mean.max())
    return [Collapse(report, effective, float(low), float(high))]


def why_collapsed(problem: Problem, collapses: Sequence[Collapse]) -> str:
    """Say when and why the particles collapsed."""
    worst = collapses[0] if collapses[-1].effective else collapses[-1]
    others = f" They collapsed at {len(collapses)} reports in all." * (len(collapses) > 1)
    return (
        f"the particles collapsed on {problem.date(worst.report.day):%Y-%m-%d}, to an effective "
        f"{worst.effective:.1f}. {why_missed(problem, worst)}{others}"
    )


def why_missed(problem: Problem, collapse: Collapse) -> str:
    """Say how a report stands to what the particles expected, and what to do."""
    report, effective, low, high = collapse
    name, expect = quoted(problem.observed[report.series].variable), f"{_shown(low)} to {_shown(high)}"
    if not high:
        why = (
            f"{'hardly any' if effective else 'no'} particle has any {name} then: it has died out, or cannot "
            "arise. Check the start and the first cases, or add imported cases"
        )
    elif low <= report.value <= high:
        why = (
            f"the particles expect anything from {expect}, which is wide for the reports' scatter. Use more "
            "particles"
        )
    else:
        why = (
            f"that is far {'above' if report.value > high else 'below'} the {expect} that the particles "
            "expect. Check the report, the first and any imported cases, the parameters, the population and "
            "the share reported"
        )
    return f"The report of {name} is {_shown(report.value)}, but {why}."


def curve_table(problem: Problem, reports: Sequence[Report], means: Floats) -> pd.DataFrame:
    """Return some reports, beside the median and the interval of their means."""
    days = np.array([report.day for report in reports])
    columns = {
        "date": problem.date(days),
        "day": days,
        "variable": [problem.observed[report.series].variable for report in reports],
        "observed": [report.value for report in reports],
    }
    return pd.DataFrame(columns | dict(zip(("fitted", "low", "high"), means, strict=True)))


def _shown(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
