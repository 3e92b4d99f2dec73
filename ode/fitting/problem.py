"""What a fit is given. A position, which is the unknowns on the search's scale, gives expected reports."""

import datetime
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, located, quietly, quoted, require_known
from ode.files.dates import calendar_date
from ode.fitting.observations import Observed, is_flow
from ode.fitting.reporting import BINOMIAL, NEGATIVE_BINOMIAL, NOISES, Reporting
from ode.fitting.unknowns import REPORTING, Estimate, Unknown, unknowns_of, with_estimates
from ode.mean_field.solver import daily_record
from ode.reports.delays import Completeness, given_completeness, learnt_completeness
from ode.reports.frames import Observations, reports_by_variable
from ode.reports.periods import as_dates
from ode.reports.reports import Reports
from ode.reports.versions import Versions, versions_in
from ode.scenario.scenario import Scenario, label, tables_of
from ode.tables.selection import select, unselected

_TOLERANCE = 1e-7  # of the ODE, while searching
Scatters = Sequence[float]  # by series
Noises = str | Mapping[str, str]
Shares = float | Mapping[str, float] | None
Incomplete = Sequence[float] | Mapping[str, Sequence[float]] | None


@dataclass(frozen=True, eq=False)
class Problem:
    """A scenario, reports by variable, and what to estimate. Day 0 is `start`.

    `reporting` holds the share of each variable, and under "" that of the rest, where they were given in
    place of the scenario's. `noises` has each series' noise and test, and `stated` any completeness that the
    user gave.
    """

    base: Scenario
    reports: Mapping[str, Reports]
    estimate: Estimate | None
    noises: Mapping[str, Reporting]
    reporting: Mapping[str, float]
    start: pd.Timestamp
    stated: Mapping[str, Completeness]

    @cached_property
    def completeness(self) -> dict[str, Completeness | None]:
        """What is known of each series' completeness, but for the surveys'."""
        counts = {name: x for name, x in self.reports.items() if self.noises[name].noise != BINOMIAL}
        return {name: self.stated.get(name) or learnt_completeness(x) for name, x in counts.items()}

    @cached_property
    def observed(self) -> list[Observed]:
        """The reports that are fitted."""
        return [
            Observed.of(self.base, name, x, self.start, self.noises[name], self.completeness.get(name))
            for name, x in self.reports.items()
        ]

    @property
    def continued(self) -> list[Observed]:
        """The series that are forecast. Surveys are only if there is nothing else."""
        return [series for series in self.observed if not series.is_survey] or self.observed

    @property
    def size(self) -> int:
        """The number of those reports."""
        return sum(len(series.values) for series in self.observed)

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """What is estimated."""
        if self.estimate is None:
            return []
        counts = [x for name in self.completeness for x in (name, self._whole(name))]
        starts = {name: self._share(name, self.reporting, 1.0) for name in counts}
        return unknowns_of(self.base, self.estimate, {"": starts[counts[0]]} | starts if counts else {})

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and highest position."""
        return np.array([(item.scaled(item.low), item.scaled(item.high)) for item in self.unknowns]).T

    @cached_property
    def last_day(self) -> int:
        """The day of the last report."""
        return max(1, *(int(series.days[-1]) for series in self.observed))

    @cached_property
    def _keys(self) -> dict[str, Any]:
        return {**self.base.to_dict(), "start": self.start.date()}

    def date(self, days: Any) -> Any:
        """Return the date of a day, or of an array of days. With nanoseconds, pandas 2 stops at 1677."""
        return self.start + pd.to_timedelta(np.asarray(days, "m8[D]")[()])

    def day(self, dates: Any) -> Ints:
        """Return the day of each date."""
        return (as_dates(dates) - as_dates(self.start.date())).astype(np.int64)

    def until(self, last: pd.Timestamp) -> Self:
        """Return the same problem, with the reports up to a date."""
        return self._with({name: each.between(last=last) for name, each in self.reports.items()})

    def as_known(self, versions: Mapping[str, Versions], last: pd.Timestamp) -> Self:
        """Like `until`, with the reports as then known. A stated completeness moves to a version's end."""
        reports, stated = {name: each.up_to(last) for name, each in versions.items()}, dict(self.stated)
        for name in (name for name in stated if versions_in(reports[name])):
            stated[name] = given_completeness(reports[name], stated[name].shares[::-1].tolist())
        return replace(self._with(reports), stated=stated)

    def _with(self, reports: Mapping[str, Reports]) -> Self:
        """Leave out the surveys yet to come. They are the last series, so the rest keep their numbers."""
        begun = {name: x for name, x in reports.items() if name in self.completeness or len(x.table)}
        return replace(self, reports=begun or reports)

    def later(self, series: Observed, last: int) -> Observed:
        """Return the reports after a series' last, up to a day. They keep its spacing, and have no value."""
        spacing = series.spacing(self.start)
        lasts = spacing.up_to(self.date(series.days[-1]), self.date(last))[1:]
        lasts = lasts if series in self.continued else lasts[:0]
        return series.other(self.day(lasts), spacing.lengths(lasts), np.full(len(lasts), np.nan))

    def values(self, position: Floats) -> list[float]:
        """Return the unknowns' values at a position."""
        return [item.natural(float(at)) for item, at in zip(self.unknowns, position, strict=True)]

    def scenario(self, position: Floats, days: int, rounding: Any = round) -> Scenario:
        """Return the scenario at a position. Its notes are those of the base, and are not repeated."""
        keys = with_estimates(self._keys, self.unknowns, self.values(position))
        keys |= {"days": days, "population": rounding(keys["population"])}
        with quietly():
            return Scenario(label(self.base), **keys)

    def fitted(self, position: Floats) -> Scenario:
        """Return the scenario that a fit gives to its user, with the shares that were reported."""
        scenario = self.scenario(position, max(self.base.days, self.last_day))
        own = dict(zip(self.reports, self.shares(position), strict=True))
        shares = {**scenario.reporting, **{x: own[x] for x in self.completeness}}
        shares = {name: x for name, x in shares.items() if x < 1 or shares.get(self._whole(name), 1) < 1}
        with quietly():
            return scenario.replace(reporting=shares)

    def shares(self, position: Floats) -> list[float]:
        """Return the share of each series that is reported."""
        pairs = zip(self.unknowns, self.values(position), strict=True)
        found = {item.path[1]: value for item, value in pairs if item.path[0] == REPORTING}
        given = {**self.reporting, **found}
        return [self._share(name, given) if name in self.completeness else 1.0 for name in self.reports]

    def _share(self, name: str, given: Mapping[str, float], unclear: float | None = None) -> float:
        for key in (key for key in (name, self._whole(name), "") if key in given):
            return given[key]
        if (share := self._written_shares[name] or unclear) is None:
            raise InputError(
                f"the scenario's [reporting] differs within {quoted(name)}, so that has no one share. Give "
                "it one, or observe its parts."
            )
        return share

    @cached_property
    def _written_shares(self) -> dict[str, float | None]:
        """The scenario's share for each series, and for its whole variable, if one holds for all of it."""
        tables, found = tables_of(self.base), {}
        written = [(select(tables, key).parts(tables), share) for key, share in self.base.reporting.items()]
        written.sort(key=lambda pair: len(pair[0]))  # the narrowest key counts
        for name in {*self.reports, *map(self._whole, self.reports)}:
            own = select(tables, name).parts(tables)
            shares = {next((share for parts, share in written if part in parts), 1.0) for part in own}
            found[name] = shares.pop() if len(shares) == 1 else None
        return found

    def _whole(self, name: str) -> str:
        return unselected(name, self.base.variables)

    def reportings(
        self, position: Floats, scatters: Scatters | None = None, observed: Sequence[Observed] = ()
    ) -> list[Reporting]:
        """Return how each series is reported at a position: the fitted reports, or some others."""
        series, scatters = observed or self.observed, scatters or [math.inf] * len(self.reports)
        parts = zip(series, self.shares(position), scatters, strict=True)
        return [each.reporting._replace(share=share, scatter=scatter) for each, share, scatter in parts]

    def record(self, position: Floats, days: int, tolerance: float = _TOLERANCE) -> Floats:
        """Return the ODE by day, cell and variable. It is interpolated between whole populations."""
        by_cell = any(series.selection.cells for series in self.observed)
        solved = partial(daily_record, tolerance=tolerance, repeated=True, by_cell=by_cell)
        record = solved(self.scenario(position, days, math.floor))
        for item, value in zip(self.unknowns, self.values(position), strict=True):
            if item.path == ("population",) and value % 1:
                record = record + value % 1 * (solved(self.scenario(position, days, math.ceil)) - record)
        return record

    def means(self, position: Floats, tolerance: float = _TOLERANCE) -> list[Floats]:
        """Return the expected reports."""
        record = self.record(position, self.last_day, tolerance)
        return [x.mean(y.read(record)) for x, y in zip(self.reportings(position), self.observed, strict=True)]

    def compared(
        self, position: Floats, scatters: Scatters, tolerance: float = _TOLERANCE
    ) -> list[tuple[Reporting, Floats, Floats]]:
        """Return, by series, how it is reported, its reports, and their means."""
        seen = (series.values for series in self.observed)
        return list(
            zip(self.reportings(position, scatters), seen, self.means(position, tolerance), strict=True)
        )

    def residuals(self, position: Floats, scatters: Scatters) -> Floats:
        """Return the residual of every report, and then the root of the remainder of the deviance."""
        parts = self.compared(position, scatters)
        remainder = sum(how.remainder(seen, mean) for how, seen, mean in parts)
        return np.concatenate([*(how.residuals(seen, mean) for how, seen, mean in parts), [remainder**0.5]])

    def log_likelihood(self, position: Floats, scatters: Scatters, tolerance: float = _TOLERANCE) -> float:
        """Return the log-likelihood of every report."""
        parts = self.compared(position, scatters, tolerance)
        return sum(how.log_likelihood(seen, mean) for how, seen, mean in parts)

    def deviance(self, position: Floats, scatters: Scatters) -> float:
        """Return the sum of the squared residuals, or infinity where the values make no valid scenario."""
        try:
            return float(np.sum(self.residuals(position, scatters) ** 2))
        except InputError:
            return math.inf


def by_series(scenario: Scenario, what: str, setting: Any, names: Collection[str]) -> dict[str, Any]:
    """Return a setting for each series that has one: its own, its whole variable's, or that of all."""
    given = {} if setting is None else setting if isinstance(setting, Mapping) else {"": setting}
    keys = {name: (name, unselected(name, scenario.variables), "") for name in names}
    if given and not names:
        raise InputError(
            f"no series takes a {what}. A survey, which has trials, has a sensitivity and a specificity. "
            "Other series have a share reported and a completeness."
        )
    with located(f"the {what}"):
        require_known(
            "observed variable", filter(None, given), {x: 0 for own in keys.values() for x in own[:2]}
        )
    found = {name: [given[key] for key in own if key in given] for name, own in keys.items()}
    return {name: values[0] for name, values in found.items() if values}


def _noises(
    scenario: Scenario,
    reports: Mapping[str, Reports],
    noise: Noises,
    sensitivity: Shares,
    specificity: Shares,
) -> dict[str, Reporting]:
    """Return each series' noise. One for all is that of the counts, if there are surveys beside them."""
    surveys = [name for name, each in reports.items() if "trials" in each.table]
    given = by_series(scenario, "noise", noise, reports)
    require_known("noise", given.values(), NOISES)
    named = dict(noise) if isinstance(noise, Mapping) else {"": noise}
    if len(surveys) < len(reports) or named.get("") == NEGATIVE_BINOMIAL:
        given |= dict.fromkeys(surveys, BINOMIAL)
        given |= by_series(scenario, "noise", {key: x for key, x in named.items() if key}, reports)
    hits = by_series(scenario, "sensitivity", sensitivity, surveys)
    passes, found = by_series(scenario, "specificity", specificity, surveys), {}
    for name in reports:
        own = given.get(name, BINOMIAL if name in surveys else NEGATIVE_BINOMIAL)
        if (own == BINOMIAL) != (name in surveys):
            has = "has trials, so it is binomial" if name in surveys else "needs trials to be binomial"
            raise InputError(f"{quoted(name)} {has}. Give a survey's trials, and each variable's own noise.")
        test = hits.get(name, 1.0), passes.get(name, 1.0)
        if not all(isinstance(x, numbers.Real) and 0 < float(x) <= 1 for x in test) or sum(test) <= 1:
            raise InputError("the sensitivity and specificity are fractions, such as 0.9, with a sum over 1.")
        found[name] = Reporting(own, sensitivity=test[0], specificity=test[1])
    return found


def problem_of(
    scenario: Scenario,
    observations: Observations,
    estimate: Estimate | None = None,
    *,
    noise: Noises = NEGATIVE_BINOMIAL,
    start: datetime.date | str | None = None,
    reporting: Shares = None,
    completeness: Incomplete = None,
    sensitivity: Shares = None,
    specificity: Shares = None,
) -> Problem:
    """Check the arguments that `ode.fit` describes, and return their problem."""
    start, tables = calendar_date(start) if start else scenario.start, tables_of(scenario)
    reports = reports_by_variable(
        observations, start, lambda name: not is_flow(scenario, select(tables, name))
    )
    if not reports or any(series.table.empty for series in reports.values()):
        raise InputError("there are no reports to fit. Check the series and its dates.")
    for name in reports:
        select(tables, name)
    noises = _noises(scenario, reports, noise, sensitivity, specificity)
    firsts = {name: [x.table.index[0]] * (noises[name].noise == BINOMIAL) for name, x in reports.items()}
    order = sorted(reports, key=firsts.__getitem__)  # the surveys come last, by date
    reports, noises = {name: reports[name] for name in order}, {name: noises[name] for name in order}
    counts = [name for name in reports if noises[name].noise != BINOMIAL]
    shares = (
        {} if reporting is None else dict(reporting) if isinstance(reporting, Mapping) else {"": reporting}
    )
    if not all(0 < x <= 1 for x in by_series(scenario, "share reported", shares, counts).values()):
        raise InputError("the reporting share must be a fraction, such as 0.3.")
    late = by_series(scenario, "completeness", completeness, counts)
    stated = {name: given_completeness(reports[name], own) for name, own in late.items()}
    first = pd.Timestamp(calendar_date(start or min(series.table.index[0] for series in reports.values())))
    if scenario.start and first.date() != scenario.start:
        raise InputError(f"the scenario starts on {scenario.start}, not {first.date()}. Give only one start.")
    return Problem(scenario, reports, estimate, noises, shares, first, stated)
