"""From a user's options to batches of replicates, run somewhere and given back in order."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, TypedDict

from abm.ensembles.checkpoint import Checkpoint
from abm.ensembles.choice import ENGINES, Workload, check_first_cases, require_support
from abm.ensembles.cluster import cluster_map
from abm.ensembles.replicates import Job
from abm.limits import MAX_REPLICATES
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.edge_based import is_edge_based
from ode.errors import InputError, located, require_known, warn, whole_number
from ode.parallel import ordered_map, worker_count
from ode.results.result import Batch, Result
from ode.scenario.scenario import Scenario, label, tables_of
from ode.solver import require_ode

if TYPE_CHECKING:
    from abm.agents.person import Person

_BATCH_SECONDS = 0.5
_BATCH_NUMBERS = 1_000_000
_LEAST_BATCHES = 16
_WORTH_WORKERS_SECONDS = 4.0


class Options(TypedDict, total=False):
    """How to run an ensemble. Every function that runs one takes these keywords.

    Attributes:
        engine: `mesa`, `events`, `counts` or `ode`. By default, the first that finishes in reasonable time.
        replicates: The number of runs of each scenario.
        seed: Repeats the result, on any number of workers. By default one is chosen, and recorded.
        step: The step of `mesa` and `counts`, in days; 0.25 by default.
        agents: A subclass of `Person`, or a dict of subclasses and their shares.
        workers: Local processes. By default every core, unless the work is brief.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        checkpoint: A folder in which finished work is saved, and from which the same call resumes.
        progress: Called with the runs done and the runs in all.
    """

    engine: str | None
    replicates: int | None
    seed: int | None
    step: float | None
    agents: type[Person] | Mapping[type[Person], float] | None
    workers: int | None
    scheduler: str | None
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[int, int], None] | None


class Plan:
    """Replicates of some scenarios on one engine. Replicate n has the same streams in each scenario."""

    engine: str

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        options: Options,
        default_replicates: int = 1,
        paired: bool = False,
        metered: bool = True,
    ) -> None:
        require_known("option", options, Options.__annotations__)
        self._scenarios, self._options, self._paired = scenarios, options, paired
        self._metered = metered
        replicates = options.get("replicates")
        self.replicates = whole_number(
            "replicates", default_replicates if replicates is None else replicates, 1, MAX_REPLICATES
        )
        self._steps = steps_a_day(options.get("step"))
        self._agents = None
        if options.get("agents") is not None:
            from abm.agents.model import class_shares

            self._agents = class_shares(options.get("agents"))
        seconds = self._choose_engine()
        self._drop_unused_options()
        numbers = (scenarios[0].days + 1) * len(scenarios[0].variables)
        share = math.ceil(self.replicates * len(scenarios) / _LEAST_BATCHES)
        size = max(1, min(int(_BATCH_SECONDS / seconds), _BATCH_NUMBERS // numbers, share))
        choices: dict[str, Any] = {
            "seed": resolve_seed(options.get("seed")),
            "engine": self.engine,
            "batch": size,
        }
        self._checkpoint = None
        if (folder := options.get("checkpoint")) is not None:
            self._checkpoint = Checkpoint(folder)
            choices = self._checkpoint.resume(self._fingerprint(), options.get("seed"), choices)
        self.seed: int = choices["seed"]
        self.engine = str(choices["engine"])
        self._size: int = choices["batch"]
        self.step = 1 / self._steps if self.engine in ("mesa", "counts") else None
        total = seconds * self.replicates * len(scenarios)
        self._workers = worker_count(options.get("workers"), total > _WORTH_WORKERS_SECONDS)

    def _choose_engine(self) -> float:
        """Set the engine, having checked that it can run every scenario. Return the seconds for one run."""
        engine = self._options.get("engine") or ("mesa" if self._agents else None)
        require_known("engine", [engine] if engine else [], (*ENGINES, "ode"))
        if self._agents and any(tables_of(each).tracing_coverage for each in self._scenarios):
            raise InputError("only mesa runs agents of your own, and only events can trace. Leave one out.")
        if self._agents and engine != "mesa":
            raise InputError(f"the {engine} engine cannot run agents of your own. Use the mesa engine.")
        largest = max(self._scenarios, key=lambda scenario: tables_of(scenario).scenario.population)
        if engine == "ode":
            if len({is_edge_based(tables_of(each)) for each in self._scenarios if each.network}) > 1:
                raise InputError(
                    "the ODE knows of the network in only some of these scenarios, those that are plain SIR "
                    "on a random graph, so their results cannot be compared. Use --engine events."
                )
            for scenario in self._scenarios:
                require_ode(scenario)
            self.engine = engine
            return 1e-2
        with located(label(largest)):
            work = Workload(largest, quick=engine is not None)
            runs, stepped = self.replicates * len(self._scenarios), self._options.get("step") is not None
            self.engine = engine or work.best_engine(self._scenarios, runs, self._steps, stepped)
            require_support(largest, self.engine, work.people)
        for scenario in self._scenarios:
            with located(label(scenario)):
                require_support(scenario, self.engine)
                for note in check_first_cases(scenario):
                    warn(f"{label(scenario)}: {note}")
        return work.seconds(self.engine, self._steps, self._agents is not None, self._paired)

    def _drop_unused_options(self) -> None:
        options = self._options
        if options.get("scheduler") is not None and options.get("workers") is not None:
            warn("workers has no effect with a scheduler, whose own workers do the work.")
        if options.get("step") is not None and self.engine in ("events", "ode"):
            warn(f"step has no effect on the {self.engine} engine, which works in continuous time.")
        if self.engine == "ode":
            if (options.get("replicates") or 1) > 1 or options.get("seed") is not None:
                warn("replicates and seed have no effect on the ODE, which has no chance in it.")
            self.replicates = 1

    def _fingerprint(self) -> str:
        agents = [(kind.__qualname__, share) for kind, share in (self._agents or {}).items()]
        digest = hashlib.sha256()
        settings = (self._options.get("engine"), self.replicates, self._steps, agents, self._paired)
        for part in (settings, *(scenario.to_dict() for scenario in self._scenarios)):
            digest.update(json.dumps(part, default=str, sort_keys=True).encode())
        return digest.hexdigest()

    def job(self, index: int) -> Job:
        """Return what a worker needs to run one of the scenarios."""
        return Job(
            self._scenarios[index],
            self.engine,
            self.seed,
            self._steps,
            self._agents,
            self._paired,
            self._metered,
        )

    def _tasks(self) -> Iterator[tuple[int, range]]:
        for index, first in itertools.product(
            range(len(self._scenarios)), range(0, self.replicates, self._size)
        ):
            yield index, range(first, min(first + self._size, self.replicates))

    def batches(self) -> Iterator[tuple[int, range, Batch]]:
        """Yield each scenario's number, some of its replicates and their results, in a fixed order."""
        checkpoint, scheduler = self._checkpoint, self._options.get("scheduler")
        saved = {(i, runs.start) for i, runs in self._tasks() if checkpoint and checkpoint.has(i, runs.start)}
        work = ((self.job(i), runs) for i, runs in self._tasks() if (i, runs.start) not in saved)
        workers = min(self._workers, len(self._scenarios) * math.ceil(self.replicates / self._size))
        fresh: Any = (
            ordered_map(Job.run, work, workers)
            if scheduler is None
            else cluster_map(Job.run, work, scheduler)
        )
        report, total = (
            self._options.get("progress") or (lambda *_: None),
            self.replicates * len(self._scenarios),
        )
        report(0, total)
        with closing(fresh):
            for index, runs in self._tasks():
                if checkpoint and (index, runs.start) in saved:
                    batch = checkpoint.load(index, runs.start)
                else:
                    batch = next(fresh)
                    if checkpoint:
                        checkpoint.save(index, runs.start, batch)
                report(index * self.replicates + runs.stop, total)
                yield index, runs, batch
            next(fresh, None)  # lets the workers finish, where closing would cancel them

    def results(self) -> list[Result]:
        """Run everything, and return a result for each scenario."""
        classes = [kind.__name__ for kind in self._agents or ()]
        seed = None if self.engine == "ode" else self.seed
        return [
            Result(
                self._scenarios[i],
                self.engine,
                (item[2] for item in group),
                seed=seed,
                step=self.step,
                classes=classes,
            )
            for i, group in itertools.groupby(self.batches(), key=lambda item: item[0])
        ]
