"""How often does an epidemic die out by chance, which the ODE cannot show?

A few first cases may all recover before they infect anyone. And between waves, the ODE carries a
fraction of a case through a trough that a town of whole people does not survive.
"""

import numpy as np

import abm
import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, draw_runs, label, panels, with_legend
from experiments.study.findings import BOUND, Value, above, below
from experiments.study.study import Study
from experiments.study.twins import draw_values

SIIR = ode.load("siir").replace(population=10_000, days=150)
QUIET = slice(400, 700)  # days between the first two waves


def run(study: Study) -> None:
    """Count the runs that die out, at the start and between waves."""
    study.answer(from_few_cases(study), between_waves(study), figure="first_cases")


def from_few_cases(study: Study) -> str:
    """Exact runs against the branching process, and the same in steps of any length."""
    replicates, cases, shares = study.size(6000, 600), [1, 2, 3, 4], []
    starts = [("I2", 1, "0.2951"), ("I1", 1, "0.2976"), *(("I1", n, "") for n in cases[1:])]
    for compartment, count, expected in starts:
        scenario = SIIR.replace(initial={compartment: count})
        chance = ode.analyse(scenario).fade_out or 0
        died = abm.died_out(study.simulate(scenario, "events", replicates))
        if expected:
            study.check(f"Theory's chance that one {compartment} dies out", chance, expected)
        study.check_chance(f"Share of runs that die out, from {count} in {compartment}", died, chance)
        shares.append(Value(chance, died.astype(float)))
    steps, one, theory, stepped = [1, 0.5, 0.25, 0.1], SIIR.replace(initial={"I1": 1}), shares[1].exact, []
    for step in steps:
        died = abm.died_out(study.simulate(one, "counts", study.size(10_000, 3000), step=step))
        study.check_chance(f"The same from 1 in I1, on counts with a step of {step:g} days", died, theory)
        stepped.append(Value(theory, died.astype(float)))
    figure, plots = panels("How often do the first cases die out?", 2)
    draw_values(plots[0], cases, shares[1:], PALETTE[0], "Runs, 95% interval")
    draw_values(plots[1], steps, stepped, PALETTE[0], "")
    plots[0].plot([], "--", color=PALETTE[0], label="Branching process")
    plots[0].set_xticks(cases)
    label(plots[0], "In continuous time (events)", "First cases", "Share of runs")
    label(plots[1], "One case, in steps (counts)", "Step, days", "Share of runs")
    study.figure("first_cases", with_legend(figure))
    mean, low, high = shares[1].interval
    errors = abs(mean - theory) / np.sqrt(theory * (1 - theory) / replicates)
    missed = not low <= theory <= high
    gap = f"; that gap is {errors:.1f} standard errors, and a check allows {BOUND}" * missed
    return (
        f"From one case, SIIR dies out in {mean:.1%} of runs (95% interval {low:.1%} to {high:.1%}), where "
        f"theory gives {theory:.1%}{gap}. From {cases[-1]} cases, it does in {shares[-1].mean:.1%}."
    )


def between_waves(study: Study) -> str:
    """The second wave, from ten first cases, in populations whose ODE has 0.01 to 100 cases at its trough."""
    model = ode.load("siir").replace(days=1200)
    curves = ode.solve(model).mean / model.population
    trough, shares, towns = (curves["I1"] + curves["I2"])[QUIET].min(), [], []
    for cases in (0.01, 0.1, 1, 10, 100):
        town = model.replace(population=float(f"{cases / trough:.0e}"), initial={"I1": 10})
        runs = study.simulate(town, "events" if town.population < 1e5 else "counts", study.size(400, 60))
        second = runs.values("infection")[:, QUIET.stop :].sum(axis=1) > 0.1 * town.population
        shares.append(Value(np.nan, second[~abm.died_out(runs)].astype(float)))
        towns.append(runs)
    sizes, promised = [runs.scenario.population for runs in towns], ode.solve(towns[0].scenario)
    later = 100 * promised.mean["infection"][QUIET.stop :].sum() / sizes[0]
    study.check(f"The ODE for {sizes[0]:,} people: infections in the second wave, %", later, above(10))
    study.check(f"Share of runs with a second wave, in {sizes[0]:,} people", shares[0], below(0.05))
    study.check(f"Share of runs with a second wave, in {sizes[-1]:,} people", shares[-1], above(0.95))
    study.text(f"Between the waves, the ODE has one infectious person in {1 / trough:,.0f}.")
    figure, plots = panels("Which towns see the second wave that the ODE promises?", 2)
    plots[0].plot(towns[0].values("I2")[:20].T, color=PALETTE[4], linewidth=0.6, label="Single runs")
    draw_runs(plots[0], promised, "I2", "black", "ODE")
    draw_values(plots[1], sizes, shares, PALETTE[0], "Runs, 95% interval")
    plots[1].set_xscale("log")
    label(plots[0], f"{model.labels['I2']}, in {sizes[0]:,} people")
    label(plots[1], "Runs with a second wave", "Population", "Share of runs")
    study.figure("second_wave", with_legend(figure))
    return (
        f"The ODE always has a second wave, which comes in {shares[0].mean:.0%} of the outbreaks among "
        f"{sizes[0]:,} people, and in {shares[-1].mean:.0%} of those among {sizes[-1]:,}."
    )


if __name__ == "__main__":
    run_script(__file__)
