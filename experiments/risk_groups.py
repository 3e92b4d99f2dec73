"""What changes if some people are at far higher risk?

A fifth of the people are at higher risk than the rest, as Kancharla (2023) suggests. They are first agent
classes, on Mesa unless that is too slow, and then groups with a contact matrix. The classes and the two
groups are assumptions, and any classes of your own take the place of ours.

Wherever one can either die or go on, the Frail and the Sheltered are `frail_risk` times as likely to die as
plain people, and the Robust and the Sociable half as likely. Their illness lasts as long. The Sheltered have
half the usual contacts, and the Sociable 1.5 times.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import abm
import ode
from experiments.cli import run_script
from experiments.report.figures import plot_classes
from experiments.report.pages import how_run
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.adapting import fatality_multipliers, mesa_if_able
from experiments.study.ages import real_ages
from experiments.study.effects import PLAIN, SAME_AVERAGES, SAME_R0, Effects, r0
from experiments.study.findings import BOUND, above, below, near, signed
from experiments.study.study import Study
from experiments.study.twins import Twin

SCENARIO = ode.load("siir").replace(days=300, initial={"I1": "0.005 * population"}).with_parameters(d1=0)
ASSUMPTIONS = {"frail_risk": 3}
SHARES = np.array([0.8, 0.2])
FRAIL, SHELTER, YOURS = "A frail fifth", "A fifth shelter", "Your classes"


class Kind(NamedTuple):
    """A class's share of the people, and its contacts and chance of dying as factors."""

    share: float
    contacts: float
    risk: float


def populations(frail: float) -> dict[str, dict[str, Kind]]:
    """Return the classes of each case, by name."""
    return {
        FRAIL: {"Frail": Kind(0.2, 1, frail), "Person": Kind(0.8, 1, 1)},
        SHELTER: {
            "Sheltered": Kind(0.2, 0.5, frail),
            "Robust": Kind(0.6, 1, 0.5),
            "Sociable": Kind(0.2, 1.5, 0.5),
        },
    }


def agents_for(scenario: ode.Scenario, kinds: dict[str, Kind]) -> dict[type[abm.Person], float]:
    """Return subclasses of `abm.Person` for this scenario, with their shares."""
    agents = {}
    for name, (share, contacts, risk) in kinds.items():
        factors = {"susceptibility": contacts, "infectiousness": contacts}
        body = factors | {"multipliers": fatality_multipliers(scenario, risk)}
        agents[abm.Person if name == "Person" else type(name, (abm.Person,), body)] = share
    return agents


def run(study: Study) -> None:
    """Run agent classes, and then groups."""
    agent_classes(study)
    if study.has_defaults("the groups with a contact matrix, and real ages"):
        study.heading("Mixing, and real ages")
        mixing_and_ages(study)


def agent_classes(study: Study) -> None:
    """Set populations of Mesa agents against their own ODE, plain people and even mixing."""
    plain, effects, kinds = study.scenario, Effects(study), populations(study.inputs["frail_risk"])
    if not fatality_multipliers(plain, 0.5):
        study.text("This model has no point at which one can either die or go on, so only contacts differ.")
        del kinds[FRAIL]
    own = study.conditions.agents
    if (own or FRAIL not in kinds) and study.inputs != ASSUMPTIONS:
        raise ode.InputError("frail_risk has no effect here, as there is no class of ours that is frail.")
    cases = {YOURS: own} if own else {case: agents_for(plain, each) for case, each in kinds.items()}
    engine, lead = mesa_if_able(plain), "class_effects"
    checked = study.has_defaults("the checks against the final-size relation")
    for number, (case, agents) in enumerate(cases.items(), 1):
        runs = effects.add(case, plain, ["classes"], agents=agents, engine=engine)
        comparison = abm.compare(plain, runs)
        study.heading(f"{case}: {', '.join(f'{share:.0%} {x.__name__}' for x, share in agents.items())}")
        if figure := plot_classes(comparison):
            figure.suptitle(f"{case}: how does each class fare?", fontsize=12, fontweight="bold")
            study.figure(f"classes_{number}", figure)
            lead = "classes_1"
        study.text(how_run(runs))
        with study.folded("Which flows change, and do the agents follow their own ODE?"):
            study.text(*comparison.verdict.splitlines())
        if (grouped := comparison.class_comparison) and grouped.follows_rates is not None:
            finding = f"{case}: the agents follow their classes' rates"
            study.check(finding, grouped.follows_rates, near(1, 0), always=True)
        if checked:
            check_classes(study, effects, case, runs)
    study.heading("The classes against plain people and even mixing")
    effects.report("class_effects", "What do the agent classes change?")
    study.answer(*answers(study, effects, list(cases)), figure=lead)


def answers(study: Study, effects: Effects, cases: list[str]) -> list[str]:
    """Say what each case does to the deaths or, if there are none, to the infections."""
    outcome = "deaths" if study.scenario.dead else "infections"
    risk = study.inputs["frail_risk"]
    capped = 0 in fatality_multipliers(study.scenario, risk).values()
    whens = {
        FRAIL: f"If a fifth of the people are {'certain' if capped else f'{risk:g} times as likely'} to die"
        + " at some point of the illness" * capped,
        SHELTER: "If that fifth halve their contacts, another fifth have half as many again, and all but the "
        "frail are half as likely to die"
        if FRAIL in cases
        else "If a fifth of the people halve their contacts, and another fifth have half as many again",
        YOURS: "With your classes",
    }
    changes = {x: signed(effects[x, PLAIN, outcome], "rise by {}", "fall by {}", 2) for x in cases}
    sentences = [f"{whens[x]}, {outcome} {changes[x]} for every 100 people." for x in cases]
    if (cases[-1], SAME_AVERAGES, outcome) in effects:
        words = " and ".join(signed(effects[x, SAME_AVERAGES, outcome], "{}", "−{}", 2) for x in cases)
        return [*sentences, f"Against giving everyone the average risk and contacts, the change is {words}."]
    peak = effects[cases[-1], PLAIN, "peak"]
    return [*sentences, f"The peak is {signed(peak, '{} points higher', '{} points lower', 1)}."]


def check_classes(study: Study, effects: Effects, case: str, runs: ode.Result) -> None:
    """Check SIIR's dead against the final-size relation: in all, and in each class within sampling error."""
    plain, kinds, twin = study.scenario, populations(study.inputs["frail_risk"])[case], Twin.of(runs)
    shares, contacts, risk = np.array(list(kinds.values())).T
    expected = (
        100 * plain.value("symptomatic") * plain.value("fatal") * risk * attack_rates(plain, shares, contacts)
    )
    study.check(f"{case}: dead, % of people", twin.final("R3"), near(shares @ expected, 1e-3))
    study.check(f"{case}: R0", r0(twin.scenario), near(r0(plain) * (shares @ contacts**2), 1e-6))
    targets = (above(0), near(0, 1e-6), near(0, 1e-6)) if case == FRAIL else (below(0),) * 3
    for reference, target in zip((PLAIN, SAME_AVERAGES, SAME_R0), targets, strict=True):
        study.check(
            f"{case}: change in deaths, % of people; {reference}", effects[case, reference, "deaths"], target
        )
    bound = stats.t.isf(stats.norm.sf(BOUND), runs.replicates - 1) / runs.replicates**0.5
    for name, share in zip(kinds, expected, strict=True):
        rows = runs.by("class").query("`class` == @name")
        unit, last = 100 / rows["mean"][rows["day"] == 0].sum(), rows[rows["variable"] == "R3"].iloc[-1]
        study.check(f"{case}: dead, % of {name}", unit * last["mean"], near(share, bound * unit * last["sd"]))


def attack_rates(plain: ode.Scenario, shares: np.ndarray, contacts: np.ndarray) -> np.ndarray:
    """Return the share of each class that is ever infected, by the final-size relation."""
    reproduction, at_risk = r0(plain), 1 - ode.solve(plain).mean["I1"].iloc[0] / plain.population

    def infected(attack: np.ndarray) -> np.ndarray:
        return np.asarray(1 - at_risk * np.exp(-contacts * reproduction * (shares * contacts * attack).sum()))

    return np.asarray(optimize.fixed_point(infected, np.ones(len(shares)), method="iteration"))


def two_groups(even: ode.Scenario, own: float, activity: float) -> ode.Scenario:
    """Keep a share of contacts within one's own group. The high-risk group has `activity` times the mean."""
    contacts = np.array([(1 - 0.2 * activity) / 0.8, activity])
    matrix = contacts[:, None] * (own * np.eye(2) + (1 - own) * SHARES * contacts)
    groups = {"names": ["low risk", "high risk"], "shares": SHARES, "contacts": matrix}
    return even.replace(groups={**groups, "parameters": {"fatal": [0.1, 0.6]}})


def mixing_and_ages(study: Study) -> None:
    """Compare ways of mixing, and real age structures."""
    effects, twins = Effects(study), {}
    even = study.scenario.replace(population=study.size(500_000, 50_000))
    cases = {
        "even mixing": (two_groups(even, 0, 1), SAME_AVERAGES, near(0, 1e-6)),
        "assortative": (two_groups(even, 0.8, 1), SAME_AVERAGES, near(0, 1e-6)),
        "assortative, half the contacts": (two_groups(even, 0.8, 0.5), SAME_AVERAGES, below(0)),
    } | {name: (scenario, SAME_R0, below(0)) for name, scenario in real_ages(study, even)}
    for name, (scenario, reference, expected) in cases.items():
        twins[name] = Twin.of(effects.add(name, scenario, ["contacts", "groups"]))
        change = effects[name, reference, "deaths"]
        study.check(f"{name}: change in deaths at the {reference}, % of people", change, expected)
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
