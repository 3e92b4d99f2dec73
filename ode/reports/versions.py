"""A series as it was known on earlier dates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date

import pandas as pd

from ode.errors import Note, quoted
from ode.reports.reports import Reports

_PROMPT = pd.Timedelta(days=7)  # from a report's last day to its first version


def versions_in(reports: Reports) -> Mapping[date, Callable[[], Reports]]:
    """Return what gives the series as it was known on each date of an `as_of` column, oldest first."""
    return reports._versions  # noqa: SLF001


class Versions:
    """Gives a backtest the reports as they were first known, and counts those that were published late."""

    def __init__(self, reports: Reports) -> None:
        self._reports, self._asked, self._late = reports, 0, 0

    def up_to(self, date: pd.Timestamp) -> Reports:
        """Return the reports up to a date, from the earliest version that includes the last of them."""
        latest = self._reports.between(last=date)
        if not (versions := versions_in(latest)) or (values := latest.table["value"].dropna()).empty:
            return latest
        first, last = latest.table.index[0], values.index[-1]
        for known, read in versions.items():
            delay = pd.Timestamp(known) - last
            if delay.days >= 0 and last in (table := read().table.loc[first:last])["value"].dropna():
                self._asked += 1
                self._late += delay >= _PROMPT
                return replace(
                    latest, table=table, _versions={x: versions[x] for x in versions if x <= known}
                )
        return latest

    def notes(self) -> list[Note]:
        """Say which versions were used, if there are any."""
        if not self._asked:
            return []
        said = f"each forecast had the first version of {quoted(self._reports.name)} that reaches its origin."
        late = (
            f" For {self._late} of the {self._asked}, that came a week or more later, and may hold revisions."
        )
        return [Note("first-versions", said + late * bool(self._late))]
