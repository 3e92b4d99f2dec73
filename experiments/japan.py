"""Does SIIR follow Japan's two waves of 2020, as Tomochi and Kono (2020) say?

The reports are the NHK's, from 24 January to 6 September. The paper treats each wave as a separate
population, whose size it takes from the reports by least squares (its eqs. 25 and 26). We also track
both waves with one system, which is the whole country, and whose transmission drifts.
"""

from typing import Any

import numpy as np
import pandas as pd

import abm
import ode
from experiments.cli import run_script
from experiments.data.catalogue import NHK
from experiments.report.answers import score_sentences
from experiments.report.fit_figures import draw_filtered, draw_rt
from experiments.report.style import PALETTE, date_axis, draw_band, label, panels, with_legend
from experiments.study.findings import Value, above, below, near
from experiments.study.study import Study

DATES = pd.date_range("2020-01-24", "2020-09-06")
JOIN, DEATHS_JOIN, PEOPLE = 140, 170, 126_000_000
SIIR = ode.load("siir").replace(days=len(DATES)).with_parameters(beta=0.16, symptomatic=0.06, d1=0)
FIRST = SIIR.replace(population=316_067, initial={"I1": "0.00004 * population"}).with_parameters(fatal=0.058)
SECOND = SIIR.replace(population=1_060_790, initial={"I1": "0.002 * population"}).with_parameters(fatal=0.014)
ESTIMATED = {"N": "people", "start": "share infected at first", "beta": "infectious contacts a day"}


def run(study: Study) -> None:
    """Rerun the paper's calculation, and then fit its model ourselves."""
    totals = (
        ode.read_reports(study.data(NHK), f"国内の{x}者数_累計", cumulative=True) for x in ("感染", "死")
    )
    cases, deaths = (each.between(DATES[0], DATES[-1]) for each in totals)
    seen, died = (reports.table["value"].reindex(DATES).to_numpy() for reports in (cases, deaths))
    study.check("Reported cases", seen.sum(), near(72_060, 0))
    study.check("Reported deaths", died.sum(), near(1369, 0))
    sizes(study, seen)
    printed = as_printed(study, seen, died)
    r2 = refit(study, cases, seen)
    study.answer(
        f"With its printed parameters, the paper's pair of systems follows the daily cases with an R² of "
        f"{ode.r_squared(seen, printed):.2f}, and our refit of them reaches {r2:.2f}.",
        drifting(study, cases, printed),
        figure="drift",
    )


def reported(result: ode.Result, compartment: str = "I1", rate: str = "b1") -> np.ndarray:
    """Return the paper's daily reports, a rate times a compartment, by run and day."""
    return result.scenario.value(rate) * result.values(compartment)


def sizes(study: Study, seen: np.ndarray) -> None:
    """Eq. 26, for both ways of numbering the days."""
    slip = "The paper's second population does not come out of this edition of the data."
    for name, system, wave, printed, expected in (
        ("N1", FIRST, seen[:JOIN], 316_067, ("315069", "315993")),
        ("N2", SECOND, seen[JOIN:], 1_060_790, ("913820", "904661")),
    ):
        shares = reported(ode.solve(system))[0] / system.population
        for first_day in (0, 1):
            curve = shares[first_day:][: len(wave)]
            finding = f"{name} by eq. 26, if the first date is t = {first_day}"
            size, claim = curve @ wave / (curve @ curve), near(printed, printed / 100)
            study.check(finding, size, expected[first_day], printed=claim, slip=slip)


def as_printed(study: Study, seen: np.ndarray, died: np.ndarray) -> np.ndarray:
    """Return the printed parameters' cases, with the first system switched off when the second starts."""
    first, second = (study.twin(system, "events", study.size(60, 12)) for system in (FIRST, SECOND))

    def chained(results: Any, join: int, *what: str) -> np.ndarray:
        early, late = (reported(result, *what) for result in results)
        return np.hstack([early[:, :join], late[:, : len(DATES) - join]])

    exact, runs = [ode.solve(FIRST), ode.solve(SECOND)], [first.runs, second.runs]
    cases, deaths = chained(exact, JOIN)[0], chained(exact, DEATHS_JOIN, "R1", "c3")[0]
    agent_cases, agent_deaths = chained(runs, JOIN), chained(runs, DEATHS_JOIN, "R1", "c3")
    study.check("Printed parameters: cases", Value(cases.sum(), agent_cases.sum(axis=1)), "75931")
    study.check("Printed parameters: deaths", Value(deaths.sum(), agent_deaths.sum(axis=1)), "1279")
    study.check("Printed parameters: R² of daily cases", ode.r_squared(seen, cases), "0.81")
    study.check(
        "Printed parameters: R² of cumulative cases", ode.r_squared(seen.cumsum(), cases.cumsum()), "0.972"
    )
    ratio = second.on(60, "I2").relative_to(second.on(60, "R1"))
    study.check("Asymptomatic per quarantined", ratio, printed=near("15.67"))
    series = {"Daily cases": (seen, cases, agent_cases), "Daily deaths": (died, deaths, agent_deaths)}
    draw(study, "printed", "Do the printed parameters follow Japan's reports?", series)
    return np.asarray(cases)


def two_systems() -> ode.Scenario:
    """Return both systems as one scenario, whose reported cases add up in Q. The second wakes on day 140."""
    flows: list[dict[str, Any]] = []
    for k in "12":
        awake = "awake * " if k == "2" else ""
        contact = {"rate": f"{awake}beta{k} * population / N{k}", "contact": {f"I1_{k}": 1, f"I2_{k}": 1}}
        flows += [
            {"from": f"S_{k}", "to": f"I1_{k}", **contact},
            {"from": f"I1_{k}", "to": "Q", "rate": f"{awake}0.06 / 5"},
            {"from": f"I1_{k}", "to": f"I2_{k}", "rate": f"{awake}0.94 / 5"},
            {"from": f"I2_{k}", "to": "Rest", "rate": "1 / 17"},
        ]
    guess = {"N1": 316_067, "start1": 0.00004, "beta1": 0.16, "N2": 1_060_790, "start2": 0.002, "beta2": 0.16}
    return ode.Scenario(
        name="Two SIIR systems",
        population=5_000_000,
        days=len(DATES) - 1,
        compartments=["Rest", "S_1", "I1_1", "I2_1", "S_2", "I1_2", "I2_2", "Q"],
        parameters={**guess, "awake": 0},
        initial={f"S_{k}": f"N{k} * (1 - start{k})" for k in "12"}
        | {f"I1_{k}": f"N{k} * start{k}" for k in "12"},
        flows=flows,
        changes=[{"day": JOIN, "set": {"awake": 1}}],
        labels={f"{name}{k}": f"Wave {k}: {words}" for k in "12" for name, words in ESTIMATED.items()},
    )


def refit(study: Study, cases: ode.Reports, seen: np.ndarray) -> float:
    """Estimate each system's size, start and beta, by least squares, and return the R²."""
    names = [f"{name}{k}" for k in "12" for name in ESTIMATED]
    fitted = study.fit(two_systems(), {"Q": cases}, names, noise="least-squares", starts=study.size(4, 1))
    study.check("Our refit: R² of daily cases", fitted.quality["r2"]["Q"], above(0.92))
    study.scenario = fitted.scenario
    caption = "Our refit, with 90% intervals that take each day's error as independent."
    study.table("estimates", fitted.estimates, caption)
    study.text(*(f"Warning: {note}" for note in fitted.notes))
    values = fitted.estimates.set_index("parameter")["estimate"]
    people = round(values["N1"] + values["N2"]) + 2
    first_cases = {f"I1_{k}": max(1, round(values[f"N{k}"] * values[f"start{k}"])) for k in "12"}
    scenario = fitted.scenario.replace(
        population=people, initial={**fitted.scenario.to_dict()["initial"], **first_cases}
    )
    twin = study.twin(scenario, "events", study.size(60, 12), percent=False)
    study.check("Our refit: cases in the second system", twin.total("I1_2_to_Q"))
    study.text(
        f"The runs start with {first_cases['I1_1']} and {first_cases['I1_2']:,} first cases, in {people:,} "
        "people."
    )
    daily = [np.diff(result.values("Q"), prepend=0) for result in (ode.solve(fitted.scenario), twin.runs)]
    series = {"Daily cases": (seen, daily[0][0], daily[1])}
    draw(study, "refit", "Does our refit follow Japan's reports?", series)
    return float(fitted.quality["r2"]["Q"])


def drifting(study: Study, cases: ode.Reports, printed: np.ndarray) -> str:
    """One SIIR, with no population to estimate and no day on which to switch."""
    country = SIIR.replace(population=PEOPLE, initial={"I1": 100})
    tracked = abm.track(country, {"onset": cases}, drift="beta", seed=study.seed())
    assert tracked.rt is not None
    curves, rt = tracked.curves, tracked.rt.set_index("date")
    study.heading("One system whose transmission drifts")
    study.check("Drift: R² of daily cases", ode.r_squared(curves["observed"], curves["fitted"]), above(0.92))
    study.check("Drift: Rt on 1 May, in the state of emergency", rt["q50"]["2020-05-01"], below(1))
    study.check("Drift: Rt on 1 July", rt["q50"]["2020-07-01"], above(1))
    past = abm.backtest(tracked, 14, study.size(24, 4))
    study.text(
        "Each fitted value has seen its own report, and has a weekday effect, so that R² flatters the "
        "drift. Forecasts of two weeks do not.",
        *score_sentences(past),
        *(f"Note: {note}" for note in tracked.notes),
    )
    figure, plots = panels("Does one drifting system follow both waves?", 2, 1, 2.8)
    draw_filtered(plots[0], curves)
    plots[0].plot(DATES, printed, "--", color="black", linewidth=1.2, label="The paper's two systems")
    draw_rt(plots[1], tracked.rt)
    label(plots[0], "Daily cases", "", "People a day")
    label(plots[1], "Reproduction number", "", "Rt")
    study.figure("drift", with_legend(figure))
    return (
        "A single system whose transmission drifts needs no switch between the waves, and puts Rt at "
        f"{rt['q50']['2020-05-01']:.1f} on 1 May and {rt['q50']['2020-07-01']:.1f} on 1 July."
    )


def draw(
    study: Study, name: str, question: str, series: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> None:
    """Add a figure of reports, the ODE and the stochastic runs."""
    figure, plots = panels(question, len(series), height=3.3)
    for plot, (title, (seen, exact, runs)) in zip(plots, series.items(), strict=True):
        plot.plot(DATES, seen, ".", color="#777777", markersize=3, label="Reports")
        low, high = np.quantile(runs, (0.05, 0.95), axis=0)
        draw_band(plot, DATES, low, high, PALETTE[3], 0.3)
        plot.plot(DATES, runs.mean(axis=0), color=PALETTE[3], label="Runs: mean, 90% band")
        plot.plot(DATES, exact, "--", color="black", linewidth=1.2, label="ODE")
        date_axis(plot)
        label(plot, title, "Date", "People a day")
    study.figure(name, with_legend(figure))


if __name__ == "__main__":
    run_script(__file__)
