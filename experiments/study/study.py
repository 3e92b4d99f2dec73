"""What an experiment script works with: its sizes, its runs, its findings and its report."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

import abm
import ode
from abm.ensembles.workload import Workload
from abm.stepping.paths import steps_a_day
from experiments.data.catalogue import Source
from experiments.data.fetch import UnavailableError, fetch
from experiments.report.folder import Folder
from experiments.report.page import Block, Page
from experiments.study import hubs
from experiments.study.conditions import Conditions, Setting
from experiments.study.findings import BOUND, UNCHECKED, Finding, Target, Value, judge, near
from experiments.study.joint_effect import JointEffect, joint_effect
from experiments.study.twins import Twin
from ode.arrays import Bools
from ode.errors import quietly, warn
from ode.machine.parallel import ordered_map, worker_count
from ode.schema.formulas import gloss

T = TypeVar("T")


class Study(Page):
    """What a script's `run` is given. It runs ensembles, checks findings, and becomes the report.

    Only the attributes and methods that the Python API lists are public.

    Attributes:
        scenario: If the script has a `SCENARIO`: that or the user's, with any `--set`, at the size to run.
        inputs: The script's `ASSUMPTIONS`, as `--set` changes them.
        adapted: Whether the user's options changed those or the scenario, or gave agent classes.
    """

    scenario: ode.Scenario

    def __init__(
        self, folder: Folder, name: str, question: str, conditions: Conditions, setting: Setting
    ) -> None:
        super().__init__(folder, question, setting.scenario)
        self.name, self.conditions, self.setting = name, conditions, setting
        self.inputs, self.adapted = setting.inputs, setting.adapted
        self.conclusion, self._lead = "", ""
        self.findings: list[Finding] = []
        self.ensembles: list[dict[str, Any]] = []  # for each, what repeats it
        self.left_out: list[str] = []  # the parts that only the defaults have
        self.credits: list[str] = []
        self._saved: dict[ode.Scenario, str] = {}
        self._seeds = np.random.default_rng(conditions.seed)

    def answer(self, *sentences: str, figure: str) -> None:
        """Give the two or three sentences that open the report, and name the figure that follows them."""
        self.conclusion, self._lead = " ".join(sentences), f"{figure}.png"

    @property
    def lead(self) -> Block | None:
        """The figure that shows the answer."""
        return next((x for x in self.blocks if x[0] == "image" and x[1]["file"] == self._lead), None)

    @property
    def symbols(self) -> list[tuple[str, str]]:
        """The names in the scenarios that were run, with their labels, where those say more."""
        pairs = ((name, x.labels[name]) for x in self._saved for name in x.labels if gloss(x.labels, name))
        return list(dict.fromkeys(pairs))

    def claims(self) -> str:
        """Return a sentence on how the printed claims have fared so far."""
        counts = Counter(x.verdict for x in self.findings if x.printed and x.verdict not in UNCHECKED)
        parts = [
            f"{counts[x] or 'none'} {'is' if counts[x] < 2 else 'are'} {x}"
            for x in ("reproduced", "corrected")
        ]
        if not counts:
            return "No printed claim is checked with these values."
        return f"Of the {counts.total()} printed claims that we check, {parts[0]} and {parts[1]}."

    def size(self, full: T, quick: T) -> T:
        """Return one of two sizes, as `--quick` says."""
        return quick if self.conditions.quick else full

    def affordable(self, scenario: ode.Scenario, engine: str) -> int:
        """Return how many runs take about a second, or with `--quick` a fifth, by a fixed estimate."""
        return int(self.size(1.0, 0.2) / Workload.from_ode(scenario).seconds(engine, steps_a_day(None)))

    def require_fractions(self, *names: str) -> None:
        """Refuse any of these assumptions that is over 1."""
        for name in names:
            if self.inputs[name] > 1:
                raise ode.InputError(f"{name} is a fraction. Give a number up to 1.")

    def seed(self) -> int:
        """Return a fresh seed, so that ensembles are independent."""
        return int(self._seeds.integers(10**9))

    def data(self, source: Source) -> Path:
        """Return a data file, and give its credit."""
        path = fetch(source, self.conditions.data)
        credit = f"Data: {path.name}, by {source.credit}. Licence: {source.licence}."
        if credit not in self.credits:
            self.credits.append(credit)
        return path

    def optional_data(self, part: str, *sources: Source) -> list[Path]:
        """Return the files for a part of the study; or none, with a note, unless the data folder has all."""
        if self.conditions.data is None:
            self.text(f"Give --data to add {part}.")
            return []
        try:
            return list(map(self.data, sources))
        except UnavailableError as error:
            warn("missing-data", note := f"This leaves out {part}: {error}")
            self.text(note)
            return []

    def simulate(
        self, scenario: ode.Scenario, engine: str | None = None, replicates: int | None = None, **options: Any
    ) -> ode.Result:
        """Call `abm.simulate`, with a fresh seed and any `--agents`. The report lists the ensemble."""
        result = abm.simulate(scenario, **self._options(engine=engine, replicates=replicates, **options))
        self._record(result)
        return result

    def explain(self, scenario: ode.Scenario, **options: Any) -> abm.Explanation:
        """Call `abm.explain` likewise."""
        found = abm.explain(scenario, **self._options(**options))
        self._record(found.runs)
        return found

    def effect(self, scenario: ode.Scenario, features: Collection[str], **options: Any) -> JointEffect:
        """Measure what some of a scenario's features change together, as `abm.explain` would."""
        found = joint_effect(scenario, features, self._options(**options))
        self._record(found.runs)
        return found

    def twin(
        self,
        scenario: ode.Scenario,
        engine: str | None = None,
        replicates: int | None = None,
        *,
        percent: bool = True,
        **options: Any,
    ) -> Twin:
        """Run the ODE and an ensemble: by default 24 runs on `events`, or with `--quick` 12 on `counts`."""
        engine, replicates = engine or self.size("events", "counts"), replicates or self.size(24, 12)
        return Twin.of(self.simulate(scenario, engine, replicates, **options), percent)

    def paired(self, arms: Mapping[str, ode.Scenario], replicates: int) -> dict[str, Twin]:
        """Run scenarios on `events`, with each person's luck the same in all of them."""
        (first, base), *others = arms.items()
        found = abm.contrast(base, dict(others), engine="events", replicates=replicates, **self._shared())
        for result in found.results.values():
            self._record(result, paired=True)
        return {first if name == "base" else name: Twin.of(runs) for name, runs in found.results.items()}

    def control(self, scenario: ode.Scenario, cases: int, replicates: int) -> abm.Control:
        """Call `abm.control` on `events`, with a fresh seed. The report lists the ensemble."""
        found = abm.control(scenario, cases=cases, engine="events", replicates=replicates, **self._shared())
        self._list(scenario, {"engine": found.engine, "replicates": replicates, "seed": found.seed})
        return found

    def fit(
        self, scenario: ode.Scenario, seen: Mapping[str, ode.Reports], names: list[str], **options: Any
    ) -> ode.Fit:
        """Call `ode.fit`. Its notes are kept for the report, and not shown."""
        with quietly():
            return ode.fit(scenario, seen, names, **options, **self._shared())

    def stochastic_fit(
        self, scenario: ode.Scenario, seen: Mapping[str, ode.Reports], names: list[str]
    ) -> abm.Posterior:
        """Call `abm.fit` likewise. At quick sizes its chains are short."""
        with quietly():
            return abm.fit(scenario, seen, names, samples=self.size(None, 60), **self._shared())

    def backtests(
        self, model: ode.Scenario, places: Mapping[str, hubs.Place], together: bool = False
    ) -> pd.DataFrame:
        """Track each place, alone or `together`, and return its forecasts from each origin."""
        self.folder.scenario(model, model.name.lower())
        shared = self._shared()
        if together:
            return hubs.backtest_together(model, places, shared["seed"], shared["workers"])
        tasks = ((model, place, shared["seed"] + number) for number, place in enumerate(places.values()))
        tables = ordered_map(hubs.backtest, tasks, shared["workers"])
        return pd.concat([table.assign(place=name) for name, table in zip(places, tables, strict=True)])

    def check(
        self,
        finding: str,
        value: Value | float,
        expected: Target | str | None = None,
        *,
        printed: Target | None = None,
        slip: str = "",
        always: bool = False,
    ) -> None:
        """Add a finding. If it fails, the report says so, and the exit status is 1.

        Args:
            finding: What the number is, with its unit.
            value: What was measured.
            expected: `above`, `below` or `near` a number. Text, such as "0.94", is good to its last digit.
            printed: What a paper claims.
            slip: Why the paper may differ.
            always: Check it even if the study is `adapted`. Otherwise it is then left out, with a note.
        """
        target = near(expected) if isinstance(expected, str) else expected
        if always or not self.adapted:
            judged = judge(self.name, finding, value, target, printed, slip)
        elif isinstance(value, Value) and not math.isnan(value.exact):  # the runs must still match the ODE
            judged = judge(self.name, finding, value, None, None, "")
        else:
            judged = judge(self.name, finding, value, target, printed, slip)
            judged = judged._replace(verdict="left out", note="This check is for the default values.")
        self.findings.append(judged)

    def has_defaults(self, part: str) -> bool:
        """Say whether to run a part that is only for the default values. If not, the report names it."""
        self.left_out += [part] * self.adapted
        return not self.adapted

    def check_chance(self, finding: str, happened: Bools, chance: float) -> None:
        """Add a finding that something happens in this share of the runs, within sampling error."""
        within = BOUND * math.sqrt(chance * (1 - chance) / len(happened))
        self.check(finding, Value(math.nan, happened.astype(float)), near(chance, within))

    def not_checkable(self, finding: str, printed: str, reason: str) -> None:
        """Add a claim for which its paper leaves out what is needed."""
        self.findings.append(
            Finding(self.name, finding, printed, math.nan, "not checkable", printed, note=reason)
        )

    def _options(self, **options: Any) -> abm.Options:
        """Return these options, over the defaults of an experiment."""
        replicates = self.size(12, 4) if self.conditions.behaviour else self.size(24, 12)
        given = {name: value for name, value in options.items() if value is not None}
        defaults = {"replicates": replicates, "agents": self.conditions.agents, **self._shared()}
        return cast(abm.Options, defaults | given)

    def _shared(self) -> dict[str, Any]:
        workers = worker_count(self.conditions.workers, not self.conditions.quick)
        return {"seed": self.seed(), "workers": workers}

    def _record(self, result: ode.Result, paired: bool = False) -> None:
        how = {name: getattr(result, name) for name in ("engine", "replicates", "seed", "step", "model")}
        self._list(result.scenario, how, paired)

    def _list(self, scenario: ode.Scenario, how: Mapping[str, Any], paired: bool = False) -> None:
        if scenario not in self._saved:
            self._saved[scenario] = self.folder.scenario(scenario, f"scenario-{len(self._saved) + 1:02}")
        self.ensembles.append(
            {"file": self._saved[scenario], "people": scenario.population, **how, "paired": paired}
        )
