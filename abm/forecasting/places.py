"""Tracking many places together, as users see it."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.forecasting.futures import QUANTILES, Futures, coming_reports, quantile_table
from abm.forecasting.sharing import Guides, guides_of, levels_of, steered
from abm.forecasting.track import Track, parts_of, track, warnings_of
from abm.seeds import resolve_seed
from ode.errors import InputError, Note, by_kind, listed, located, quietly, quoted, warn, whole_number
from ode.fitting.observations import Observed
from ode.machine.parallel import ordered_map, worker_count
from ode.machine.progress import announcing
from ode.reports.reports import Reports
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, label, tables_of

WORTH_WORKERS = 8  # places


class Tracks(Displayed):
    """Epidemics in many places, whose forecasts share recent growth and past seasons.

    Attributes:
        scenario: The model, as it was given.
        places: By name, each one's `Track`. Its own `forecast` takes nothing from the others.
        rt: Their tables of Rt, after a column `place`. It is `None` if the scenario has no Rt.
        seed: Repeats the result, on any number of workers.
        notes: Which places are left out and why, and the others' notes, with one for each kind.
    """

    def __init__(self, scenario: Scenario, outcomes: Mapping[str, Track | str], seed: int) -> None:
        self.scenario, self.seed = scenario, seed
        self.places = {place: x for place, x in outcomes.items() if isinstance(x, Track)}
        failed = [(place, x) for place, x in outcomes.items() if isinstance(x, str)]
        if not self.places:
            raise InputError(f"no place could be tracked. In {quoted(failed[0][0])}: {failed[0][1]}")
        self._levels = {place: levels_of(parts_of(x)[0]) for place, x in self.places.items()}
        self._serious = [
            Note("place-left-out", f"{quoted(place)} is left out: {why}") for place, why in failed
        ]
        self._serious += by_kind((place, note) for place, x in self.places.items() for note in warnings_of(x))
        self._serious += by_kind(self._on_sharing())
        rest = ((place, n) for place, x in self.places.items() for n in x.notes if n not in warnings_of(x))
        self.notes = [*self._serious, *by_kind(rest)]
        rts = {place: x.rt for place, x in self.places.items() if x.rt is not None}
        self.rt = by_place(rts) if rts else None

    def __repr__(self) -> str:
        return (
            f"<Tracks of {self.scenario.name!r} in {len(self.places)} places, to {last_date(self):%Y-%m-%d}>"
        )

    def forecast(self, horizon: int = 28, *, replicates: int | None = None) -> pd.DataFrame:
        """Return the coming reports: `place`, and then the columns of `abm.forecast`.

        Args:
            horizon: The days after the last report of any place.
            replicates: The futures to draw for each place; 10,000 by default.
        """
        until = last_date(self) + pd.Timedelta(days=whole_number("the horizon", horizon, 1, 3650))
        tables = {
            place: quantile_table(parts_of(self.places[place])[0], wanted, futures, QUANTILES)
            for place, wanted, futures in shared_futures(self, until, replicates)
        }
        table = by_place(tables)
        table.attrs["seed"] = self.seed
        return table

    def _on_sharing(self) -> Iterable[tuple[str, Note]]:
        last = last_date(self)
        for place, guides in guides_of(self._levels, last, False).items():
            problem = parts_of(self.places[place])[0]
            if (own := problem.date(problem.last_day)) < last:
                text = f"the reports end on {own:%Y-%m-%d}, so the forecast reaches further than elsewhere."
                yield place, Note("ends-early", text)
            for name in (x.variable for x in problem.continued if x.variable not in guides):
                text = (
                    f"the forecast of {quoted(name)} shares nothing. That needs counts for every day of the "
                    "last week, each at least half complete, and reports at most a week apart."
                )
                yield place, Note("not-shared", text)


def last_date(tracks: Tracks) -> pd.Timestamp:
    """Return the date of the last report of any place."""
    problems = (parts_of(each)[0] for each in tracks.places.values())
    return max(problem.date(problem.last_day) for problem in problems)


def serious_notes(tracks: Tracks) -> list[Note]:
    """Return the first of the notes: those that are warned of."""
    return tracks._serious  # noqa: SLF001


def shared_futures(
    tracks: Tracks, until: pd.Timestamp, replicates: int | None
) -> Iterable[tuple[str, list[Observed], Futures]]:
    """Yield each place, its coming reports up to a date, and their futures."""
    guides: dict[str, Guides] = guides_of(tracks._levels, until, tracks.scenario.tracking.yearly)  # noqa: SLF001
    for place, tracked in tracks.places.items():
        problem, _, tracker = parts_of(tracked)
        with located(place):
            wanted = coming_reports(problem, int(problem.day(until)) - problem.last_day)
            futures = tracker.futures(problem, wanted, replicates)
        yield place, wanted, steered(futures, problem, wanted, guides[place])


def by_place(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the places' tables as one, whose first column is `place`."""
    return pd.concat(tables, names=["place", None]).reset_index("place").reset_index(drop=True)


def seed_of(place: str, seed: int) -> int:
    """Return a place's own seed, which does not depend on the other places."""
    return int(
        np.random.SeedSequence([seed, zlib.crc32(place.encode(errors="replace"))]).generate_state(1)[0]
    )


def _tracked(scenario: Scenario, people: int, reports: Any, options: dict[str, Any]) -> Track | str:
    """Return a place's track, or why it has none."""
    try:
        with quietly():  # the notes are kept, and warned of together
            return track(scenario.replace(population=people), reports, **options)
    except InputError as error:
        return str(error).removeprefix(f"{label(scenario)}: ")


def track_places(
    scenario: Scenario,
    observations: Mapping[str, Mapping[str, Reports | pd.Series] | pd.DataFrame],
    *,
    populations: Mapping[str, int] | pd.Series,
    seed: int | None = None,
    workers: int | None = None,
    **options: Any,
) -> Tracks:
    """Track the same disease in many places. One that cannot be tracked is left out, with a warning.

    Args:
        scenario: As for `track`. Each place runs it apart, with its own population.
        observations: For each observed variable, the reports by place, or a table with a column for each.
        populations: The people in each place.
        seed: Repeats the result.
        workers: Local processes.
        **options: The other keywords of `track`, for all places.
    """
    tables_of(scenario)
    if not isinstance(observations, Mapping) or not all(
        isinstance(x, Mapping | pd.DataFrame) and len(x) for x in (*observations.values(), observations)
    ):
        raise InputError('give the reports by variable and place, as in {"onset": {"Ohio": reports}}.')
    reports, seed = defaultdict[str, dict[str, Any]](dict), resolve_seed(seed)
    for variable, places in observations.items():
        for place, series in places.items():
            reports[str(place)][variable] = series
    if not isinstance(populations, Mapping | pd.Series):
        raise InputError('give the populations by place, as in {"Ohio": 11_800_000}.')
    people = {str(place): count for place, count in populations.items()}
    if lacking := [place for place in reports if place not in people]:
        raise InputError(f"the populations lack {listed(map(quoted, lacking))}. Give one for each place.")
    tasks = []
    for place, own in reports.items():
        count = whole_number(f"the population of {quoted(place)}", people[place], 1)
        tasks.append((scenario, count, own, options | {"seed": seed_of(place, seed)}))
    with announcing(f"Tracking {len(tasks)} places"):
        outcomes = ordered_map(_tracked, tasks, worker_count(workers, len(tasks) >= WORTH_WORKERS))
        found = Tracks(scenario, dict(zip(reports, outcomes, strict=True)), seed)
    for note in serious_notes(found):
        warn(note.code, note)
    return found
