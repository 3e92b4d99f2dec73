"""What do differences between people change?

The disease is SIR with R0 = 3. Personal multipliers have mean 1, so they leave R0 alone, and the two
evenly mixed references are then the same.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize

import abm
import ode
from experiments.cli import run_script
from experiments.study.dispersion import dispersion
from experiments.study.effects import Effects, against_even_hazard
from experiments.study.findings import BOUND, above, below, near, signed
from experiments.study.herd_immunity import ages_and_activity
from experiments.study.study import Study
from experiments.study.twins import Twin, plot_variants

CAUTION = 10


class Cautious(abm.Person):
    """Someone who halves their risk when a tenth of the people are infected."""

    @classmethod
    def step_all(cls, people: Any) -> None:
        """Take more care as cases rise."""
        people.multipliers["infection"] = 1 / (1 + CAUTION * people.model.share("I"))


def sir(people: int, cases: int, days: int = 300) -> ode.Scenario:
    """Return the evenly mixed model."""
    return ode.load("sir").replace(population=people, initial={"I": cases}, days=days)


def run(study: Study) -> None:
    """Set each kind of difference against even mixing."""
    effects = Effects(study, "events")
    shown = {
        "Varied susceptibility": susceptibility(study, effects),
        "Superspreading": superspreading(study, effects),
        "Caution": caution(study, effects),
        "Networks of mean degree 10": networks(study, effects),
    }
    variants = {kind.lower(): ("I", twins) for kind, twins in shown.items()}
    study.figure("curves", plot_variants("How do differences change the infected?", variants))
    for case, spans in against_even_hazard(study, ode.load("sir"), shown).items():
        ratio, error = spans["observed"].sum() / spans["expected"].sum(), spans["expected"].sum() ** -0.5
        unchanged = case.endswith(("cv 0", "careless")) or case.startswith("Superspreading")
        # Superspreaders add their own chance: at most 2·cv²·R0 times the variance of the moves.
        within = BOUND * error * (math.sqrt(1 + 2 * 3**2 * 3) if case == "Superspreading: cv 3" else 1)
        target = near(1, within) if unchanged else below(1 - within)
        study.check(f"{case}: infections over even mixing's", ratio, target)
    effects.report("effects", "What do differences between people change?")
    ages_and_activity(study)
    dispersion(study)
    varied, spread, network = (
        effects[case, "same averages", "infections"].mean
        for case in ("susceptibility cv 1", "infectiousness cv 3", "random network")
    )
    peak, words = effects["caution", "same averages", "peak"].mean, ("{} points more", "{} points fewer")
    study.answer(
        f"If susceptibility varies as much as its mean (cv 1), {signed(varied, *words)} people are infected "
        f"than if all are alike, and on a random network {signed(network, *words)} are.",
        f"Superspreading changes that share by {abs(spread):.1f} points, but takes the chance that one case "
        f"dies out from {fading(0):.0%} to {fading(3):.0%}.",
        f"People who take care as cases rise {signed(peak, 'raise the peak by {}', 'lower the peak by {}')} "
        "points.",
        figure="curves",
    )


def from_one_case(cv: float) -> ode.Scenario:
    """Return a small outbreak in which infectiousness varies."""
    return sir(3000, 1, 100).replace(individuals={"infectiousness": {"cv": cv}})


def fading(cv: float) -> float:
    """Return the chance that it dies out, by theory."""
    return ode.analyse(from_one_case(cv)).fade_out or 0


def susceptibility(study: Study, effects: Effects) -> dict[str, Twin]:
    """The most susceptible are infected first, so immunity does more than its share suggests."""
    even, twins = sir(study.size(200_000, 40_000), 100), {}
    for cv, size in ((0, "0.9405"), (0.5, "0.8646"), (1, "0.6667"), (2, "0.3299")):
        varied = even.replace(individuals={"susceptibility": {"cv": cv}})
        theory = ode.analyse(varied.replace(population=10**10))
        study.check(f"Susceptibility cv {cv}: final size", theory.final_size or 0, size)
        threshold = near(1 - 3 ** (-1 / (1 + cv**2)), 1e-4)
        study.check(f"Susceptibility cv {cv}: herd immunity", theory.herd_immunity or 0, threshold)
        twins[f"cv {cv}"] = study.twin(varied, "events")
        if cv:
            effects.add(case := f"susceptibility cv {cv}", twins[f"cv {cv}"], even)
            study.check(f"{case}: change in attack rate, %", effects[case, "same R0", "infections"], below(0))
    return twins


def superspreading(study: Study, effects: Effects) -> dict[str, Twin]:
    """The mean field is the same, but most first cases infect nobody."""
    even, twins = sir(study.size(200_000, 40_000), 1000), {}
    for cv in (0, 3):
        varied = even.replace(individuals={"infectiousness": {"cv": cv}})
        twins[f"cv {cv}"] = study.twin(varied, "events")
        died = abm.died_out(study.simulate(from_one_case(cv), "events", study.size(1500, 200)))
        study.check_chance(
            f"Infectiousness cv {cv}: share of runs from one case that die out", died, fading(cv)
        )
    effects.add("infectiousness cv 3", twins["cv 3"], even)
    change = effects["infectiousness cv 3", "same R0", "infections"]
    study.check("Superspreading: change in attack rate, %", change, near(0, 1e-6))
    study.check("Superspreading raises the chance of fading out", fading(3), above(1 / 3))
    return twins


def caution(study: Study, effects: Effects) -> dict[str, Twin]:
    """Mesa agents with a step of their own, against the ODE that their rule implies."""
    even = sir(study.size(5000, 2000), 100, 120)

    def derivative(_: float, state: list[float]) -> list[float]:
        share = state[1] / even.population
        infection, recovery = 0.3 * state[0] * share / (1 + CAUTION * share), 0.1 * state[1]
        return [-infection, infection - recovery, recovery, infection, recovery]

    start, days = [even.population - 100, 100, 0, 0, 0], range(even.days + 1)
    path = integrate.solve_ivp(derivative, (0, even.days), start, t_eval=days, rtol=1e-9).y.T
    path[1:, 3:] = np.diff(path[:, 3:], axis=0)
    runs = study.simulate(even, "mesa", study.size(16, 8), agents=Cautious)
    twin = Twin.with_own_ode(runs, path)
    effects.add("caution", twin, even)
    study.check("Caution: change in the peak, % infected", effects["caution", "same R0", "peak"], below(0))
    return {"careless": study.twin(even, "events"), "cautious": twin}


def networks(study: Study, effects: Effects) -> dict[str, Twin]:
    """Each network has an ODE, exact or not. Where theory gives no R0, it is measured in the runs."""
    even, twins, rows = sir(study.size(30_000, 10_000), 50), {}, []
    for name, keys in {
        "random": {"kind": "random", "mean_degree": 10},
        "small world": {"kind": "small_world", "mean_degree": 10},
        "scale-free": {"kind": "scale_free", "mean_degree": 10},
        "households": {"kind": "households", "sizes": [0, 0, 0, 0, 1], "mean_degree": 6},
    }.items():
        scenario = even.replace(network=keys)
        twins[name] = study.twin(scenario, "events")
        offspring = (second_generation(scenario, study.seed()) for _ in range(study.size(12, 4)))
        its_r0 = ode.analyse(scenario).r0 or float(np.mean(list(offspring)))
        final = twins[name].with_any_ode().final("R")
        rows.append({"network": name, "its_ODE": twins[name].accuracy, **final.columns("final_size")})
        effects.add(f"{name} network", twins[name], even, its_r0)
        change = effects[f"{name} network", "same averages", "infections"]
        study.check(f"{name} network: change in attack rate, %", change, below(0))
    size = optimize.brentq(
        lambda z: 1 - z - (1 - 50 / even.population) * math.exp(-10 * z * 0.03 / 0.13), 0.1, 1
    )
    study.check("Random graph: final size, %", twins["random"].final("R"), near(100 * size, 1e-3))
    study.check("Households: final size, %", twins["households"].final("R"))
    study.text(
        "The ODE is exact for the random graph and for households. It takes a small world or a scale-free "
        "graph for a random one with the same degrees, so their runs are not checked against it.",
        "Theory gives R0 only for the random graph. For the others, it is measured as the mean offspring of "
        "the second generation of cases, which is a rough guide where neighbours are shared or used up.",
    )
    study.table(
        "networks", pd.DataFrame(rows), "% ever infected: by the ODE, and by runs with a 95% interval."
    )
    return twins


def second_generation(scenario: ode.Scenario, seed: int) -> float:
    """Return the mean offspring of those whom the first cases infected."""
    cases = abm.follow(scenario, seed=seed).cases
    return float(cases["offspring"][cases["parent"].isin(cases.index[cases["time"] == 0])].mean())


if __name__ == "__main__":
    run_script(__file__)
