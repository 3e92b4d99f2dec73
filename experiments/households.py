"""What do homes and workplaces change, and how are doses best shared among homes?

The disease is the papers' SIIR. Contacts are moved from the community into homes, and then into workplaces,
so their mean number stays the same. Two housemates meet as often whatever the size of their home. The sizes
of homes are assumptions, and everyone has a workplace of five. The runs are on `events`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import ode
from experiments.cli import run_script
from experiments.convergence import Slope, gaps, log_slope, size_of
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.effects import HEADINGS
from experiments.study.findings import Value, above, below, signed, spanning
from experiments.study.study import Study
from experiments.study.twins import Twin, draw_values, plot_variants

ASSUMPTIONS = {"home_share": 0.4, "work_share": 0.3}
HOMES = np.array([0.3, 0.35, 0.15, 0.12, 0.05, 0.03])  # the shares of homes of 1, 2, … people
SIZES = 1 + np.arange(len(HOMES))
FIRST_CASES = 0.004
COVERAGE = 0.4
SIIR = ode.load("siir").replace(days=250, initial={"I1": f"{FIRST_CASES} * population"})
LASTING = SIIR.with_parameters(d1=0)
EVEN, HOME, WORK, NO_WANING = "even mixing", "homes", "homes and work", "homes and work, no waning"
WAYS = ("evenly over homes", "people at random", "whole homes")


def run(study: Study) -> None:
    """Ask what the layers change, whether the runs approach their ODE, and where doses should go."""
    home, work = study.inputs["home_share"], study.inputs["work_share"]
    if home + work > 1:
        raise ode.InputError("home_share and work_share are shares of contacts. Make their sum at most 1.")
    cases = {
        EVEN: SIIR,
        HOME: SIIR.replace(layers=layers(home)),
        WORK: SIIR.replace(layers=layers(home, work)),
        NO_WANING: LASTING.replace(layers=layers(home, work)),
    }
    twins, slopes, infected = epidemics(study, cases), convergence(study, cases), doses(study, home)
    peaks = [twins[case].outcome("peak").mean for case in (EVEN, WORK)]
    deaths = (twins[WORK].outcome("deaths") - twins[EVEN].outcome("deaths")).mean
    evenly, at_random, whole = (f"{infected[way].mean:.0f}%" for way in WAYS)
    study.answer(
        f"With {home:.0%} of contacts at home and {work:.0%} at work, SIIR's peak goes from {peaks[0]:.0f}% "
        f"of people to {peaks[1]:.0f}%, and {signed(deaths, '{} points more', '{} points fewer', 1)} die.",
        "Where the layered ODE is exact, one run's error falls with the population to the power "
        f"{spanning((slope.value for slope in slopes), '.2f')}, where theory gives −0.5.",
        f"With doses for {COVERAGE:.0%} of people, {evenly} are infected if they are spread evenly over "
        f"homes, {at_random} if they go to people at random, and {whole} if they go to whole homes.",
        figure="curves",
    )


def layers(home: float, work: float = 0, column: str = "") -> list[dict[str, Any]]:
    """Return layers with these shares of the contacts. Homes are drawn, or read from a column."""
    mates = float(HOMES @ (SIZES * (SIZES - 1)) / (HOMES @ SIZES))
    homes = {"column": column} if column else {"sizes": HOMES.tolist()}
    every: list[dict[str, Any]] = [
        {"name": "home", "kind": "cliques", "exponent": 0, "weight": home / mates, **homes},
        {"name": "work", "kind": "cliques", "size": 5, "weight": work},
        {"name": "community", "kind": "mixed", "weight": 1 - (home + work)},
    ]
    return [layer for layer in every if layer["weight"]]


def epidemics(study: Study, cases: Mapping[str, ode.Scenario]) -> dict[str, Twin]:
    """Cases use up their mates, so the same contacts infect fewer."""
    people, rows = study.size(200_000, 20_000), []
    twins = {case: study.twin(each.replace(population=people), "events") for case, each in cases.items()}
    for case, twin in twins.items():
        for outcome, words in HEADINGS.items():
            value = twin.with_any_ode().outcome(outcome)
            rows.append({"case": case, "its_ODE": twin.accuracy, "outcome": words, **value.columns("value")})
            if twin.curves is not None:
                study.check(f"{case}: {words}", value)
    for before, after in ((EVEN, HOME), (HOME, WORK)):
        change = twins[after].outcome("peak") - twins[before].outcome("peak")
        study.check(f"From {before} to {after}: change in the peak, % infected", change, below(0))
    shown = {case: twins[case] for case in (EVEN, HOME, WORK)}
    variants = {variable: (variable, shown) for variable in ("infection", "I2", "R3")}
    study.figure("curves", plot_variants("What do homes and workplaces do to SIIR?", variants))
    study.text(
        "The ODE is exact for homes alone. With workplaces too, it takes a person's housemates and "
        "workmates to be independent, which is exact only if nobody becomes susceptible again."
    )
    study.table("outcomes", pd.DataFrame(rows), "By the ODE, and by runs with a 95% interval.")
    return twins


def convergence(study: Study, cases: Mapping[str, ode.Scenario]) -> list[Slope]:
    """Measure one run's error against its own ODE and even mixing's. Return the exact ODEs' slopes."""
    sizes, replicates = [800 * 4**power for power in study.size(range(6), (0, 3))], study.size(24, 20)
    people, rows, slopes, exact = np.repeat(sizes, replicates).tolist(), [], [], []
    layered = study.size((HOME, NO_WANING, WORK), (HOME, NO_WANING))
    figure, plots = panels("Does one run approach the layered ODE as 1/√N?", len(layered))
    for plot, case in zip(plots, layered, strict=True):
        seeded = cases[case].replace(initial={"I1": "0.02 * population"})  # so that none dies out
        twins = [study.twin(seeded.replace(population=size), "events", replicates) for size in sizes]
        even = [ode.solve(twin.scenario.replace(layers=None), whole_people=True) for twin in twins]
        own = [size_of(gaps(twin.runs, twin.with_any_ode().curves)) for twin in twins]
        mixed = [size_of(gaps(twin.runs, curves)) for twin, curves in zip(twins, even, strict=True)]
        slope, wrong = (log_slope(people, np.ravel(errors).tolist()) for errors in (own, mixed))
        if twins[0].curves is not None:
            exact.append(slope)
            study.check(f"{case}: slope of one run's error in N", slope.value, allowed := slope.allows(-0.5))
            study.check(f"{case}: the same, against even mixing's ODE", wrong.value, above(allowed.high))
        low, high = slope.interval
        slopes.append(
            {"case": case, "its_ODE": twins[0].accuracy, "slope": slope.value, "low": low, "high": high}
        )
        error, to_even = stats.gmean(own, axis=1), stats.gmean(mixed, axis=1)
        rows.append(pd.DataFrame({"case": case, "people": sizes, "error": error, "to_even_mixing": to_even}))
        guide = stats.gmean(error * np.sqrt(sizes)) / np.sqrt(sizes)
        plot.loglog(sizes, error, "o", color=PALETTE[0], label="Against the layered ODE")
        plot.loglog(sizes, to_even, "s", color=PALETTE[1], label="Against even mixing's")
        plot.loglog(sizes, guide, "--", color="black", linewidth=1, label="1/√N")
        label(plot, f"{case} ({twins[0].accuracy})", "Population", "Typical error of one run")
    study.heading("Convergence")
    study.text(
        "A run's error is its root-mean-square gap to an ODE over days and compartments, as a share of the "
        "population. Here 2% of people are first cases."
    )
    study.figure("convergence", with_legend(figure))
    study.folder.csv("convergence.csv", pd.concat(rows))
    study.table("slopes", pd.DataFrame(slopes), "Fitted slopes, with 95% intervals.")
    return exact


def dosed(people: int, way: str, coverage: float, seed: int) -> pd.DataFrame:
    """Return people in homes, with a share made immune in one of the `WAYS`, and first cases among the rest.

    One seed gives the same homes for every way.
    """
    random = np.random.default_rng(seed)
    home = np.repeat(np.arange(people), random.choice(SIZES, people, p=HOMES))[:people]
    table, luck = pd.DataFrame({"id": range(people), "home": home, "compartment": "S"}), random.random(people)
    # To even out the susceptibles left, each home's sixth member goes first, then each fifth, and so on.
    turns = (luck - table.groupby("home").cumcount().to_numpy(), luck, luck[home])
    queue, count = np.argsort(turns[WAYS.index(way)], kind="stable"), round(coverage * people)
    table.loc[queue[:count], "compartment"] = "R2"
    table.loc[random.choice(queue[count:], round(FIRST_CASES * people), replace=False), "compartment"] = "I1"
    return table


def doses(study: Study, home: float) -> dict[str, Value]:
    """Give the same doses in each way, and return the share infected at `COVERAGE`."""
    people, seed = study.size(100_000, 20_000), study.seed()
    coverages, rows = study.size((0.1, 0.2, 0.3, COVERAGE, 0.5, 0.6), (0.2, COVERAGE)), []
    base = {"layers": layers(home, column="home"), "population": None, "initial": None, "days": 500}
    figure, (plot,) = panels("Which way of giving doses to homes leaves fewest infected?")
    infected: dict[str, dict[float, Value]] = {way: {} for way in WAYS}
    for way, colour in zip(WAYS, PALETTE, strict=False):
        for coverage in coverages:
            scenario = LASTING.replace(people=dosed(people, way, coverage, seed), **base)
            infected[way][coverage] = value = study.twin(scenario, "events").total("infection")
            study.check(f"Doses for {coverage:.0%}, {way}: % infected", value)
            rows.append({"coverage": coverage, "way": way, **value.columns("infected")})
        draw_values(plot, [100 * x for x in coverages], list(infected[way].values()), colour, way)
    for better, worse in (WAYS[:2], WAYS[1:]):
        for coverage in coverages:
            extra = infected[worse][coverage] - infected[better][coverage]
            study.check(f"Doses for {coverage:.0%}: % infected, {worse} less {better}", extra, above(0))
    plot.plot([], "--", color="black", label="ODE")
    label(plot, x="People given a dose, %", y="Infected, % of the population")
    study.heading("Doses")
    study.text(
        "Ball, Mollison and Scalia-Tomba (1997) found it best to even out the susceptibles left in each "
        "home, and worst to vaccinate whole homes. Here there are no workplaces, the vaccine is perfect and "
        "given before day 0, and immunity lasts. The ODE and the runs start from the same list of people."
    )
    study.figure("doses", with_legend(figure))
    study.table("doses", pd.DataFrame(rows), "% infected, by the ODE and by runs with a 95% interval.")
    return {way: values[COVERAGE] for way, values in infected.items()}


if __name__ == "__main__":
    run_script(__file__)
