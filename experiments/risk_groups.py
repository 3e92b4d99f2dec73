"""Risk groups: what it changes that some people are far likelier to die.

A fifth of the people have six times the fatal share of the rest, so they differ in c3, as Kancharla
(2023) suggests. Every case keeps the mean number of contacts. The two groups are assumptions.
"""

import numpy as np

import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, label, legend_below, panels
from experiments.study.ages import real_ages
from experiments.study.effects import Effects
from experiments.study.study import Study
from experiments.study.targets import below, near

EVEN = ode.load("siir").replace(population=500_000, days=300).with_parameters(d1=0)
SHARES = np.array([0.8, 0.2])


def two_groups(own: float, activity: float) -> ode.Scenario:
    """Keep a share of contacts within one's own group. The high-risk group has `activity` times the mean."""
    contacts = np.array([(1 - 0.2 * activity) / 0.8, activity])
    matrix = contacts[:, None] * (own * np.eye(2) + (1 - own) * SHARES * contacts)
    groups = {"names": ["low risk", "high risk"], "shares": SHARES, "contacts": matrix}
    return EVEN.replace(groups={**groups, "parameters": {"fatal": [0.1, 0.6]}})


def run(study: Study) -> None:
    """Compare ways of mixing, and real age structures."""
    effects = Effects(study)
    cases = {
        "even mixing": two_groups(0, 1),
        "assortative": two_groups(0.8, 1),
        "assortative, half the contacts": two_groups(0.8, 0.5),
    }
    twins = {name: study.twin(scenario) for name, scenario in cases.items()}
    for (name, twin), expected in zip(twins.items(), (near(0, 1e-6), near(0, 1e-6), below(0)), strict=True):
        effects.add(name, twin, EVEN)
        study.check(
            f"{name}: change in deaths, % of people", effects[name, "same averages", "deaths"], expected
        )
    for name, scenario in real_ages(study, EVEN):
        twins[name] = study.twin(scenario)
        effects.add(name, twins[name], EVEN.with_parameters(fatal=scenario.value("fatal")))
        study.check(
            f"{name}: change in deaths at the same R0, %", effects[name, "same R0", "deaths"], below(0)
        )
    study.text(
        "With equal contacts, both groups are infected alike however they mix, so only the split of deaths "
        "changes. The total changes once those at risk have fewer contacts."
    )
    effects.report("effects", "What do risk groups change?")
    figure, plots = panels("Who dies?", len(twins), height=2.8)
    for plot, (name, twin) in zip(plots, twins.items(), strict=True):
        agents, exact = (
            twin.unit
            * result.by("group").query("variable == 'R3'").groupby("group", sort=False)["mean"].last()
            for result in (twin.runs, ode.solve(twin.scenario))
        )
        plot.bar(agents.index, agents, color=PALETTE[5], label="Agents")
        plot.plot(exact.to_numpy(), "D", color=PALETTE[1], markersize=4, label="ODE")
        plot.tick_params(axis="x", rotation=90 * (len(agents) > 2))
        label(plot, name, "", "Dead, % of all people")
    legend_below(figure, plots)
    study.figure("deaths_by_group", figure)


if __name__ == "__main__":
    run_script(__file__)
