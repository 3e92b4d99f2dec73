"""Lining reports up with the model's days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, Note, Notes, quoted, require_known
from ode.reports.periods import Spacing, as_dates, day_of_month, latest_spacing
from ode.reports.reports import Reports
from ode.scenario.scenario import Scenario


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
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls, scenario: Scenario, variable: str, reports: Reports, start: pd.Timestamp, counts: bool
    ) -> "Observed":
        """Keep the reports that lie wholly after day 0 and, for a likelihood of counts, are not negative."""
        require_known("variable", [variable], scenario.variables)
        is_flow, name = variable not in (*scenario.compartments, *scenario.environment), quoted(reports.name)
        kind = "flow" if is_flow else "rise" if reports.cumulative else "size"
        table = reports.table.dropna(subset="value")
        days, values = (table.index - start).days.to_numpy(), table["value"].to_numpy()
        spans = np.zeros(len(days)) if kind == "size" else table["days"].to_numpy()
        kept, notes = days - spans >= 0, Notes()
        if early := int((~kept & (days != 0) & ~(np.isnan(spans) & (days > 0))).sum()):
            notes.add("early-reports", f"{early} reports of {name} start before day 0, and are not fitted.")
        monthly = len(days) > 1 and (day_of_month(as_dates(table.index)) == 1).all()
        if is_flow and monthly and not reports.cumulative:
            notes.add(
                "first-of-month",
                f"each report of {name} is taken to end on its date, the first of a month. If it starts "
                "there, read it with --period-start or, in pandas, use to_period().",
            )
        if counts and (negative := int((kept & (values < 0)).sum())):
            notes.add("negative-reports", f"{negative} negative reports of {name} are not fitted.")
            kept &= values >= 0
        if not values[kept].any():
            raise InputError(f"{name} has no reports above zero after day 0, {start:%Y-%m-%d}.")
        column = scenario.variables.index(variable)
        return cls(variable, column, kind, days[kept], spans[kept].astype(int), values[kept], tuple(notes))

    def spacing(self, start: pd.Timestamp) -> Spacing:
        """Return how far apart the coming reports will be."""
        lasts = as_dates(start.date()) + self.days.astype("m8[D]")
        return latest_spacing(lasts, np.diff(self.days) if self.kind == "size" else self.spans)

    def read(self, totals: Floats) -> Floats:
        """Return the reports if all were reported, from the model's totals by day and variable."""
        series = totals[:, self.column]
        if self.kind == "size":
            return np.asarray(series[self.days])
        if self.kind == "rise":
            return np.asarray(series[self.days] - series[self.days - self.spans])
        # Sums from the far end keep their precision in the tail of an epidemic.
        later = np.append(np.cumsum(series[::-1])[::-1], 0.0)
        sums = later[self.days - self.spans + 1] - later[self.days + 1]
        return np.where(self.spans == 1, series[self.days], sums)
