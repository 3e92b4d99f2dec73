"""What structure changes: a population, such as one with real ages, beside two evenly mixed ones."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import ode
from abm.classes.runs import classes_in
from abm.comparison.features import CLASSES, without
from abm.comparison.flows import by_span, check_flows
from abm.comparison.outbreaks import OUTCOMES as ALL_OUTCOMES
from abm.comparison.outbreaks import outcomes_of, percent_a_person, run_outcomes
from abm.comparison.variants import JointEffect
from experiments.data.catalogue import FATALITY, age_structure
from experiments.report.figures import draw_ratio
from experiments.report.style import PALETTE, label, panels
from experiments.study.adapting import contact_flows, with_contact_factor
from experiments.study.findings import Value, near
from experiments.study.study import Study
from experiments.study.twins import Twin, plot_bars
from ode.errors import located, quietly, quoted
from ode.files.grids import Grid
from ode.mean_field.accuracy import accuracy
from ode.scenario.scenario import tables_of

OUTCOMES = {
    "peak": "peak, % infected",
    "peak_day": "peak day",
    "infections": "attack rate, %",
    "deaths": "deaths, %",
}
SAME_AVERAGES, SAME_R0, PLAIN = "same averages", "same R0", "no classes"
_AGES = [*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80-83", "84+"]


def r0(scenario: ode.Scenario) -> float:
    """Return the next-generation R0, or NaN if theory gives none."""
    with quietly():
        return ode.analyse(scenario).r0 or math.nan


def real_ages(study: Study, base: ode.Scenario) -> Iterator[tuple[str, ode.Scenario]]:
    """Yield Japan and the US if the data folder has their files. Mean contacts stay as in the base.

    The base is SIIR. Contacts are from Mistry et al. (2021), and fatality from O'Driscoll et al. (2020).
    """
    for name, country in (("Japan", "Japan"), ("US", "United_States")):
        if not (paths := study.optional_data(f"{name}'s age structure", *age_structure(country), FATALITY)):
            continue
        contacts, sizes, fatality = paths
        with located(str(fatality)):
            percent = Grid.read(fatality).column("both_m")[1]
        files = {"names": _AGES, "shares": str(sizes), "contacts": str(contacts), "balance": True}
        groups = base.replace(groups=files).to_dict()["groups"]
        matrix = np.array(groups["contacts"])
        groups["contacts"] = matrix / (groups["shares"] @ matrix.sum(axis=1))
        groups["parameters"] = {"fatal": np.append(percent, percent[-1]) / 100 / base.value("symptomatic")}
        yield name, base.replace(groups=groups)


def against_even_hazard(study: Study, cases: Mapping[str, Mapping[str, Twin]]) -> dict[str, pd.DataFrame]:
    """Draw the infections over those that the study's scenario would give with the same numbers, by day.

    `cases` has a panel for each of its keys. Each case's spans of days are returned, by "panel: case".
    """
    even, spans = study.scenario, dict[str, pd.DataFrame]()
    if tables_of(even).structure or even.places or not contact_flows(even):
        return spans
    figure, plots = panels(
        "How many are infected, for each one that even mixing would infect?", len(cases), 2, 3.2
    )
    for plot, (panel, twins) in zip(plots, cases.items(), strict=True):
        for colour, (name, twin) in zip(PALETTE, twins.items(), strict=False):
            daily = check_flows(even, twin.runs).daily
            daily = daily[daily["flow"] == contact_flows(even)[0]]
            if daily["expected"].sum() > 0:  # or the runs cannot be judged by that scenario
                spans[f"{panel}: {name}"] = by_span(daily)
                draw_ratio(plot, spans[f"{panel}: {name}"], colour, name)
        plot.axhline(1, color="black", linestyle="--", linewidth=1, label="Even mixing")
        plot.set_ylim(0, 1.4 * plot.get_ylim()[1])
        plot.legend(fontsize=8, frameon=False, loc="upper right", ncols=2)
        label(plot, panel, y="Infections ÷ even mixing's")
    if spans:
        study.text(
            f"Each run's moves by the flow {quoted(contact_flows(even)[0])} are set against the evenly mixed "
            "hazard, for the numbers that it had at that moment. Above 1, those at risk meet more sources "
            "than even mixing would have them meet; below 1, fewer, or they are harder to infect. Each step "
            "pools enough days for a ratio, so the last is long."
        )
        study.figure("hazard", figure)
        study.folder.csv("hazard.csv", pd.concat(spans, names=["case", None]).reset_index("case"))
    return spans


def _by_ode(scenario: ode.Scenario) -> pd.Series:
    return run_outcomes(ode.solve(scenario)).iloc[0]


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

    def add(self, case: str, scenario: ode.Scenario, features: Collection[str], **options: Any) -> ode.Result:
        """Run a case, and return its runs. `its_r0` is for one that has none by theory."""
        its_r0, found = options.pop("its_r0", None), self._study.effect(scenario, features, **options)
        unit, references = percent_a_person(found.runs), self._references(found, features, its_r0)
        for reference, (shift, ours, even) in references.items():
            self._r0[case, reference] = ours, even
            for name in outcomes_of(scenario):
                at, scale = ALL_OUTCOMES.index(name), 1 if name == "peak_day" else unit
                effect = scale * (found.effect[:, at] + shift[name])
                exact, in_runs = effect[0], effect + scale * found.chance[:, at]
                value = (
                    Value(exact, in_runs, 0.5 * (name == "peak_day"))
                    if found.exact
                    else Value(math.nan, effect)
                )
                self._effects[case, reference, name] = value
        if (
            not classes_in(found.runs)[0]
            and (follows := check_flows(scenario, found.runs).follows_rates) is not None
        ):
            self._study.check(f"{case}: the runs follow their rates", follows, near(1, 0), always=True)
        return found.runs

    def _references(
        self, found: JointEffect, features: Collection[str], its_r0: float | None
    ) -> dict[str, tuple[pd.Series, float, float]]:
        """Return, by reference, what its outcomes lack of those without the features, and the two R0."""
        nothing, of_classes = pd.Series(0.0, ALL_OUTCOMES), CLASSES in features
        classes, grouped = classes_in(found.runs)
        ours = its_r0 or (math.nan if classes and not grouped else r0((grouped or found.runs).scenario))
        if classes and not of_classes:
            return {SAME_AVERAGES: (nothing, ours, math.nan)}
        references = {PLAIN if of_classes else SAME_AVERAGES: (nothing, ours, r0(found.without))}
        even = without(grouped.scenario, ["groups"]) if grouped else found.without
        if (of_classes and not grouped) or accuracy(tables_of(even)) != "exact":
            return references
        others = {SAME_AVERAGES: even} if grouped else {}
        if (factor := ours / (r0(even) or math.nan)) > 0:
            matched = with_contact_factor(even, round(factor, 9))
            others |= {SAME_R0: matched} if math.isclose(r0(matched), ours, rel_tol=1e-6) else {}
        for name, other in others.items():
            references[name] = _by_ode(found.without) - _by_ode(other), ours, r0(other)
        return references

    def report(self, name: str, question: str) -> None:
        """Add the figure and the table, and check the runs against the ODE for every effect."""
        rows, bars = [], dict[str, dict[str, Value]]()
        for (case, reference, outcome), effect in self._effects.items():
            ours, even = self._r0[case, reference]
            keys = {"case": case, "R0": ours, "reference": reference, "its_R0": even}
            rows.append(keys | {"outcome": OUTCOMES[outcome]} | effect.columns("effect"))
            if outcome != "peak_day":
                measure = f"Change in {OUTCOMES[outcome].partition(',')[0]},\npercentage points"
                bars.setdefault(measure, {})[f"{case}; {reference}"] = effect
        self._study.figure(name, plot_bars(question, bars))
        caption = (
            "Each case less its reference: by the ODE if that is exact, and by runs with a 95% interval."
        )
        self._study.table(name, pd.DataFrame(rows).round(4), caption)
        if with_ode := [effect for effect in self._effects.values() if not math.isnan(effect.exact)]:
            finding = f"Effects in {name}.csv, of {len(with_ode)}, where the runs miss the ODE"
            self._study.check(finding, sum(not effect.agrees for effect in with_ode), near(0, 0))
