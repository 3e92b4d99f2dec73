"""What changes if some people are far likelier to die?

A fifth of the people have a higher fatal share than the rest, so they differ in c3, as Kancharla (2023)
suggests. They are first Mesa agent classes, and then groups with a contact matrix. The disease is SIIR
without waning. The classes and the two groups are assumptions.

Of those who fall ill, 20% of plain people die, 60% of the Frail and the Sheltered, and 10% of the Robust and
the Sociable. The Sheltered have half the usual contacts, and the Sociable 1.5 times.
"""

import numpy as np
from scipy import optimize, stats

import abm
import ode
from experiments.cli import run_script
from experiments.report.figures import plot_classes
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.effects import Effects, r0, real_ages
from experiments.study.findings import BOUND, Value, above, below, near, spanning
from experiments.study.study import Study
from experiments.study.twins import Twin

EVEN = ode.load("siir").replace(population=500_000, days=300).with_parameters(d1=0)
SHARES = np.array([0.8, 0.2])


class Frail(abm.Person):
    """Of those who fall ill, 60% die, and not 20%.

    Death and recovery compete, so a multiplier on death alone would also shorten the illness, and only 43%
    would die. With 3 × 0.2 + 0.5 × 0.8 = 1, the illness lasts as long as before.
    """

    multipliers = {"death": 3, "recovery": 0.5}  # noqa: RUF012


class Sheltered(Frail):
    """Frail, with half the contacts."""

    susceptibility = 0.5
    infectiousness = 0.5


class Robust(abm.Person):
    """Of those who fall ill, 10% die."""

    multipliers = {"death": 0.5, "recovery": 1.125}  # noqa: RUF012


class Sociable(Robust):
    """Robust, with half as many contacts again."""

    susceptibility = 1.5
    infectiousness = 1.5


def two_groups(own: float, activity: float) -> ode.Scenario:
    """Keep a share of contacts within one's own group. The high-risk group has `activity` times the mean."""
    contacts = np.array([(1 - 0.2 * activity) / 0.8, activity])
    matrix = contacts[:, None] * (own * np.eye(2) + (1 - own) * SHARES * contacts)
    groups = {"names": ["low risk", "high risk"], "shares": SHARES, "contacts": matrix}
    return EVEN.replace(groups={**groups, "parameters": {"fatal": [0.1, 0.6]}})


def run(study: Study) -> None:
    """Run agent classes, and then groups."""
    agent_classes(study)
    study.heading("Mixing, and real ages")
    mixing_and_ages(study)


def agent_classes(study: Study) -> None:
    """Set two populations of Mesa agents against their own ODE, plain SIIR and even mixing."""
    plain = EVEN.replace(population=study.size(50_000, 10_000), initial={"I1": "0.005 * population"})
    effects, before = Effects(study), 100 * ode.solve(plain).mean["R3"].iloc[-1] / plain.population
    # Each class's share, and what it is meant to have: its contacts, and its fatal share.
    populations: dict[str, dict[type[abm.Person], tuple[float, float, float]]] = {
        "A frail fifth": {Frail: (0.2, 1, 0.6), abm.Person: (0.8, 1, 0.2)},
        "The frail shelter": {Sheltered: (0.2, 0.5, 0.6), Robust: (0.6, 1, 0.1), Sociable: (0.2, 1.5, 0.1)},
    }
    totals = []
    for number, (case, classes) in enumerate(populations.items(), 1):
        shares, contacts, fatal = np.array(list(classes.values())).T
        agents = dict(zip(classes, shares, strict=True))
        runs = study.simulate(plain, "mesa", study.size(24, 8), agents=agents, step=study.size(0.25, 1))
        comparison = abm.compare(plain, runs)
        own, figure = comparison.class_comparison, plot_classes(comparison)
        assert own is not None
        assert figure is not None
        twin = Twin(own.ode, own.ensemble, 100 / plain.population)
        effects.add(case, twin, plain.with_parameters(fatal=shares @ fatal))
        expected = 100 * plain.value("symptomatic") * fatal * attack_rates(plain, shares, contacts)
        study.check(f"{case}: dead, % of people", twin.final("R3"), near(shares @ expected, 1e-3))
        rise = twin.final("R3") - Value(before, np.array(before))
        study.check(
            f"{case}: dead, less plain SIIR's, % of people", rise, above(0) if number == 1 else below(0)
        )
        study.check(f"{case}: R0", r0(own.scenario), near(r0(plain) * (shares @ contacts**2), 1e-6))
        study.check(f"{case}: the agents follow their classes' rates", bool(own.follows_rates), near(1, 0))
        by_name = dict(zip((x.__name__ for x in classes), expected, strict=True))
        dead = check_classes(study, case, runs, by_name)
        mean, low, high = twin.final("R3").interval
        totals.append(mean)
        even, matched = (effects[case, name, "deaths"].exact for name in ("same averages", "same R0"))
        study.heading(f"{case}: {', '.join(f'{share:.0%} {x.__name__}' for x, share in agents.items())}")
        study.text(
            f"Of the Mesa agents, {mean:.2f}% die (95% interval {low:.2f} to {high:.2f}), against "
            f"{twin.final('R3').exact:.2f}% in their own ODE and {before:.2f}% in plain SIIR. By class, that "
            f"is {', '.join(f'{value:.1f}% of {name}' for name, value in dead.items())}. Against even "
            f"mixing, their ODE's deaths change by {even:+z.2f} points at the same averages, and by "
            f"{matched:+z.2f} at the same R0."
        )
        figure.suptitle(f"{case}: how does each class fare?", fontsize=12, fontweight="bold")
        study.figure(f"classes_{number}", figure)
        with study.folded("Which flows change, and do the agents follow their own ODE?"):
            study.text(*comparison.verdict.splitlines())
    for reference in ("same averages", "same R0"):
        for case, target in zip(populations, (near(0, 1e-6), below(0)), strict=True):
            change = effects[case, reference, "deaths"]
            study.check(f"{case}: change in deaths at the {reference}, % of people", change, target)
    study.heading("The classes against even mixing")
    effects.report("class_effects", "What do the agent classes change?")
    frail, shelter = (spanning([effects[x, "same averages", "deaths"].exact], "z.2f") for x in populations)
    study.answer(
        f"If a fifth of the people are three times as likely to die when ill, {totals[0]:.2f}% of the agents "
        f"die, against {before:.2f}% in plain SIIR, both without waning.",
        "If that fifth halve their contacts, another fifth have half as many again, and all but the frail "
        f"are half as likely to die, {totals[1]:.2f}% do.",
        "The differences themselves, against giving everyone the average risk and contacts, change the ODE's "
        f"deaths by {frail} points at first, and by {shelter} with sheltering.",
        figure="classes_1",
    )


def attack_rates(plain: ode.Scenario, shares: np.ndarray, contacts: np.ndarray) -> np.ndarray:
    """Return the share of each class that is ever infected, by the final-size relation."""
    reproduction, at_risk = r0(plain), 1 - ode.solve(plain).mean["I1"].iloc[0] / plain.population

    def infected(attack: np.ndarray) -> np.ndarray:
        return np.asarray(1 - at_risk * np.exp(-contacts * reproduction * (shares * contacts * attack).sum()))

    return np.asarray(optimize.fixed_point(infected, np.ones(len(shares)), method="iteration"))


def check_classes(study: Study, case: str, runs: ode.Result, expected: dict[str, float]) -> dict[str, float]:
    """Check each class's dead, as % of the class, within sampling error, and return them."""
    table, dead = runs.by("class"), {}
    bound = stats.t.isf(stats.norm.sf(BOUND), runs.replicates - 1) / runs.replicates**0.5
    for name, rows in table.groupby("class", sort=False):
        unit = 100 / rows["mean"][rows["day"] == 0].sum()
        last = rows[rows["variable"] == "R3"].iloc[-1]
        dead[name] = unit * last["mean"]
        study.check(f"{case}: dead, % of {name}", dead[name], near(expected[name], bound * unit * last["sd"]))
    return dead


def mixing_and_ages(study: Study) -> None:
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
        change = effects[name, "same averages", "deaths"]
        study.check(f"{name}: change in deaths, % of people", change, expected)
    for name, scenario in real_ages(study, EVEN):
        twins[name] = study.twin(scenario)
        effects.add(name, twins[name], EVEN.with_parameters(fatal=scenario.value("fatal")))
        change = effects[name, "same R0", "deaths"]
        study.check(f"{name}: change in deaths at the same R0, %", change, below(0))
    study.text(
        "With equal contacts, both groups are infected alike however they mix, so only the split of deaths "
        "changes. The total changes once those at risk have fewer contacts."
    )
    effects.report("effects", "What do risk groups change?")
    figure, plots = panels("Who dies?", len(twins), height=2.8)
    for plot, (name, twin) in zip(plots, twins.items(), strict=True):
        means, exact = (
            twin.unit
            * result.by("group").query("variable == 'R3'").groupby("group", sort=False)["mean"].last()
            for result in (twin.runs, ode.solve(twin.scenario))
        )
        plot.bar(means.index, means, color=PALETTE[5], label="Runs")
        plot.plot(exact.to_numpy(), "D", color=PALETTE[1], markersize=4, label="ODE")
        plot.tick_params(axis="x", rotation=90 * (len(means) > 2))
        label(plot, name, "", "Dead, % of all people")
    study.figure("deaths_by_group", with_legend(figure))


if __name__ == "__main__":
    run_script(__file__)
