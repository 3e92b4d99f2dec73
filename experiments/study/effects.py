"""What structure changes: a population, such as one with real ages, beside two evenly mixed ones."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

import ode
from abm.comparison.flows import by_span, check_flows
from experiments.data.catalogue import FATALITY, age_structure
from experiments.data.fetch import UnavailableError
from experiments.report.figures import draw_ratio
from experiments.report.style import PALETTE, label, panels
from experiments.study.findings import Value, near
from experiments.study.study import Study
from experiments.study.twins import Twin, plot_bars
from ode.errors import located, warn
from ode.files.grids import Grid

OUTCOMES = {
    "peak": "peak, % infected",
    "peak_day": "peak day",
    "infections": "attack rate, %",
    "deaths": "deaths, %",
}
REFERENCES = ("same averages", "same R0")
_AGES = [*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80-83", "84+"]


def r0(scenario: ode.Scenario) -> float:
    """Return the next-generation R0."""
    return ode.analyse(scenario).r0 or math.nan


def real_ages(study: Study, base: ode.Scenario) -> Iterator[tuple[str, ode.Scenario]]:
    """Yield Japan and the US if the data folder has their files. Mean contacts stay as in the base.

    The base is SIIR. Contacts are from Mistry et al. (2021), and fatality from O'Driscoll et al. (2020).
    """
    if study.conditions.data is None:
        study.text("Give --data to add the real age structures of Japan and the US.")
        return
    for name, country in (("Japan", "Japan"), ("US", "United_States")):
        try:
            contacts, sizes, fatality = map(study.data, (*age_structure(country), FATALITY))
        except UnavailableError as error:
            warn("missing-data", note := f"{name}'s age structure is left out: {error}")
            study.text(note)
            continue
        with located(str(fatality)):
            percent = Grid.read(fatality).column("both_m")[1]
        files = {"names": _AGES, "shares": str(sizes), "contacts": str(contacts), "balance": True}
        groups = base.replace(groups=files).to_dict()["groups"]
        matrix = np.array(groups["contacts"])
        groups["contacts"] = matrix / (groups["shares"] @ matrix.sum(axis=1))
        groups["parameters"] = {"fatal": np.append(percent, percent[-1]) / 100 / base.value("symptomatic")}
        yield name, base.replace(groups=groups)


def against_even_hazard(
    study: Study, even: ode.Scenario, cases: Mapping[str, Mapping[str, Twin]]
) -> dict[str, pd.DataFrame]:
    """Draw the infections over those that even mixing would give with the same numbers, day by day.

    `cases` has a panel for each of its keys. Each case's spans of days are returned, by "panel: case".
    """
    figure, plots = panels(
        "How many are infected, for each one that even mixing would infect?", len(cases), 2, 3.2
    )
    spans = {}
    for plot, (panel, twins) in zip(plots, cases.items(), strict=True):
        for colour, (name, twin) in zip(PALETTE, twins.items(), strict=False):
            daily = check_flows(even.replace(days=twin.scenario.days), twin.runs).daily
            spans[f"{panel}: {name}"] = by_span(daily[daily["flow"] == "infection"])
            draw_ratio(plot, spans[f"{panel}: {name}"], colour, name)
        plot.axhline(1, color="black", linestyle="--", linewidth=1, label="Even mixing")
        plot.set_ylim(0, 1.4 * plot.get_ylim()[1])
        plot.legend(fontsize=8, frameon=False, loc="upper right", ncols=2)
        label(plot, panel, y="Infections ÷ even mixing's")
    study.text(
        "Each run's infections are set against the evenly mixed hazard, for the numbers that it had at "
        "that moment. Above 1, those at risk meet more sources than even mixing would have them meet; "
        "below 1, fewer, or they are harder to infect. Each step pools enough days for a ratio, so the "
        "last is long."
    )
    study.figure("hazard", figure)
    study.folder.csv("hazard.csv", pd.concat(spans, names=["case", None]).reset_index("case"))
    return spans


class Effects:
    """Sets each case against even mixing with the same averages and, separately, with the same R0."""

    def __init__(self, study: Study, engine: str | None = None) -> None:
        self._study, self._engine = study, engine
        self._even: dict[tuple[ode.Scenario, int], Twin] = {}
        self._effects: dict[tuple[str, str, str], Value] = {}
        self._r0: dict[tuple[str, str], tuple[float, float]] = {}

    def __getitem__(self, key: tuple[str, str, str]) -> Value:
        """Return an effect, by case, reference and outcome."""
        return self._effects[key]

    def add(self, case: str, twin: Twin, even: ode.Scenario, its_r0: float | None = None) -> None:
        """Add a case. `even` has its averages, and a parameter `beta` that scales R0."""
        its_r0 = its_r0 or r0(twin.scenario)
        matched = even.with_parameters(beta=even.value("beta") * round(its_r0 / r0(even), 9))
        for reference, scenario in zip(REFERENCES, (even, matched), strict=True):
            if (key := (scenario, twin.runs.replicates)) not in self._even:
                self._even[key] = self._study.twin(scenario, self._engine, twin.runs.replicates)
            self._r0[case, reference] = its_r0, r0(scenario)
            for outcome in OUTCOMES if even.dead else list(OUTCOMES)[:-1]:
                effect = twin.outcome(outcome) - self._even[key].outcome(outcome)
                self._effects[case, reference, outcome] = effect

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
            "Each case less the evenly mixed reference: by the ODE, and by the runs with a 95% interval."
        )
        self._study.table(name, pd.DataFrame(rows).round(4), caption)
        with_ode = [effect for effect in self._effects.values() if not math.isnan(effect.exact)]
        misses = sum(not effect.agrees for effect in with_ode)
        self._study.check(
            f"Effects in {name}.csv, of {len(with_ode)}, where the runs miss the ODE", misses, near(0, 0)
        )
