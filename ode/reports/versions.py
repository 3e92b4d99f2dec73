"""A series as it was known when each of its reports was new."""

from dataclasses import replace

import pandas as pd

from ode.errors import quoted
from ode.reports.reports import Reports, versions_in

_PROMPT = pd.Timedelta(days=7)  # from a report's last day to its first version


class Versions:
    """Gives the reports up to one date after another."""

    def __init__(self, reports: Reports) -> None:
        self._reports, self._asked, self._late = reports, 0, 0

    def up_to(self, date: pd.Timestamp) -> Reports:
        """Return the reports to a date. Of several versions, take the first that has the last of them."""
        latest = self._reports.between(last=date)
        if not (versions := versions_in(latest)) or (values := latest.table["value"].dropna()).empty:
            return latest
        first, last = latest.table.index[0], values.index[-1]
        for known, read in versions.items():
            if (
                pd.Timestamp(known) >= last
                and last in (table := read().table.loc[first:last])["value"].dropna()
            ):
                self._asked, self._late = (
                    self._asked + 1,
                    self._late + (pd.Timestamp(known) - last >= _PROMPT),
                )
                return replace(latest, table=table)
        return latest

    def notes(self) -> list[str]:
        """Say which versions were used, if there are any."""
        if not self._asked:
            return []
        late = (
            f" For {self._late} of the {self._asked}, that came a week or more later, and may hold revisions."
        )
        name = quoted(self._reports.name)
        return [
            f"each forecast had the first version of {name} that reaches its origin.{late * bool(self._late)}"
        ]
