"""Lining reports up with the model's days."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, Note, Notes, quoted
from ode.fitting.reporting import BINOMIAL, LEAST_SQUARES, Reporting
from ode.reports.delays import Completeness
from ode.reports.periods import Spacing, as_dates, day_of_month, latest_spacing
from ode.reports.reports import Reports
from ode.scenario.scenario import Scenario, tables_of
from ode.tables.selection import Selection, select

_TELLING = 0.5  # the least completeness at which a report says much of its final value


@dataclass(frozen=True, eq=False)
class Observed:
    """The reports of one variable that can be fitted.

    A flow's report is its sum over the days covered. A compartment's is its size on the day or, if the
    file held running totals, its rise over the days covered. A survey samples its share of the living.
    """

    variable: str
    selection: Selection
    kind: str
    days: Ints
    spans: Ints
    values: Floats
    notes: tuple[Note, ...] = ()
    reporting: Reporting = field(default_factory=Reporting)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        variable: str,
        reports: Reports,
        start: pd.Timestamp,
        reporting: Reporting,
        late: Completeness | None,
    ) -> Self:
        """Keep the reports that lie wholly after day 0 and, for a likelihood of counts, are not negative."""
        selection, name = select(tables_of(scenario), variable), quoted(reports.name)
        kind = "flow" if is_flow(scenario, selection) else "rise" if reports.cumulative else "size"
        table, survey = reports.table.dropna(subset="value"), reporting.noise == BINOMIAL
        if survey:
            selection, table = _as_survey(scenario, selection, kind, table, name)
            reporting = reporting._replace(trials=table["trials"].to_numpy())
        elif late:
            shares, doubts = (pd.Series(x, late.dates) for x in (late.shares, late.doubts()))
            table = table.drop(late.dates[late.shares == 0], errors="ignore")
            reporting = reporting._replace(
                completeness=shares.reindex(table.index, fill_value=1.0).to_numpy(),
                doubt=doubts.reindex(table.index, fill_value=0.0).to_numpy(),
            )
        days, values = (table.index - start).days.to_numpy(), table["value"].to_numpy()
        spans = np.zeros(len(days)) if kind == "size" else table["days"].to_numpy()
        kept, notes = days - spans >= 0, Notes()
        if early := int((~kept & (days != 0) & ~(np.isnan(spans) & (days > 0))).sum()):
            notes.add("early-reports", f"{early} reports of {name} start before day 0, and are not fitted.")
        monthly = len(days) > 1 and (day_of_month(as_dates(table.index)) == 1).all()
        if kind == "flow" and monthly and not reports.cumulative:
            notes.add(
                "first-of-month",
                f"each report of {name} is taken to end on its date, the first of a month. If it starts "
                "there, read it with --period-start or, in pandas, use to_period().",
            )
        if reporting.noise != LEAST_SQUARES and (negative := int((kept & (values < 0)).sum())):
            notes.add("negative-reports", f"{negative} negative reports of {name} are not fitted.")
            kept &= values >= 0
        if not (kept if survey else values[kept]).any():
            which = "reports" if survey else "reports above zero"
            raise InputError(f"{name} has no {which} after day 0, {start:%Y-%m-%d}.")
        reported = days[kept], spans[kept].astype(int), values[kept]
        return cls(variable, selection, kind, *reported, tuple(notes), reporting.of(kept))

    @property
    def is_survey(self) -> bool:
        """Whether it counts positives among some who were tested."""
        return self.reporting.noise == BINOMIAL

    @property
    def completed(self) -> Floats:
        """Roughly what the values will come to. It is NaN where too little is in."""
        share = self.reporting.completeness
        return np.where(share >= _TELLING, self.values / share, np.nan)

    def by_day(self) -> Floats:
        """Return, from day 0, the `completed` size or the rate a week. It is NaN where no report says."""
        daily, values = np.full(self.days[-1] + 1, np.nan), self.completed
        for day, span, value in zip(self.days, np.maximum(self.spans, 1), values, strict=True):
            daily[day - span + 1 : day + 1] = value if self.kind == "size" else 7 * value / span
        return daily

    def other(self, days: Ints, spans: Ints, values: Floats) -> Self:
        """Return the series with other reports, which are complete. A survey keeps its last size."""
        whole = self.reporting._replace(completeness=1.0, doubt=0.0).of(-1)
        return replace(self, days=days, spans=spans, values=values, reporting=whole)

    def spacing(self, start: pd.Timestamp) -> Spacing:
        """Return how far apart the coming reports will be."""
        lasts = as_dates(start.date()) + self.days.astype("m8[D]")
        return latest_spacing(lasts, np.diff(self.days) if self.kind == "size" else self.spans)

    def read(self, record: Floats) -> Floats:
        """Return what is true for each report, from the model's record by day, cell and variable."""
        series = self.selection.read(record)
        if self.kind == "size":
            return np.asarray(series[self.days])
        if self.kind == "rise":
            return np.asarray(series[self.days] - series[self.days - self.spans])
        # Sums from the far end keep their precision in the tail of an epidemic.
        later = np.append(np.cumsum(series[::-1])[::-1], 0.0)
        sums = later[self.days - self.spans + 1] - later[self.days + 1]
        return np.where(self.spans == 1, series[self.days], sums)


def is_flow(scenario: Scenario, selection: Selection) -> bool:
    """Say whether a selection counts moves, and not what is there."""
    return selection.columns[0] >= len(scenario.compartments) + len(scenario.environment)


def _as_survey(
    scenario: Scenario, selection: Selection, kind: str, table: pd.DataFrame, name: str
) -> tuple[Selection, pd.DataFrame]:
    """Return the selection as a share of the living, and the rows in which anyone was tested."""
    graph, roles = tables_of(scenario).graph, tables_of(scenario).roles
    absent, vectors = (x[graph.entry] for x in (graph.dead | roles.reservoir, roles.vectors))
    of_vectors = set(selection.columns) <= set(np.flatnonzero(vectors))
    living = tuple(np.flatnonzero(~absent & (vectors == of_vectors)).tolist())
    if kind != "size" or not set(selection.columns) <= set(living):
        raise InputError(
            f"{name} is a survey, which samples the living on a day: the hosts, or else any vectors. Observe "
            'the compartments in which they test positive, such as "R" or "R + V".'
        )
    values, trials = table["value"], table["trials"]
    for date in table.index[~values.between(0, trials) | (values % 1 != 0) | (trials % 1 != 0)][:1]:
        raise InputError(
            f"{name} has {values[date]:g} positive of {trials[date]:g} tested on {date:%Y-%m-%d}. Give whole "
            "numbers of people, and no more positive than tested."
        )
    return selection._replace(among=living), table[trials > 0]
