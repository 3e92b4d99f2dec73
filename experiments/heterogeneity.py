"""What do differences between people change?

Personal multipliers have mean 1, so they leave R0 alone. A network has the mean rate of contact that even
mixing has. Cautious people halve their risk when a tenth of the people are infected, and any classes of your
own take their place. Each case is set against the same model without that difference.
"""

import math
from statistics import fmean
from typing import Any

import pandas as pd
from scipy import optimize

import abm
import ode
from experiments.cli import run_script
from experiments.study.adapting import (
    at_most,
    contact_flows,
    first_cases,
    infected_names,
    require_contact,
    resized,
)
from experiments.study.dispersion import dispersion
from experiments.study.effects import PLAIN, SAME_AVERAGES, Effects
from experiments.study.findings import BOUND, above, below, near, signed
from experiments.study.hazard import Hazards, against_even_hazard
from experiments.study.herd_immunity import ages_and_activity
from experiments.study.study import Study
from experiments.study.twins import Twin, plot_variants

SCENARIO = ode.load("sir").replace(population=200_000, initial={"I": 100}, days=300)
ASSUMPTIONS = {"susceptibility_cv": 1, "infectiousness_cv": 3}
CAUTION = 10
# The panels, and two cases in them.
VARIED, SPREADING, BEHAVIOUR = "Varied susceptibility", "Superspreading", "Behaviour"
GRAPHS, ALIKE = "Networks of mean degree 10", "as it is"
NETWORKS = {
    "random": {"kind": "random", "mean_degree": 10},
    "small world": {"kind": "small_world", "mean_degree": 10},
    "scale-free": {"kind": "scale_free", "mean_degree": 10},
    "households": {"kind": "households", "sizes": [0, 0, 0, 0, 1], "mean_degree": 6},
}


def cautious(scenario: ode.Scenario) -> type[abm.Person]:
    """Return a class that takes more care in this scenario as cases rise."""
    infected, flows = infected_names(scenario), contact_flows(scenario)

    class Cautious(abm.Person):
        @classmethod
        def step_all(cls, people: Any) -> None:
            share = sum(map(people.model.share, infected))
            for flow in flows:
                people.multipliers[flow] = 1 / (1 + CAUTION * share)

    return Cautious


def varied(scenario: ode.Scenario, factor: str, cv: float) -> ode.Scenario:
    """Return the scenario with this spread of susceptibility or infectiousness."""
    return scenario.replace(individuals=scenario.to_dict().get("individuals", {}) | {factor: {"cv": cv}})


def run(study: Study) -> None:
    """Set each kind of difference against the model without it."""
    base, effects = study.scenario, Effects(study)
    require_contact(base)
    cv, spread = study.inputs["susceptibility_cv"], study.inputs["infectiousness_cv"]
    alike = {ALIKE: Twin.of(study.simulate(base, None if study.conditions.behaviour else "events"))}
    shown = {
        VARIED: alike | personal(study, effects, "susceptibility", study.size((cv / 2, cv, 2 * cv), (cv,))),
        SPREADING: alike | personal(study, effects, "infectiousness", (spread,)),
        BEHAVIOUR: caution(study, effects),
    }
    if base.layers or base.network or base.places or base.people or (base.groups and base.groups.contacts):
        study.text(
            "Networks are left out, as the model says who meets whom. `epitwin explain` measures that."
        )
    else:
        shown[GRAPHS] = alike | networks(study, effects)
    largest = alike[ALIKE].runs.mean[infected_names(base)].max().idxmax()
    variants = {kind.lower(): (largest, twins) for kind, twins in shown.items()}
    study.figure("curves", plot_variants("How do differences change the infected?", variants))
    hazards = against_even_hazard(study, shown)
    effects.report("effects", "What do differences between people change?")
    if study.has_defaults("the checks against theory, and the results on herd immunity and dispersion"):
        check_theory(study, effects, shown, hazards)
        ages_and_activity(study)
        dispersion(study)
    answer(study, effects, GRAPHS in shown)


def answer(study: Study, effects: Effects, with_networks: bool) -> None:
    """Say what each kind of difference changes."""
    cv, spread = study.inputs["susceptibility_cv"], study.inputs["infectiousness_cv"]

    def infected(case: str) -> str:
        change = effects[case, SAME_AVERAGES, "infections"]
        return signed(change, "{} points more", "{} points fewer", 1)

    network = f", and on a random network {infected('random network')} are" if with_networks else ""
    change = effects[f"infectiousness cv {spread:g}", SAME_AVERAGES, "infections"]
    share = signed(change, "raises that share by {} points", "lowers that share by {} points", 1)
    share = "leaves that share alone" if abs(change.exact) < 1e-6 else share
    if with_networks and not study.conditions.agents:  # so the model mixes evenly, as the theory needs
        before, after = (fading(study, each) for each in (0, spread))
        if before < after:
            share += f", and takes the chance that one case dies out from {before:.0%} to {after:.0%}"
    who = "Your classes" if study.conditions.agents else "People who take care as cases rise"
    peak = effects["your classes" if study.conditions.agents else "caution", PLAIN, "peak"]
    study.answer(
        f"If susceptibility varies with cv {cv:g}, {infected(f'susceptibility cv {cv:g}')} people are "
        f"infected than if it does not{network}.",
        f"Superspreading with cv {spread:g} {share}.",
        f"{who} {signed(peak, 'raise the peak by {}', 'lower the peak by {}', 1)} points.",
        figure="curves",
    )


def personal(study: Study, effects: Effects, factor: str, cvs: tuple[float, ...]) -> dict[str, Twin]:
    """Give everyone their own susceptibility or infectiousness."""
    return {
        f"cv {cv:g}": Twin.of(
            effects.add(f"{factor} cv {cv:g}", varied(study.scenario, factor, cv), [factor])
        )
        for cv in cvs
    }


def caution(study: Study, effects: Effects) -> dict[str, Twin]:
    """Mesa agents with a step of their own."""
    base, own = study.scenario, study.conditions.agents
    if not own:
        base = at_most(base, study.size(5000, 2000))
    runs = effects.add("your classes" if own else "caution", base, ["classes"], agents=own or cautious(base))
    careless = study.simulate(base, "events", agents={abm.Person: 1})
    return {PLAIN: Twin.of(careless), "your classes" if own else "cautious": Twin.of(runs)}


def networks(study: Study, effects: Effects) -> dict[str, Twin]:
    """Each network has an ODE, exact or not. Where theory gives no R0, it is measured in the runs."""
    twins, rows = {}, []
    for name, keys in NETWORKS.items():
        scenario, its_r0 = study.scenario.replace(network=keys), None
        if name != "random" and not study.adapted:
            its_r0 = fmean(second_generation(scenario, study.seed()) for _ in range(study.size(6, 2)))
        runs = effects.add(
            f"{name} network",
            scenario,
            ["home", "community"] if name == "households" else ["network"],
            its_r0=its_r0,
        )
        twins[name] = Twin.of(runs)
        first = twins[name].unit * first_cases(scenario)
        ever = twins[name].with_any_ode().outcome("infections") + first
        rows.append({"network": name, "its_ODE": twins[name].accuracy, **ever.columns("final_size")})
    study.text(
        "The ODE takes a small world or a scale-free graph for a random one with the same degrees, so their "
        "effects are from runs. Theory gives R0 only for the random graph. For the others, with the default "
        "values, it is measured as the mean offspring of the second generation of cases, which is a rough "
        "guide where neighbours are shared or used up."
    )
    study.table(
        "networks",
        pd.DataFrame(rows),
        "First cases and infections, %: by the ODE, and by runs with a 95% interval.",
    )
    return twins


def second_generation(scenario: ode.Scenario, seed: int) -> float:
    """Return the mean offspring of those whom the first cases infected."""
    cases = abm.follow(scenario, seed=seed).cases
    return float(cases["offspring"][cases["parent"].isin(cases.index[cases["time"] == 0])].mean())


def from_one_case(study: Study, cv: float) -> ode.Scenario:
    """Return a small outbreak in which infectiousness varies."""
    return varied(resized(study.scenario, 3000, 1, days=100), "infectiousness", cv)


def fading(study: Study, cv: float) -> float:
    """Return the chance that it dies out, or NaN if theory gives none."""
    return ode.analyse(from_one_case(study, cv)).fade_out or math.nan


def check_theory(study: Study, effects: Effects, shown: dict[str, dict[str, Twin]], hazards: Hazards) -> None:
    """Set SIR with R0 = 3 against what is known of it."""
    sir = study.scenario
    for cv, size in ((0, "0.9405"), (0.5, "0.8646"), (1, "0.6667"), (2, "0.3299")):
        theory = ode.analyse(varied(sir, "susceptibility", cv).replace(population=10**10, initial={"I": 100}))
        study.check(f"Susceptibility cv {cv}: final size", theory.final_size or 0, size)
        threshold = near(1 - 3 ** (-1 / (1 + cv**2)), 1e-4)
        study.check(f"Susceptibility cv {cv}: herd immunity", theory.herd_immunity or 0, threshold)
    for cv in (0, 3):
        died = abm.died_out(study.simulate(from_one_case(study, cv), "events", study.size(1500, 200)))
        finding = f"Infectiousness cv {cv}: share of runs from one case that die out"
        study.check_chance(finding, died, fading(study, cv))
    study.check("Superspreading raises the chance of fading out", fading(study, 3), above(1 / 3))
    lowering = dict.fromkeys(["susceptibility cv 1", *(f"{name} network" for name in NETWORKS)], below(0))
    for case, target in (lowering | {"infectiousness cv 3": near(0, 1e-6)}).items():
        study.check(f"{case}: change in attack rate, %", effects[case, SAME_AVERAGES, "infections"], target)
    agents, (infection, recovery) = shown[BEHAVIOUR]["cautious"], sir.to_dict()["flows"]
    flows = [infection | {"rate": f"beta / (1 + {CAUTION} * I / population)"}, recovery]
    twin = Twin(ode.solve(agents.scenario.replace(flows=flows)), agents.runs, agents.unit)
    study.check("Caution: the peak, against the ODE that the rule implies, %", twin.outcome("peak"))
    study.check("Caution: change in the peak, % infected", effects["caution", PLAIN, "peak"], below(0))
    at_risk, graphs = 1 - first_cases(sir) / sir.population, shown[GRAPHS]
    size = optimize.brentq(lambda z: 1 - z - at_risk * math.exp(-10 * z * 0.03 / 0.13), 0.1, 1)
    study.check("Random graph: final size, %", graphs["random"].final("R"), near(100 * size, 1e-3))
    study.check("Households: final size, %", graphs["households"].final("R"))
    for (panel, name), spans in hazards.items():
        ratio, error = spans["observed"].sum() / spans["expected"].sum(), spans["expected"].sum() ** -0.5
        unchanged = panel == SPREADING or name in (ALIKE, PLAIN)
        # Superspreaders add their own chance: at most 2·cv²·R0 times the variance of the moves.
        within = BOUND * error * (math.sqrt(1 + 2 * 3**2 * 3) if panel == SPREADING and name != ALIKE else 1)
        study.check(
            f"{panel}: {name}: infections over even mixing's",
            ratio,
            near(1, within) if unchanged else below(1 - within),
        )


if __name__ == "__main__":
    run_script(__file__)
