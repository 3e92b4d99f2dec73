"""Can finding people without symptoms stop SIIR, as Tomochi and Kono (2020) ask?

Presymptomatic and asymptomatic people are found at a rate, and are isolated while their illness takes its
course. Tracing then reaches a share of those whom a detected case infected, and their infector, after a
delay.
"""

import math

import pandas as pd
from scipy import optimize

import abm
import ode
from experiments.cli import run_script
from experiments.study.effects import r0
from experiments.study.findings import Value, above, below, near
from experiments.study.study import Study
from experiments.study.twins import plot_bars, plot_variants

ASSUMPTIONS = {"detection": 0.05, "lockdown_cut": 0.8}
SIIR = ode.load("siir").with_parameters(d1=0)
BASE = SIIR.replace(
    name="SIIR with isolation",
    days=365,
    compartments=[*SIIR.compartments, "Q1", "Q2"],
    initial={"I1": "0.002 * population"},
    parameters={**SIIR.parameters, "detection": 0, "early": "detection"},
    flows=[
        *SIIR.to_dict()["flows"],
        {"name": "found_early", "from": "I1", "to": "Q1", "rate": "early"},
        {"name": "found_late", "from": "I2", "to": "Q2", "rate": "detection"},
        {"from": "Q1", "to": "R1", "rate": "b1"},
        {"from": "Q1", "to": "Q2", "rate": "b2"},
        {"from": "Q2", "to": "R2", "rate": "c1"},
    ],
)


def tracing(coverage: float, delay: float) -> dict[str, object]:
    """Return tracing that starts from everyone who falls ill or is found."""
    found = ["found_early", "found_late"]
    return {"on": ["onset", "Q1_to_R1", *found], "flows": found, "coverage": coverage, "delay": delay}


def run(study: Study) -> None:
    """Answer the three questions."""
    study.require_fractions("lockdown_cut")
    base = BASE.replace(population=study.size(100_000, 20_000))
    critical = critical_rate(study)
    study.answer(
        f"R0 falls under 1 if people without symptoms are found at {critical:.2f} a day, or in "
        f"{1 / critical:.0f} days on average.",
        what_tracing_adds(study, base.with_parameters(detection=study.inputs["detection"])),
        after_lockdown(study, base, critical),
        figure="tracing",
    )


def critical_rate(study: Study) -> float:
    """Find the rate a that gives R0 = 1. In closed form, (1/t1 + a)(c1 + a) = beta·(c1 + a + b2)."""
    beta, t1, b2, c1 = (BASE.value(name) for name in ("beta", "t1", "b2", "c1"))
    middle = (1 / t1 + c1 - beta) / 2
    closed = math.sqrt(middle**2 + beta * (c1 + b2) - c1 / t1) - middle

    def excess(rate: float) -> float:
        return r0(BASE.with_parameters(detection=rate)) - 1

    critical: float = optimize.brentq(excess, 0, 5, xtol=1e-12)
    study.check("The rate of detection that takes R0 to 1, per day", critical, near(closed, 1e-8))
    only_late = BASE.with_parameters(detection=1, early=0)
    study.check("R0 if only I2 can be found, within a day", r0(only_late), above(1))
    large = BASE.replace(population=10**7, initial={"I1": study.size(5000, 2000)}, days=150)
    for rate in (0, critical):
        scenario = large.with_parameters(detection=rate)
        # Those whom the first cases infect go straight to R2, so that the susceptible are not used up.
        infection, *flows = scenario.to_dict()["flows"]
        one_generation = scenario.replace(flows=[{**infection, "to": "R2"}, *flows])
        lines = abm.follow(one_generation, seed=study.seed()).line_list
        first_cases = lines["person"][lines["flow"] != "infection"].unique()
        offspring = lines["infector"].value_counts().reindex(first_cases, fill_value=0)
        mean = Value(r0(scenario), offspring.to_numpy(float))
        study.check(f"Mean offspring of early cases, at a detection rate of {rate:.3g}", mean)
    study.text(
        f"R0 falls under 1 once people are found at {critical:.3f} a day, which is {1 / critical:.1f} days "
        "after infection on average. Finding only those past onset is never enough, as the presymptomatic "
        "stage alone gives R0 = 1."
    )
    return critical


def what_tracing_adds(study: Study, base: ode.Scenario) -> str:
    """Paired runs, with detection at the assumed rate in all of them."""
    arms = {
        f"{share:.0%}, {days}-day delay": base.replace(tracing=tracing(share, days))
        for share in (0.4, 0.8)
        for days in (4, 1)
    }
    twins = study.paired({"none": base, **arms}, study.size(24, 12))
    before = twins.pop("none").outcome("infections")
    averted = {name: before - twin.outcome("infections") for name, twin in twins.items()}
    study.check("Attack rate with detection alone, %", before)
    slow, fast, wide, best = averted.values()
    study.check("Infections that the weakest tracing averts, % of people", slow, above(0))
    study.check("The gain from a shorter delay, % of people", fast - slow, above(0))
    study.check("The gain from a wider coverage, % of people", wide - slow, above(0))
    study.check("The gain from both, % of people", best - slow, above(0))
    bars = {"Infections averted, % of people": averted}
    study.figure("tracing", plot_bars("What does tracing add to detection?", bars))
    table = pd.DataFrame({"tracing": name, **value.columns("averted")} for name, value in averted.items())
    caption = "Infections averted, as % of people, with 95% intervals."
    study.table("tracing", table.drop(columns="ode_averted"), caption)
    return (
        f"At {base.value('detection'):g} a day, {before.mean:.0f}% are infected; tracing 40% of contacts "
        f"after four days leaves {before.mean - slow.mean:.0f}%, and 80% after one day leaves "
        f"{before.mean - best.mean:.0f}%."
    )


def after_lockdown(study: Study, base: ode.Scenario, critical: float) -> str:
    """A lockdown from day 20 to day 60, followed by nothing or by detection."""
    lockdown = {"day": 20, "until": 60, "set": {"beta": f"beta * {1 - study.inputs['lockdown_cut']}"}}
    arms = {"no lockdown": base, "lifted": base.replace(changes=[lockdown])}
    for name, rate in (("half", critical / 2), ("1.25 times", 1.25 * critical)):
        arms[f"then {name} the critical detection"] = base.replace(
            changes=[lockdown, {"day": 60, "set": {"detection": rate}}]
        )
    twins = study.paired(arms, study.size(24, 12))
    attack = [twin.outcome("infections") for twin in twins.values()]
    delay = twins["lifted"].outcome("peak_day") - twins["no lockdown"].outcome("peak_day")
    study.check("A lockdown that is simply lifted delays the peak, days", delay, above(0))
    threshold = 100 * (1 - 1 / r0(base))
    study.check("It still ends past the herd-immunity threshold: attack rate, %", attack[1], above(threshold))
    study.check("Attack rate with half the critical detection after it, %", attack[2], below(attack[1].exact))
    study.check("Attack rate with over the critical detection after it, %", attack[3], below(attack[2].exact))
    shown = {name: (name, twins) for name in ("I1", "R3")}
    study.figure("lockdown", plot_variants("What follows when a lockdown is lifted?", shown))
    return (
        f"After a 40-day lockdown that is simply lifted, {attack[1].mean:.0f}% are infected in all, against "
        f"{attack[0].mean:.0f}% with no lockdown."
    )


if __name__ == "__main__":
    run_script(__file__)
