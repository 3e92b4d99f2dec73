"""The main job: an ensemble beside its ODE, with the gap between them accounted for."""

from contextlib import nullcontext
from typing import Unpack

import numpy as np
import pandas as pd

from abm.classes.grouping import grouping
from abm.classes.profile import Profile, Start, check_profiles
from abm.classes.runs import classes_in
from abm.comparison.causes import CauseFinder
from abm.comparison.changes import Effect, change_sentences, effect_sentences, effects, flow_changes
from abm.comparison.control import without_classes
from abm.comparison.flows import check_flows
from abm.comparison.gaps import Gaps, allowance
from abm.comparison.outbreaks import died_out_beside, mean_of
from abm.comparison.verdict import Findings, paragraphs
from abm.ensembles.plan import Options, Plan
from abm.stepping.counts import still_to_compile
from abm.stepping.limit import has_step_limit, step_limit
from ode import load
from ode.arrays import Floats
from ode.errors import InputError, quietly
from ode.machine.parallel import meanwhile
from ode.machine.progress import announcing
from ode.mean_field.solver import omissions, reference
from ode.results.result import Result
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, tables_of
from ode.tables.notes import late_exit_notes, stay_notes
from ode.theory.analysis import analyse

DEFAULT_REPLICATES = 40
_MOST_FADE_OUT = 0.01  # above this, or with a spread this wide, the expansion in 1/N is not trusted
_MOST_SPREAD = 0.15


class Comparison(Displayed):
    """An ensemble beside its ODE. Tables are in people.

    Attributes:
        scenario: The model whose ODE is the reference.
        ensemble: The stochastic runs.
        ode: The ODE, from the same whole numbers of people.
        theory: The scenario's `ode.Analysis`.
        follows_rates: False if some flow's moves are clearly not those that its rate leads one to expect;
            `None` if no flow could be judged. Correct runs give False at most once in a thousand times.
        flows: For each `flow`, its `observed` moves in all runs, those `expected` along the runs' own paths,
            and their `ratio`, from `low` to `high`. The intervals hold together with a chance of 99.9%.
        daily_flows: The `observed` and `expected` moves, for every `day` and `flow`.
        cause: What the gap is due to: `sampling error`, `step`, `finite population`,
            `finite population and step` or `structure`. Or it is `negligible` or `unexplained`, or there are
            `too few replicates` to tell.
        verdict: Both answers in sentences, a paragraph for each. With agent classes it says what they
            change, and then whether they follow their own ODE.
        changes: For each `flow` that is not at its rate: its `ratio`, from `low` to `high`; the `first_day`
            and `last_day` on which that shows; and its `extreme_ratio`, around `extreme_day`. The last four
            are missing unless the ratio clearly varies, and for classes with fixed factors.
        class_comparison: The same runs beside the ODE of `as_groups`; `None` unless they have agent classes
            with fixed factors. All else here, but for dying out, is against the scenario without classes.
        notes: Limits of the comparison.
        gaps: For each compartment, the `day` of its largest `gap` (runs less ODE), the
            `sampling_error` allowed there, and the parts due to `step_error` and a `finite_population`.
        daily_gaps: The same for every `day` and `compartment`.
        outcomes: For each compartment, the `peak`, its day and the `final` size, for the ODE and the runs.
        died_out: The share of runs that died out; NaN if a `model` does not count its infections.
        took_off_mean: The mean of the other runs, by day and variable; `None` if there are none.
        predicted_sd: The spread that theory predicts, by day and compartment; `None` if it does not apply.
            The report says why.
    """

    def __init__(self, scenario: Scenario, ensemble: Result, workers: int | None = None) -> None:
        self.scenario, self.ensemble = scenario, ensemble
        with announcing("Solving the ODE"):
            self.ode, self.theory = reference(scenario, whole=True), analyse(scenario)
        tables = tables_of(scenario)
        self.notes = [*omissions(tables), *stay_notes(tables).values(), *late_exit_notes(tables)]
        self._names = list(scenario.compartments)
        died = died_out_beside(ensemble, self.ode)
        self.took_off_mean = None if died is None else mean_of(ensemble, ~died)
        self.died_out = np.nan if died is None else float(died.mean())
        with announcing("Judging each flow against its rate"):
            checked = check_flows(scenario, ensemble)
        self.flows, self.daily_flows = checked.totals, checked.daily
        self.follows_rates = checked.follows_rates
        if self.theory.r0 == 0 and scenario.compartments[0] not in {f.source for f in scenario.flows}:
            self.notes.append(
                "Nobody leaves the first compartment, which should hold the susceptible people."
            )
        self.notes += self._start_notes()
        self.outcomes = self._outcomes()
        with announcing("Working out what the finite population and the step do to the mean"):
            no_band = self._why_no_band()
            self.predicted_sd = None if no_band else self.theory.noise_sd
            parts = self._split_gap()
        at = (np.abs(parts.gap).argmax(axis=0), np.arange(len(self._names)))
        columns = parts._asdict().items()
        self.gaps = self._by_compartment({"day": at[0], **{name: part[at] for name, part in columns}})
        days = pd.MultiIndex.from_product([self.ode.mean.index, self._names], names=["day", "compartment"])
        self.daily_gaps = pd.DataFrame({name: part.ravel() for name, part in columns}, days).reset_index()
        gap = CauseFinder(ensemble, self.ode, parts, self._spread).find(self.follows_rates, workers)
        self.findings = Findings(
            ensemble, self.ode, checked, self.daily_gaps, gap, self._few_first_cases, no_band
        )
        self.cause, self.verdict = gap.cause, "\n".join(paragraphs(self.findings))
        profiles = classes_in(ensemble)[0]
        fixed = bool(profiles) and not ensemble.model and not any(each.behaviour for each in profiles)
        self.changes = flow_changes(checked, fixed)
        self.class_comparison: Comparison | None = None
        self.class_effects: list[Effect] = []
        if profiles:
            own = self._compare_classes(profiles, workers)
            self.notes += Start(tables, profiles).resizing_notes()
            self.class_effects = effects(ensemble, without_classes(scenario, ensemble, workers))
            answers = [
                change_sentences(checked, self.changes, ensemble.model),
                effect_sentences(self.class_effects, scenario),
            ]
            if self.changes.empty:  # the flows show nothing, and may not be the ones that matter
                answers.reverse()
            self.verdict = "\n".join([" ".join(answers).strip(), *own])

    def _compare_classes(self, profiles: tuple[Profile, ...], workers: int | None) -> list[str]:
        """Set `class_comparison`, and return the verdict's paragraphs on it."""
        check_profiles(tables_of(self.scenario), profiles)
        grouped, runs = grouping(self.scenario, profiles), classes_in(self.ensemble)[1]
        if isinstance(grouped, str) or runs is None:
            reason = grouped if isinstance(grouped, str) else grouping(self.ensemble.scenario, profiles)
            if self.died_out > 0:
                self.notes.append("Whether a run took off is judged by the ODE without classes.")
            return [f"The classes have no ODE of their own, as {reason}."]
        self.class_comparison = own = Comparison(grouped, runs, workers)
        self.died_out, self.took_off_mean = own.died_out, own.took_off_mean
        self.notes += [f"With the classes: {note}" for note in own.notes if note not in self.notes]
        before, after = self.theory.r0, own.theory.r0
        r0 = (
            ""
            if None in (before, after)
            else f", in which R0 is {after:.3g}, against {before:.3g} without them"
        )
        first, second = paragraphs(own.findings, "their own ODE")
        return [f"The classes have an ODE of their own{r0}. Judged by that: {first}", second]

    def __repr__(self) -> str:
        return f"<Comparison of {self.scenario.name!r}: {self.verdict}>"

    @property
    def agrees(self) -> bool:
        """Whether the runs were enough to show a gap from the ODE, and show none that matters."""
        return self.cause in ("sampling error", "negligible")

    def _table(self, result: Result) -> Floats:
        return np.asarray(result.mean[self._names].to_numpy())

    def _by_compartment(self, columns: dict[str, object]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.Index(self._names, name="compartment"))

    @property
    def _spread(self) -> Floats | None:
        return None if self.predicted_sd is None else np.asarray(self.predicted_sd.to_numpy())

    @property
    def _known_step(self) -> float | None:
        """The step, if its error is known. That of a user's model is not."""
        return self.ensemble.step if has_step_limit(self.scenario) and not self.ensemble.model else None

    def _split_gap(self) -> Gaps:
        curves, ensemble = self._table(self.ode), self.ensemble
        step, finite = np.zeros_like(curves), np.full_like(curves, np.nan)
        if self._known_step:
            with quietly():  # `notes` say what it leaves out
                step = self._table(step_limit(self.scenario, step=ensemble.step, whole_people=True)) - curves
        if self._spread is not None and self.theory.mean_correction is not None:
            finite = self.theory.mean_correction.to_numpy()
        return Gaps(self._table(ensemble) - curves, allowance(ensemble, self._spread), step, finite)

    def _start_notes(self) -> list[str]:
        own, written = self._table(self.ensemble)[0], self._table(self.ode)[0]
        if not self.ensemble.model or classes_in(self.ensemble)[0] or np.allclose(own, written, 0, 0.5):
            return []
        most = np.argmax(abs(own - written) / (own + written + 1))
        return [
            f"The runs do not start as the ODE does: {self._names[most]} has {own[most]:,.10g} people, and "
            f"not {written[most]:,.10g}."
        ]

    @property
    def _few_first_cases(self) -> bool:
        """Whether the first cases can start an epidemic, but may well die out."""
        return _MOST_FADE_OUT < (self.theory.fade_out or 0) < 1

    def _why_no_band(self) -> str | None:
        theory = self.theory
        if self._few_first_cases:
            return "it needs so many first cases that runs hardly ever die out."
        if theory.noise_sd is None:
            return theory.undefined["noise_sd"]
        if theory.noise_sd.to_numpy().max() > _MOST_SPREAD * self._table(self.ode).max():
            return "it needs runs that stay near the ODE, and these spread too widely."
        return None

    def _outcomes(self) -> pd.DataFrame:
        curves, rows = self._table(self.ode), []
        for name in self._names:
            runs = self.ensemble.values(name)
            measures = {"peak": runs.max(axis=1), "peak_day": runs.argmax(axis=1), "final": runs[:, -1]}
            rows.append(
                [(values.mean(), values.std() / max(len(runs) - 1, 1) ** 0.5) for values in measures.values()]
            )
        columns: dict[str, object] = {}
        exact = {"peak": curves.max(axis=0), "peak_day": curves.argmax(axis=0), "final": curves[-1]}
        for (name, value), (mean, error) in zip(exact.items(), np.transpose(rows, (1, 2, 0)), strict=True):
            columns |= {f"ode_{name}": value, name: mean, f"{name}_se": error}
        return self._by_compartment(columns)


def _compile_step_limit() -> None:
    step_limit(load("sir"))


def _groups(scenario: Scenario) -> tuple[str, ...]:
    return tables_of(scenario).strata.groups


def compare(scenario: Scenario, ensemble: Result | None = None, **options: Unpack[Options]) -> Comparison:
    """Make 40 runs, unless `replicates` says otherwise, and compare them with the ODE.

    Args:
        scenario: The model.
        ensemble: Runs to judge against this scenario's ODE, in place of new ones. If they have agent classes,
            the scenario may be one from `as_groups`.
        **options: See `Options`.
    """
    if ensemble is None:
        if options.get("engine") == "ode":
            raise InputError(
                "compare sets stochastic runs beside the ODE. Use the mesa, events or counts engine."
            )
        plan = Plan([scenario], options, DEFAULT_REPLICATES)
        early = plan.engine == "mesa" and plan.spare_cores and has_step_limit(scenario) and still_to_compile()
        with meanwhile(_compile_step_limit) if early else nullcontext():
            ensemble = plan.results()[0]
    elif options:
        raise InputError(f"{', '.join(options)} would have no effect, as the ensemble has already been run.")
    elif (ensemble.scenario.variables, ensemble.scenario.days) != (scenario.variables, scenario.days):
        raise InputError("the ensemble must have the same compartments, flows and days as the scenario.")
    elif (grouped := classes_in(ensemble)[1]) and _groups(scenario) == _groups(grouped.scenario):
        ensemble = grouped
    return Comparison(scenario, ensemble, options.get("workers"))
