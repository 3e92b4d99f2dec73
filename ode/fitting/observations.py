"""Lining reports up with the model's days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, quoted, require_known
from ode.files.series import Reports, reports_of_counts
from ode.scenario.scenario import Scenario


def as_reports(series: "Reports | pd.Series") -> Reports:
    """Return reports, given those or a pandas series of new counts indexed by date."""
    if isinstance(series, Reports):
        return series
    if isinstance(series, pd.Series) and isinstance(series.index, pd.DatetimeIndex):
        dates = series.index.tz_localize(None).normalize()
        if dates.is_unique:
            return reports_of_counts(series.astype(float).set_axis(dates).sort_index())
    raise InputError(
        "observations must come from ode.read_reports, or be a series indexed by distinct dates."
    )


@dataclass(frozen=True, eq=False)
class Observed:
    """The reports of one variable that can be fitted.

    A flow's report is its sum over the days covered. A compartment's is its size on the day or, if the
    file held running totals, its rise over the days covered.
    """

    variable: str
    column: int
    kind: str
    days: Ints
    spans: Ints
    values: Floats
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, scenario: Scenario, variable: str, reports: Reports, start: pd.Timestamp, counts: bool
    ) -> "Observed":
        """Keep the reports that lie wholly after day 0 and, for a likelihood of counts, are not negative."""
        require_known("variable", [variable], scenario.variables)
        kind = (
            "flow"
            if variable not in (*scenario.compartments, *scenario.environment)
            else "rise"
            if reports.cumulative
            else "size"
        )
        table = reports.table.dropna(subset="value")
        days, values = (table.index - start).days.to_numpy(), table["value"].to_numpy()
        spans = np.zeros(len(days)) if kind == "size" else table["days"].to_numpy()
        inside, notes = days - spans >= 0, []
        if (early := int((days < 0).sum())) > 0:
            notes.append(f"{early} reports of {quoted(reports.name)} come before day 0, and are not fitted.")
        if counts and (negative := int((inside & (values < 0)).sum())):
            notes.append(f"{negative} negative reports of {quoted(reports.name)} are not fitted.")
            inside &= values >= 0
        if not values[inside].any():
            raise InputError(
                f"{quoted(reports.name)} has no reports above zero after day 0, {start:%Y-%m-%d}."
            )
        column = scenario.variables.index(variable)
        return cls(
            variable, column, kind, days[inside], spans[inside].astype(int), values[inside], tuple(notes)
        )

    def read(self, totals: Floats) -> Floats:
        """Return the reports if all were reported, from the model's totals by day and variable."""
        series = totals[:, self.column]
        if self.kind == "size":
            return np.asarray(series[self.days])
        if self.kind == "rise":
            return np.asarray(series[self.days] - series[self.days - self.spans])
        # Sums from the far end keep their precision in the tail of an epidemic.
        later = np.append(np.cumsum(series[::-1])[::-1], 0.0)
        return np.where(
            self.spans == 1, series[self.days], later[self.days - self.spans + 1] - later[self.days + 1]
        )
