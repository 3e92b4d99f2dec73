"""Whom is it best to quarantine and to vaccinate, as Cheung et al. (2021) ask?

The disease is SIIR with lasting immunity. Our three age groups, with their contacts and fatal shares,
are assumptions, and so is the town with a hot spot. Quarantine cuts a person's contacts in both
directions. Each quarantine starts on its own best day, and the vaccine is perfect.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import ode
from experiments.cli import run_script
from experiments.hot_spots import town
from experiments.study.ages import real_ages
from experiments.study.effects import r0
from experiments.study.findings import Value, above, below, near, spanning
from experiments.study.study import Study
from experiments.study.twins import plot_bars

ASSUMPTIONS = {"quarantine_days": 20.0, "quarantine_cut": 0.7, "daily_doses": 0.01, "coverage": 0.25}
AGES = {
    "names": ["0-19", "20-64", "65+"],
    "shares": [0.2, 0.6, 0.2],
    "contacts": [[0.8, 0.54, 0.06], [0.18, 0.78, 0.08], [0.06, 0.24, 0.2]],
    "parameters": {"fatal": [0.0001, 0.008, 0.12]},
}
BASE = ode.load("siir").replace(days=400, initial={"I1": "0.002 * population"}).with_parameters(d1=0)


def run(study: Study) -> None:
    """Ask each question of each population."""
    study.require_fractions("quarantine_cut", "coverage")
    base = BASE.replace(population=study.size(100_000, 20_000))
    for name, scenario in (("Assumed ages", base.replace(groups=AGES)), *real_ages(study, base)):
        assert scenario.groups is not None
        names, sociable = scenario.groups.names, np.argsort(-np.sum(scenario.groups.contacts or (), axis=1))
        orders = {"old first": names[::-1], "sociable first": [names[i] for i in sociable], "at random": None}
        study.heading(name)
        arms = quarantines(study, scenario) | vaccinations(study, scenario, orders)
        averted, needed = compare(study, name, scenario, arms), herd_immunity(study, name, scenario, orders)
        if not study.conclusion:
            answer(study, averted, needed)
    study.heading("A hot spot")
    crowded = town(base, 4, 0.05)
    orders = {
        "centre first": ["centre", "suburbs"],
        "suburbs first": ["suburbs", "centre"],
        "at random": None,
    }
    compare(study, "Hot spot", crowded, vaccinations(study, crowded, orders))


def answer(study: Study, averted: dict[str, Value], needed: dict[str, float]) -> None:
    """Open with the findings for our assumed ages."""
    share = {policy: f"{value.mean:z.0f}%" for policy, value in averted.items()}
    study.answer(
        f"With our assumed ages, quarantine of the old averts {share['quarantine the old']} of deaths, and "
        f"as many person-days spread over everyone avert {share['quarantine everyone']}.",
        f"Doses for {study.inputs['coverage']:.0%} of people avert {share['vaccinate old first']} if the old "
        f"go first, and {share['vaccinate sociable first']} if the most sociable do.",
        f"Herd immunity needs a coverage of {needed['old first']:.0%} with the old first, and "
        f"{needed['sociable first']:.0%} with the sociable first.",
        figure="assumed_ages",
    )


def shares_of(scenario: ode.Scenario) -> dict[str, float]:
    """Return each group's share of the people."""
    assert scenario.groups is not None
    return dict(zip(scenario.groups.names, scenario.groups.shares, strict=True))


def quarantines(study: Study, scenario: ode.Scenario) -> dict[str, ode.Scenario]:
    """Return quarantine of everyone, and of those over 64 for as many person-days."""
    infection, *flows = scenario.to_dict()["flows"]
    infection |= {"rate": "beta * free", "contact": {"I1": "free", "I2": "free"}}
    model = scenario.replace(flows=[infection, *flows], parameters={**scenario.parameters, "free": 1})
    shares = shares_of(scenario)
    old, arms = [name for name in shares if int(name.rstrip("+").partition("-")[0]) >= 65], {}
    for name, groups in (("quarantine everyone", list(shares)), ("quarantine the old", old)):
        length = study.inputs["quarantine_days"] / sum(shares[group] for group in groups)
        measure = {"groups": groups, "set": {"free": 1 - study.inputs["quarantine_cut"]}}
        timed = [
            model.replace(changes=[{"day": day, "until": day + length, **measure}])
            for day in range(0, 80, study.size(5, 20))
        ]
        arms[name] = min(timed, key=lambda each: ode.solve(each).final("R3")[0])
    return arms


def vaccinations(study: Study, scenario: ode.Scenario, orders: dict[str, Any]) -> dict[str, ode.Scenario]:
    """Return the same supply of doses, given in each order."""
    keys, daily = scenario.to_dict(), study.inputs["daily_doses"]
    supply = {
        "parameters": {**scenario.parameters, "doses": daily * scenario.population},
        "changes": [{"day": round(study.inputs["coverage"] / daily), "set": {"doses": 0}}],
    }
    dose = {"name": "dose", "from": "S", "to": "R2", "daily": "doses"}
    return {
        f"vaccinate {name}": scenario.replace(flows=[*keys["flows"], {**dose, "priority": order}], **supply)
        for name, order in orders.items()
    }


def compare(study: Study, name: str, base: ode.Scenario, arms: dict[str, ode.Scenario]) -> dict[str, Value]:
    """Report what each policy averts, from paired runs, and return that for deaths."""
    twins = study.paired({"nothing": base, **arms}, study.size(24, 10))
    nothing = twins.pop("nothing")
    averted = {
        f"{outcome.capitalize()} averted, %": {
            arm: (nothing.outcome(outcome) - twin.outcome(outcome)).relative_to(nothing.outcome(outcome), 100)
            for arm, twin in twins.items()
        }
        for outcome in ("deaths", "infections")
    }
    rows = [
        {"policy": arm, "outcome": key, **value.columns("effect")}
        for key in averted
        for arm, value in averted[key].items()
    ]
    for arm, value in averted["Deaths averted, %"].items():
        study.check(f"{name}: deaths averted, % ({arm})", value)
    doses = [twin.total("dose").runs for twin in twins.values() if "dose" in twin.scenario.variables]
    supply = 100 * study.inputs["daily_doses"] * round(study.inputs["coverage"] / study.inputs["daily_doses"])
    study.check(f"{name}: most doses given in any run, % of people", np.max(doses), below(supply + 1e-9))
    study.text(f"Every order gave {spanning(np.ravel(doses), '.1f')} doses for each 100 people.")
    stem = name.lower().replace(" ", "_")
    study.figure(stem, plot_bars(f"{name}: which policy averts most?", averted))
    study.table(stem, pd.DataFrame(rows), "By the ODE, and by paired runs with a 95% interval.")
    return averted["Deaths averted, %"]


def immunised(scenario: ode.Scenario, order: list[str] | None, coverage: float) -> ode.Scenario:
    """Return the scenario with a share immune from the start, and one first case in a million."""
    shares, immune = shares_of(scenario), dict[str, float]()
    for group in order or shares:
        left = max(coverage - sum(immune.values()), 0)
        immune[group] = min(shares[group], left) if order else coverage * shares[group]
    placed = [
        {"people": f"{share * (1 - 2e-6)} * population", "group": group} for group, share in immune.items()
    ]
    return scenario.replace(population=10**9, initial={"R2": placed, "I1": 1000})


def herd_immunity(
    study: Study, name: str, scenario: ode.Scenario, orders: dict[str, Any]
) -> dict[str, float]:
    """Find the coverage that takes Rt to 1 before an epidemic, and try runs to each side of it."""
    needed = {}
    for policy, order in orders.items():

        def excess(coverage: float, order: list[str] | None = order) -> float:
            rt = ode.analyse(immunised(scenario.replace(days=1), order, coverage)).rt
            return np.nan if rt is None else rt[0] - 1

        needed[policy] = optimize.brentq(excess, 0, 0.999, xtol=1e-6)
    threshold = near(1 - 1 / r0(scenario), 1e-4)
    study.check(f"{name}: coverage for herd immunity, at random", needed["at random"], threshold)
    study.check(f"{name}: the same, sociable first", needed["sociable first"], below(needed["at random"]))
    study.check(f"{name}: the same, old first", needed["old first"], above(needed["at random"]))
    for shift, target in ((-0.05, above(1)), (0.05, below(1))):
        coverage = needed["sociable first"] + shift
        trial = immunised(scenario.replace(days=120), orders["sociable first"], coverage)
        twin = study.twin(trial, "counts", 8)
        growth = twin.on(120, "I2").relative_to(twin.on(60, "I2"))
        finding = f"{name}: growth from day 60 to 120, with {100 * shift:+.0f} points of that coverage"
        study.check(finding, growth, target)
    shares = ", ".join(f"{share:.0%} {policy}" for policy, share in needed.items())
    study.text(f"Herd immunity needs a coverage of {shares}.")
    return needed


if __name__ == "__main__":
    run_script(__file__)
