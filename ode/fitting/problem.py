"""What a fit is given. A position, which is the unknowns on the search's scale, gives expected reports."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, quietly, require_known
from ode.files.dates import calendar_date
from ode.fitting.likelihood import NOISES, Scatter
from ode.fitting.observations import Observed
from ode.fitting.unknowns import REPORTING, Estimate, Unknown, unknowns_of, with_estimates
from ode.mean_field.solver import daily_totals
from ode.reports.frames import Observations, reports_by_variable
from ode.reports.periods import as_dates
from ode.reports.reports import Reports
from ode.scenario.scenario import Scenario, label

_TOLERANCE = 1e-7  # of the ODE, while searching


@dataclass(frozen=True, eq=False)
class Problem:
    """A scenario, reports by variable, and what to estimate. Day 0 is `start`.

    `reporting` holds the share of each variable, and under "" that of the rest, where
    they were given in place of the scenario's.
    """

    base: Scenario
    reports: Mapping[str, Reports]
    estimate: Estimate | None
    noise: str
    reporting: Mapping[str, float]
    start: pd.Timestamp

    @cached_property
    def observed(self) -> list[Observed]:
        """The reports that are fitted."""
        counts = self.noise != "least-squares"
        return [Observed.of(self.base, name, x, self.start, counts) for name, x in self.reports.items()]

    @property
    def size(self) -> int:
        """The number of those reports."""
        return sum(len(series.values) for series in self.observed)

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """What is estimated."""
        if self.estimate is None:
            return []
        return unknowns_of(self.base, self.estimate, list(self.reports), self.reporting)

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

    def until(self, last: pd.Timestamp) -> "Problem":
        """Return the same problem, with the reports up to a date."""
        return replace(self, reports={name: each.between(last=last) for name, each in self.reports.items()})

    def later(self, series: Observed, last: int) -> Observed:
        """Return the reports after a series' last, up to a day. They keep its spacing, and have no value."""
        spacing = series.spacing(self.start)
        lasts = spacing.up_to(self.date(series.days[-1]), self.date(last))[1:]
        unknown = np.full(len(lasts), np.nan)
        return replace(series, days=self.day(lasts), spans=spacing.lengths(lasts), values=unknown)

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
        shares = {**scenario.reporting, **dict(zip(self.reports, self.shares(position), strict=True))}
        with quietly():
            return scenario.replace(reporting={name: x for name, x in shares.items() if x < 1})

    def shares(self, position: Floats) -> list[float]:
        """Return the share of each series that is reported."""
        pairs = zip(self.unknowns, self.values(position), strict=True)
        found = {item.path[1]: value for item, value in pairs if item.path[0] == REPORTING}
        given = {**self.reporting, **found}
        return [given.get(name, given.get("", self.base.reporting.get(name, 1.0))) for name in self.reports]

    def means(self, position: Floats, tolerance: float = _TOLERANCE) -> list[Floats]:
        """Return the expected reports. Between two whole populations they are interpolated, to be smooth."""
        solved = partial(daily_totals, tolerance=tolerance, repeated=True)
        totals = solved(self.scenario(position, self.last_day, math.floor))
        for item, value in zip(self.unknowns, self.values(position), strict=True):
            if item.path == ("population",) and value % 1:
                above = solved(self.scenario(position, self.last_day, math.ceil))
                totals = totals + value % 1 * (above - totals)
        return [share * x.read(totals) for share, x in zip(self.shares(position), self.observed, strict=True)]

    def residuals(self, position: Floats, scatters: list[Scatter]) -> Floats:
        """Return the deviance residuals of every report."""
        parts = zip(scatters, self.observed, self.means(position), strict=True)
        return np.concatenate([scatter.residuals(series.values, mean) for scatter, series, mean in parts])

    def log_likelihood(
        self, position: Floats, scatters: list[Scatter], tolerance: float = _TOLERANCE
    ) -> float:
        """Return the log-likelihood of every report."""
        parts = zip(scatters, self.observed, self.means(position, tolerance), strict=True)
        return sum(scatter.log_likelihood(series.values, mean) for scatter, series, mean in parts)

    def deviance(self, position: Floats, scatters: list[Scatter]) -> float:
        """Return the sum of the squared residuals, or infinity where the values make no valid scenario."""
        try:
            return float(np.sum(self.residuals(position, scatters) ** 2))
        except InputError:
            return math.inf


def problem_of(
    scenario: Scenario,
    observations: Observations,
    estimate: Estimate | None,
    noise: str,
    start: datetime.date | str | None,
    reporting: float | Mapping[str, float] | None,
) -> Problem:
    """Check the arguments that `ode.fit` describes, and return their problem."""
    require_known("noise", [noise], NOISES)
    start = calendar_date(start) if start else scenario.start
    reports = reports_by_variable(observations, start)
    shares = (
        {} if reporting is None else dict(reporting) if isinstance(reporting, Mapping) else {"": reporting}
    )
    require_known("observed variable", filter(None, shares), reports)
    if not all(0 < share <= 1 for share in shares.values()):
        raise InputError("the reporting share must be a fraction, such as 0.3.")
    if not reports or any(series.table.empty for series in reports.values()):
        raise InputError("there are no reports to fit. Check the series and its dates.")
    first = pd.Timestamp(calendar_date(start or min(series.table.index[0] for series in reports.values())))
    if scenario.start and first.date() != scenario.start:
        raise InputError(f"the scenario starts on {scenario.start}, not {first.date()}. Give only one start.")
    return Problem(scenario, reports, estimate, noise, shares, first)
