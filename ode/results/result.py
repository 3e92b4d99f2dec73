"""The one result type."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ode.arrays import Array, Floats
from ode.errors import InputError, listed, require_known
from ode.results.places import ARRIVAL_COLUMNS, PlaceRuns, check_threshold, place_record
from ode.results.store import RunStore
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, tables_of
from ode.tables.tables import Tables

# For each set of triggers that were on together, as the bits of a number: what `abm.exposure` integrates.
Exposure = dict[int, Floats]
STATISTICS = ("mean", "sd", "q05", "q50", "q95")


@dataclass
class Batch:
    """Some finished runs.

    Attributes:
        totals: The whole population, by run, day and variable. Any reporters follow the variables.
        parts: For groups, places, layers and agent classes: the mean over the runs and the sum of squared
            deviations from it, each by day, label and variable.
        exposure: Summed over the runs; `None` unless all of them kept it.
        places: Each run's `place_record`; likewise.
    """

    totals: Floats
    parts: dict[str, Floats]
    exposure: Exposure | None = None
    places: Floats | None = None

    @classmethod
    def of_run(
        cls,
        tables: Tables,
        record: Floats,
        more: Mapping[str, Floats] | None = None,
        exposure: Exposure | None = None,
    ) -> "Batch":
        """Condense one run's record, and any `more` breakdowns. One that is not by cell has no parts."""
        if record.shape[1] < tables.strata.cells:
            return cls(tables.by_variable(record[:, 0])[None], {}, exposure)
        cells = tables.by_variable(record).reshape(len(record), *tables.strata.shape, -1)
        parts = {name: tables.by_variable(values) for name, values in (more or {}).items()}
        if tables.scenario.groups:
            parts["group"] = cells.sum(axis=2)
        if tables.scenario.places:
            parts["place"] = cells.sum(axis=1)
        if tables.graph.layered:
            parts["layer"] = tables.by_layer(record.sum(axis=1))
        moments = {name: np.stack([values, np.zeros_like(values)]) for name, values in parts.items()}
        places = place_record(tables, parts["place"]) if "place" in parts else None
        return cls(cells.sum(axis=(1, 2))[None], moments, exposure, places)

    @classmethod
    def join(cls, batches: Iterable["Batch"]) -> "Batch":
        """Merge batches, in order."""
        totals: list[Floats] = []
        places: list[Floats] = []
        parts: dict[str, Floats] = {}
        exposure: Exposure | None = {}
        runs = 0
        for batch in batches:
            exposure = _added(exposure, batch.exposure)
            _pool(parts, runs, batch)
            totals.append(batch.totals)
            places += [] if batch.places is None else [batch.places]
            runs += len(batch.totals)
        by_place = np.concatenate(places) if len(places) == len(totals) else None
        return cls(np.concatenate(totals), parts, exposure, by_place)


def _added(total: Exposure | None, more: Exposure | None) -> Exposure | None:
    if total is None or more is None:
        return None
    return total | {key: total[key] + values if key in total else values for key, values in more.items()}


def _pool(parts: dict[str, Floats], runs: int, batch: Batch) -> None:
    """Fold a batch's means and squared deviations into those of `runs` earlier runs."""
    share = len(batch.totals) / (runs + len(batch.totals))
    for name, (mean, squares) in batch.parts.items():
        pooled = parts.setdefault(name, np.zeros_like(batch.parts[name]))
        shift = mean - pooled[0]
        pooled[0] += share * shift
        pooled[1] += squares + runs * share * shift**2


class Result(Displayed):
    """The compartments and flows of one or more runs, in people, for each day from 0 to the last.

    Attributes:
        scenario: What was run.
        engine: `ode`, `mesa`, `events` or `counts`.
        replicates: The number of runs.
        seed: The seed that repeats them; `None` for the ODE.
        step: The step in days, for the engines that have one.
        releases: The versions of epitwin that made the runs, if a checkpoint brought in another's; or empty.
        model: The name of the class that ran in place of `abm.Model`, or `None`. If it did not count a
            flow, that has NaN.
    """

    _lacks_places = (
        "an earlier release made some of these runs, and kept only means by place. Run them again."
    )
    releases: tuple[str, ...] = ()
    model: str | None = None
    # What a result may lack.
    _reporters: tuple[str, ...] = ()
    _collected: RunStore | None = None
    _exposed_under: Scenario | None = None
    _places: PlaceRuns | None = None

    def __init__(
        self,
        scenario: Scenario,
        engine: str,
        batches: Iterable[Batch],
        *,
        seed: int | None = None,
        step: float | None = None,
        classes: Sequence[str] = (),
        releases: Sequence[str] = (),
        model: str | None = None,
        reporters: Sequence[str] = (),
        exposed_under: Scenario | None = None,
    ) -> None:
        self.releases, self.model, self._exposed_under = tuple(releases), model, exposed_under
        self._reporters = tuple(reporters)
        self._collected = RunStore(scenario.days + 1, len(reporters)) if reporters else None
        self.scenario, self.engine, self.seed, self.step = scenario, engine, seed, step
        strata = tables_of(scenario).strata
        self._labels = {"group": strata.groups, "place": strata.places, "class": tuple(classes)}
        self._labels["layer"] = tuple(layer.name for layer in scenario.layers)
        self._store = RunStore(scenario.days + 1, len(scenario.variables))
        self._parts: dict[str, Floats] = {}
        self._exposure: Exposure | None = {}
        self._places = PlaceRuns(scenario.days, len(strata.places)) if scenario.places else None
        for batch in batches:
            if batch.places is None:
                self._places = None
            elif self._places:
                self._places.append(batch.places)
            self._exposure = _added(self._exposure, batch.exposure)
            _pool(self._parts, self._store.runs, batch)
            self._store.append(batch.totals[..., : len(scenario.variables)])
            if self._collected:
                self._collected.append(batch.totals[..., len(scenario.variables) :])
        self.replicates = self._store.runs

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.replicates} × {self.engine}>"

    @cached_property
    def _statistics(self) -> Floats:
        """Mean, standard deviation and quantiles, by statistic, day and variable."""

        def describe(runs: Floats) -> Floats:
            spread = runs.std(axis=0, ddof=min(1, len(runs) - 1))
            return np.vstack([runs.mean(axis=0), spread, np.quantile(runs, (0.05, 0.5, 0.95), axis=0)])

        variables = range(len(self.scenario.variables))
        return np.dstack([np.hstack([describe(runs) for runs in self._store.slabs(i)]) for i in variables])

    def _by_day(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.scenario.variables, copy=True).rename_axis("day")

    @property
    def mean(self) -> pd.DataFrame:
        """The mean over runs, with a row for each day and a column for each variable."""
        return self._by_day(self._statistics[0])

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviation between runs, shaped like `mean`. It is 0 for a single run."""
        return self._by_day(self._statistics[1])

    @property
    def summary(self) -> pd.DataFrame:
        """The table `day, variable, mean, sd, q05, q50, q95`."""
        axes = {"day": range(self.scenario.days + 1), "variable": self.scenario.variables}
        return _tidy(axes, dict(zip(STATISTICS, self._statistics, strict=True)))

    @property
    def runs(self) -> pd.DataFrame:
        """The table `replicate, day` and a column for each variable."""
        return pd.concat(self.iter_runs(), ignore_index=True)

    def iter_runs(self) -> Iterator[pd.DataFrame]:
        """Yield `runs` in pieces, for ensembles too large to hold at once."""
        first = 0
        for batch in self._runs().batches():
            columns = zip(self.scenario.variables, batch.reshape(-1, batch.shape[2]).T, strict=True)
            real = self.scenario.variables if self.engine == "ode" else self.scenario.environment
            axes = {"replicate": range(first, first + len(batch)), "day": range(batch.shape[1])}
            typed = {x: y if x in real or np.isnan(y).any() else y.astype(np.int64) for x, y in columns}
            yield _tidy(axes, typed)
            first += len(batch)

    @property
    def collected(self) -> pd.DataFrame:
        """The table `replicate, day` and a column for each of the `reporters`."""
        values = np.concatenate(list(self._collected.batches())).T if self._collected else ()
        axes = {"replicate": range(self.replicates), "day": range(self.scenario.days + 1)}
        return _tidy(axes, {name: x.T for name, x in zip(self._reporters, values, strict=True)})

    def values(self, variable: str) -> Floats:
        """Return one variable, by run and day."""
        return self._runs().variable(self._index(variable), range(self.scenario.days + 1))

    def final(self, variable: str) -> Floats:
        """Return one variable on the last day, by run."""
        last = self.scenario.days
        return self._runs().variable(self._index(variable), range(last, last + 1))[:, 0]

    @property
    def breakdowns(self) -> tuple[str, ...]:
        """What `by` accepts for this result."""
        return tuple(self._parts)

    def by(self, kind: str) -> pd.DataFrame:
        """Return the table `day, KIND, variable, mean, sd`, by `group`, `place`, `layer` or `class`.

        The environment belongs to no group or class, so only places have it. Layers have only the flows with
        a `contact`.
        """
        if kind not in self._parts:
            raise InputError(
                f"this result is not split by {kind}. It is split by: {listed(self.breakdowns) or 'nothing'}."
            )
        mean, squares = self._parts[kind]
        axes = {"day": range(len(mean)), kind: self._labels[kind], "variable": self.scenario.variables}
        table = _tidy(axes, {"mean": mean, "sd": np.sqrt(squares / max(self.replicates - 1, 1))})
        if len(variables := variables_by(self.scenario, kind)) == len(self.scenario.variables):
            return table
        return table[table["variable"].isin(variables)].reset_index(drop=True)

    def arrivals(self, threshold: float = 1) -> pd.DataFrame:
        """Return the table `place, reached, q05, q50, q95`, from each run's own cases.

        `reached` is the share of runs in which a place's cases reach the threshold. The rest are quantiles of
        the day on which they do, among those runs, and NaN if there are none.

        Args:
            threshold: A number of cases. Those are the place's infections so far, and anyone who starts
                infected there. So a seeded place is reached on day 0.
        """
        check_threshold(threshold)
        columns = dict(zip(ARRIVAL_COLUMNS, self._arrivals(threshold), strict=True))
        return _tidy({"place": self._labels["place"]}, columns)

    def peaks(self) -> pd.DataFrame:
        """Return the table `replicate, place, peak, peak_day`: the most who are infected at once, and when.

        The day is the first with that many, and NaN where nobody is ever infected.
        """
        peak, day = self._place_runs().peaks()
        axes = {"replicate": range(self.replicates), "place": self._labels["place"]}
        return _tidy(axes, {"peak": peak, "peak_day": day})

    def _arrivals(self, threshold: float) -> Floats:
        return self._place_runs().arrivals(threshold)

    def _place_runs(self) -> PlaceRuns:
        if self._places:
            return self._places
        if "place" not in self._parts:
            raise InputError(
                "this result is not split by place. That needs a scenario with [places], a run of simulate, "
                "compare or solve, and a place on each agent of any model of your own."
            )
        raise InputError(self._lacks_places)

    def _regrouped(self, scenario: Scenario, by_group: Floats | None, exposure: Exposure | None) -> "Result":
        """Return the same runs, as those of a scenario that has other groups."""
        other = Result(scenario, self.engine, (), seed=self.seed, step=self.step, releases=self.releases)
        parts = {"group": by_group, **{kind: self._parts.get(kind) for kind in ("place", "layer")}}
        kept = {kind: values for kind, values in parts.items() if values is not None}
        vars(other).update(_places=self._places)
        vars(other).update(model=self.model, _reporters=self._reporters, _collected=self._collected)
        vars(other).update(replicates=self.replicates, _store=self._runs(), _parts=kept, _exposure=exposure)
        return other

    def _runs(self) -> RunStore:
        """Return each run's values, which a result that was read from a folder may lack."""
        return self._store

    def _index(self, variable: str) -> int:
        require_known("variable", [variable], self.scenario.variables)
        return self.scenario.variables.index(variable)


def variables_by(scenario: Scenario, kind: str) -> list[str]:
    """Return the variables that a breakdown has."""
    if kind == "layer":
        return [flow.name for flow in scenario.flows if flow.contact]
    return [name for name in scenario.variables if kind == "place" or name not in scenario.environment]


def run_batches(result: Result) -> Iterator[Floats]:
    """Yield a result's runs in pieces, by run, day and variable."""
    return result._runs().batches()  # noqa: SLF001


def exposure_of(result: Result) -> Exposure | None:
    """Return the exposure of all a result's runs, if they kept it."""
    return result._exposure  # noqa: SLF001


def exposed_under(result: Result) -> Scenario:
    """Return the scenario for which the exposure was kept. The result's own may have more changes."""
    return result._exposed_under or result.scenario  # noqa: SLF001


def reporters_of(result: Result) -> tuple[str, ...]:
    """Return the names of a result's reporters."""
    return result._reporters  # noqa: SLF001


def part_means(result: Result, kind: str) -> Floats:
    """Return the means behind `result.by(kind)`, by day, label and variable."""
    return np.asarray(result._parts[kind][0])  # noqa: SLF001


def _tidy(axes: Mapping[str, Sequence[object]], columns: dict[str, Array]) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return pd.concat([keys, pd.DataFrame({name: values.ravel() for name, values in columns.items()})], axis=1)
