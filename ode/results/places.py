"""What each run does in each place. Means over the runs cannot say when a place is reached, or its peak."""

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, located
from ode.results.store import RunStore
from ode.schema.fields import number
from ode.tables.tables import Tables

ARRIVAL_COLUMNS = ("reached", "q05", "q50", "q95")
_ROUNDING = 1e-9  # by which the ODE's count may miss a whole number
MOST_BYTES = 2_000_000_000  # of daily cases, in a temporary file
_ARRIVAL, _PEAK, _PEAK_DAY = 0, 1, 2  # rows of a record
_OUTCOMES = (_ARRIVAL, _PEAK, _PEAK_DAY)


def place_record(tables: Tables, values: Floats) -> Floats:
    """Condense one run's values, by day, place and variable, into an array by run, row and place.

    The rows are the day of the first case, the peak of the infected, its day, and then the cases so far on
    each day. The cases are the hosts who start infected, and all their infections.
    """
    graph, roles = tables.graph, tables.roles
    ill = np.flatnonzero(roles.host_cases[graph.entry])
    infections = np.flatnonzero(roles.host_infection)
    infected = values[..., ill].sum(axis=2)
    cases = infected[0] + values[..., len(graph.names) + infections].sum(axis=2).cumsum(axis=0)
    peak = infected.max(axis=0)
    peak_day = np.where(peak > 0, infected.argmax(axis=0), np.nan)
    return np.vstack([_first_day(cases[None], 1), peak, peak_day, cases])[None]


def check_threshold(threshold: float) -> None:
    """Refuse what is no number of cases."""
    with located("threshold"):
        if number(threshold) <= 0:
            raise InputError(f"give a number of cases above 0, not {threshold:g}.")


def _first_day(cases: Floats, threshold: float) -> Floats:
    """Return, by run and place, the day on which the cases reach the threshold; or NaN if they never do."""
    reached = cases >= threshold * (1 - _ROUNDING)
    return np.where(reached.any(axis=1), reached.argmax(axis=1), np.nan)


class PlaceRuns:
    """The `place_record` of every run, in bounded memory."""

    def __init__(self, days: int, places: int) -> None:
        self._outcomes = RunStore(len(_OUTCOMES), places)
        self._cases: RunStore | None = RunStore(days + 1, places)
        self._counted = True

    def append(self, records: Floats) -> None:
        """Add some runs."""
        self._outcomes.append(records[:, : len(_OUTCOMES)])
        self._counted &= not np.isnan(records[:, -1]).any()
        if self._outcomes.runs * records[0].nbytes > MOST_BYTES:
            self._cases = None
        if self._cases:
            self._cases.append(records[:, len(_OUTCOMES) :])

    def peaks(self) -> tuple[Floats, Floats]:
        """Return the heights and the days of the peaks, each by run and place."""
        return self._outcome(_PEAK), self._outcome(_PEAK_DAY)

    def arrivals(self, threshold: float) -> Floats:
        """Return the `ARRIVAL_COLUMNS`, each by place."""
        if not self._counted:
            raise InputError(
                "arrival days need each place's infections, which the model does not count. Have it keep "
                "moves and local_moves, as abm.PlainModel does."
            )
        if threshold == 1:
            days = self._outcome(_ARRIVAL)
        elif self._cases:
            days = np.concatenate([_first_day(cases, threshold) for cases in self._cases.batches()])
        else:
            raise InputError(
                f"a threshold other than 1 needs each run's daily cases by place, which were over the limit "
                f"of {MOST_BYTES / 1e9:g} GB. Use fewer runs, or a threshold of 1."
            )
        reached = (~np.isnan(days)).mean(axis=0)
        quantiles = np.full((3, len(reached)), np.nan)
        quantiles[:, reached > 0] = np.nanquantile(days[:, reached > 0], (0.05, 0.5, 0.95), axis=0)
        return np.vstack([reached, quantiles.round(6)])

    def _outcome(self, row: int) -> Floats:
        return np.concatenate([batch[:, row].copy() for batch in self._outcomes.batches()])
