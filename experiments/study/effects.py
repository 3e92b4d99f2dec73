"""What features change in an experiment's cases, against populations that lack them."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

import ode
from abm.classes.runs import classes_in
from abm.comparison.flows import check_flows
from abm.comparison.outbreaks import outcomes_of, percent_per_person, run_outcomes
from experiments.study.adapting import with_contact_factor
from experiments.study.findings import Value, near
from experiments.study.joint_effect import JointEffect
from experiments.study.study import Study
from experiments.study.twins import plot_bars
from ode.errors import quietly
from ode.mean_field.accuracy import accuracy
from ode.scenario.features import CLASSES, without
from ode.scenario.scenario import tables_of

HEADINGS = {
    "peak": "peak, % infected",
    "peak_day": "peak day",
    "infections": "attack rate, %",
    "deaths": "deaths, %",
}
_BARS = {"infections": "attack rate", "peak": "peak", "deaths": "deaths"}
SAME_AVERAGES, SAME_R0, PLAIN = "same averages", "same R0", "no classes"


def r0(scenario: ode.Scenario) -> float:
    """Return the next-generation R0, or NaN if theory gives none."""
    with quietly():
        return ode.analyse(scenario).r0 or math.nan


class _Reference(NamedTuple):
    """What a case is set against: its R0, and its outcomes' shortfall from those without the features."""

    r0: float
    lower_by: pd.Series | float = 0.0


def _references(found: JointEffect, of_classes: bool, case_r0: float) -> dict[str, _Reference]:
    """Return the scenario without the features, and those others that have an exact ODE."""
    classes, grouped = classes_in(found.runs)
    if classes and not of_classes:  # the user's, which the reference has too
        return {SAME_AVERAGES: _Reference(math.nan)}
    references = {PLAIN if of_classes else SAME_AVERAGES: _Reference(r0(found.without))}
    averaged = without(grouped.scenario, ["groups"]) if grouped else found.without
    if (classes and not grouped) or accuracy(tables_of(averaged)) != "exact":
        return references

    def reference(scenario: ode.Scenario) -> _Reference:
        before, after = (run_outcomes(ode.solve(each)).iloc[0] for each in (found.without, scenario))
        return _Reference(r0(scenario), before - after)

    if grouped:
        references[SAME_AVERAGES] = reference(averaged)
    if (factor := case_r0 / r0(averaged)) > 0:
        matched = with_contact_factor(averaged, round(factor, 9))
        if math.isclose(r0(matched), case_r0, rel_tol=1e-6):  # or not all infection is by contact
            references[SAME_R0] = reference(matched)
    return references


class Effects:
    """What some features change in each case, as `abm.explain` measures that, against some references.

    The references lack those features. One has the `SAME_AVERAGES` and, where theory allows, another has the
    `SAME_R0`. Agent classes are also set against `PLAIN` people.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._effects: dict[tuple[str, str, str], Value] = {}
        self._r0: dict[tuple[str, str], tuple[float, float]] = {}

    def __getitem__(self, key: tuple[str, str, str]) -> Value:
        """Return an effect, by case, reference and outcome: on the ODE if that is exact, and in the runs."""
        return self._effects[key]

    def __contains__(self, key: tuple[str, str, str]) -> bool:
        return key in self._effects

    def r0(self, case: str, reference: str) -> tuple[float, float]:
        """Return the R0 of a case and that of a reference. Either is NaN if there is none."""
        return self._r0[case, reference]

    def add(
        self,
        case: str,
        scenario: ode.Scenario,
        features: Collection[str],
        its_r0: float | None = None,
        **options: Any,
    ) -> ode.Result:
        """Run a case, and return its runs. `its_r0` is for one that has none by theory."""
        found = self._study.effect(scenario, features, **options)
        classes, grouped = classes_in(found.runs)
        its_r0 = its_r0 or (math.nan if classes and not grouped else r0((grouped or found.runs).scenario))
        for name, reference in _references(found, CLASSES in features, its_r0).items():
            self._r0[case, name], effects = (its_r0, reference.r0), found.effect + reference.lower_by
            for outcome in outcomes_of(scenario):
                unit, slack = (1, 0.5) if outcome == "peak_day" else (percent_per_person(found.runs), 0)
                effect, chance = (unit * table[outcome].to_numpy() for table in (effects, found.chance))
                value = Value(effect[0], effect + chance, slack) if found.exact else Value(math.nan, effect)
                self._effects[case, name, outcome] = value
        follows = None if classes else check_flows(scenario, found.runs).follows_rates
        if follows is not None:
            self._study.check(f"{case}: the runs follow their rates", follows, near(1, 0), always=True)
        return found.runs

    def report(self, name: str, question: str) -> None:
        """Add the figure and the table, and check the runs against the ODE for every effect."""
        rows, bars = [], dict[str, dict[str, Value]]()
        for (case, reference, outcome), effect in self._effects.items():
            ours, even = self._r0[case, reference]
            keys = {"case": case, "R0": ours, "reference": reference, "its_R0": even}
            rows.append(keys | {"outcome": HEADINGS[outcome]} | effect.columns("effect"))
            if outcome in _BARS:
                measure = f"Change in {_BARS[outcome]},\npercentage points"
                bars.setdefault(measure, {})[f"{case}; {reference}"] = effect
        self._study.figure(name, plot_bars(question, bars))
        caption = (
            "Each case less its reference: by the ODE if that is exact, and by runs with a 95% interval."
        )
        self._study.table(name, pd.DataFrame(rows).round(4), caption)
        if with_ode := [effect for effect in self._effects.values() if not math.isnan(effect.exact)]:
            finding = f"Effects in {name}.csv, of {len(with_ode)}, where the runs miss the ODE"
            self._study.check(finding, sum(not effect.agrees for effect in with_ode), near(0, 0))
