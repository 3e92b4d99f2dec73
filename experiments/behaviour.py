"""What if people grow cautious as cases rise, and then tire of it?

The disease is SIIR, with its waning immunity. Each morning people see the share who are ill. Each has
their own threshold, drawn evenly from zero to twice `alarm`. Above it they take care, which removes the share
`protection` of their risk. A day of full care adds a day of fatigue. Days without care take it off again, so
that `rest_days` undo `stamina_days`.

Fatigue acts in one of two ways. People either give up when it reaches `stamina_days`, until they are fully
rested, or their care fades in proportion to it. These rules and their numbers are assumptions, fitted to no
data.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

import abm
import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, draw_band, label, panels, with_legend
from experiments.study.findings import BOUND, Value, above, below, near, spanning, with_interval
from experiments.study.study import Study
from experiments.study.twins import WAVE_DEFINITION, Twin, count_waves, find_waves, prevalence

ASSUMPTIONS = {"alarm": 0.01, "protection": 0.9, "stamina_days": 90, "rest_days": 30}
SIIR = ode.load("siir").replace(initial={"I1": "0.005 * population"})
NONE, TIRELESS, GIVING_UP, FADING = "no caution", "never tires", "gives up", "fades"
CAUTIOUS = (TIRELESS, GIVING_UP, FADING)
YEAR = 365
BANDS = 400  # of thresholds, in the mean field
ROUNDING = 1e-9  # days of fatigue, which must not cost a further day of rest


def agent_classes(
    alarm: float, protection: float, stamina_days: float, rest_days: float
) -> dict[str, type[abm.Person]]:
    """Return a class for each kind of caution. Made here, they carry these numbers to the workers."""

    class Cautious(abm.Person):
        threshold = abm.Column(lambda rng, size: rng.uniform(0, 2 * alarm, size))
        step_every = 1

        @classmethod
        def step_all(cls, people: Any) -> None:
            alarmed = people.model.share("R1") > people.threshold
            people.susceptibility = 1 - protection * cls.care(people, alarmed)

        @classmethod
        def care(cls, people: Any, alarmed: Any) -> Any:
            return alarmed

    class Tiring(Cautious):
        fatigue = abm.Column(0.0)

        @classmethod
        def tire(cls, people: Any, care: Any) -> None:
            change = np.where(care > 0, care, -stamina_days / rest_days)
            people.fatigue = np.clip(people.fatigue + change, 0, stamina_days)

    class GivingUp(Tiring):
        resting = abm.Column(False)

        @classmethod
        def care(cls, people: Any, alarmed: Any) -> Any:
            people.resting = np.where(
                people.resting, people.fatigue > ROUNDING, people.fatigue >= stamina_days
            )
            cls.tire(people, care := alarmed & ~people.resting)
            return care

    class Fading(Tiring):
        @classmethod
        def care(cls, people: Any, alarmed: Any) -> Any:
            cls.tire(people, care := alarmed * (1 - people.fatigue / stamina_days))
            return care

    return {TIRELESS: Cautious, GIVING_UP: GivingUp, FADING: Fading}


def mean_field(
    scenario: ode.Scenario, kind: str, alarm: float, protection: float, stamina_days: float, rest_days: float
) -> np.ndarray:
    """Return the limit for many people, by day and variable. It shares no code with the agents.

    People with the same threshold act alike, so each band of thresholds has its own SIIR compartments and its
    own store of energy. Care is fixed for a day at a time.
    """
    beta, b1, b2, c1, c2, c3, d1 = map(scenario.value, ("beta", "b1", "b2", "c1", "c2", "c3", "d1"))

    def derivative(_: float, state: np.ndarray, risk: np.ndarray) -> np.ndarray:
        s, i1, i2, r1, r2 = state.reshape(-1, BANDS)[:5]
        flows = beta * risk * s * (i1 + i2).mean(), b1 * i1, b2 * i1, c1 * i2, c2 * r1, c3 * r1, d1 * r2
        infection, onset, silent, clearance, recovery, death, waning = flows
        early = waning - infection, infection - onset - silent, silent - clearance
        late = onset - recovery - death, clearance + recovery - waning, death
        return np.concatenate([*early, *late, *flows])

    thresholds = 2 * alarm * (np.arange(BANDS) + 0.5) / BANDS
    energy, willing = np.full(BANDS, float(stamina_days)), np.ones(BANDS, bool)
    state = np.zeros((len(scenario.variables), BANDS))
    state[:6] = ode.solve(scenario.replace(days=1)).mean.to_numpy()[0, :6, None] / scenario.population
    path = [state.mean(axis=1)]
    for _ in range(scenario.days):
        willing = (energy > stamina_days - ROUNDING) | (willing & (energy > 0))
        effort = {TIRELESS: 1.0, GIVING_UP: willing, FADING: energy / stamina_days}[kind]
        care = 1.0 * (thresholds < state[3].mean()) * effort
        energy = (energy - care + (care == 0) * stamina_days / rest_days).clip(0, stamina_days)
        state[6:] = 0  # the flows are counted for each day
        risk = 1 - protection * care
        solved = integrate.solve_ivp(
            derivative, (0, 1), state.ravel(), args=(risk,), first_step=1, rtol=1e-6, atol=1e-9
        )
        state = solved.y[:, -1].reshape(state.shape)
        path.append(state.mean(axis=1))
    return np.asarray(scenario.population * np.array(path))


def run(study: Study) -> None:
    """Run each kind of caution beside its mean field, and SIIR without any."""
    study.require_fractions("alarm", "protection")
    scenario = SIIR.replace(population=study.size(50_000, 20_000), days=study.size(3, 1) * YEAR)
    replicates = study.size(16, 8)
    twins = {NONE: study.twin(scenario, "events", replicates)}
    for kind, agents in agent_classes(**study.inputs).items():
        runs = study.simulate(scenario, "mesa", replicates, agents=agents, step=1)
        twins[kind] = Twin.with_own_ode(runs, mean_field(scenario, kind, **study.inputs))
    answer(study, twins)
    each_kind(study, twins)
    peak_and_deaths(study, twins)
    later_waves(study, twins)
    changed_flows(study, twins)


def answer(study: Study, twins: Mapping[str, Twin]) -> None:
    """Open with the peak and the deaths."""
    peak = {kind: f"{twin.outcome('peak').mean:.1f}%" for kind, twin in twins.items()}
    dead = {kind: f"{twin.on(YEAR, 'R3').mean:.1f}%" for kind, twin in twins.items()}
    sentences = [
        f"Caution that never tires takes the peak from {peak[NONE]} of people to {peak[TIRELESS]}, and the "
        f"first year's deaths from {dead[NONE]} to {dead[TIRELESS]}.",
        f"If people give up, the peak is {peak[GIVING_UP]} and {dead[GIVING_UP]} die; if their care fades, "
        f"those are {peak[FADING]} and {dead[FADING]}.",
    ]
    if (days := twins[NONE].scenario.days) > YEAR:
        without, *others = (twin.final("R3").mean for twin in twins.values())
        ended = (prevalence(twins[NONE].runs)[:, -1] == 0).mean()
        sentences.append(
            f"After {days // YEAR} years, {spanning(others, '.1f')}% have died with caution, and "
            f"{without:.1f}% without it, where infection has died out in {ended:.0%} of the runs."
        )
    study.answer(*sentences, figure="curves")


def each_kind(study: Study, twins: Mapping[str, Twin]) -> None:
    """Give the peak, the deaths and the waves with their intervals, and draw them."""
    days, replicates = twins[NONE].scenario.days, twins[NONE].runs.replicates
    openings = "With no caution", "If caution never tires", "If people give up", "If their care fades"
    for opening, twin in zip(openings, twins.values(), strict=True):
        words = (
            f"{opening}, the infected peak at {with_interval(twin.outcome('peak'), digits=1)} of people, "
            f"around day {twin.outcome('peak_day').mean:.0f}. In a year "
            f"{with_interval(twin.on(YEAR, 'R3'))} die"
        )
        if days > YEAR:
            words += f", and by day {days:,} {with_interval(twin.final('R3'))}"
        words += f". The mean number of waves in {days:,} days is {count_waves(twin).interval[0]:.2f}."
        if ended := (prevalence(twin.runs)[:, -1] == 0).sum():
            words += (
                f" Infection has died out by then in {ended} of the {replicates} runs, and nobody brings it "
                f"back. In the mean field it never dies out, and {twin.final('R3').exact:.2f}% die."
            )
        study.text(words)
    study.text(
        f"Brackets hold 95% intervals for the mean of {replicates} runs. The infected are those "
        "without symptoms, as the ill are in quarantine. The findings that compare kinds of caution, or "
        "count waves, are predictions for the default assumptions, and may fail under others."
    )
    figure, plots = panels("What does caution do to the infected and the dead?", 2, 1)
    for colour, (kind, twin) in zip(PALETTE, twins.items(), strict=False):
        assert twin.curves is not None
        for plot, curve in zip(plots, (prevalence, dead), strict=True):
            low, high = np.quantile(runs := curve(twin.runs), (0.05, 0.95), axis=0)
            draw_band(plot, range(days + 1), low, high, colour)
            plot.plot(runs.mean(axis=0), color=colour, linewidth=2.4, label=kind)
            plot.plot(curve(twin.curves)[0], "--", color="black", linewidth=1, label="Mean field")
    for plot, title in zip(plots, ("Infected", SIIR.labels["R3"]), strict=True):
        label(plot, f"{title}: mean, 90% band", y="% of the population")
    study.figure("curves", with_legend(figure))


def dead(result: ode.Result) -> np.ndarray:
    """Return the dead, as % of the population, by run and day."""
    return 100 * result.values("R3") / result.scenario.population


def at_exact_peak(twin: Twin) -> Value:
    """Return the infected, as % of the population, on the day that the mean field has most."""
    day = int(twin.outcome("peak_day").exact)
    return twin.measure(lambda result: prevalence(result)[:, day])


def peak_and_deaths(study: Study, twins: Mapping[str, Twin]) -> None:
    """Check the agents against the mean field, and each kind of caution against the others."""
    rows = []
    for kind, twin in twins.items():
        study.check(f"{kind}: infected on the day of the mean field's peak, %", at_exact_peak(twin))
        study.check(f"{kind}: dead after a year, %", twin.on(YEAR, "R3"))
        outcomes = {"peak, % infected": twin.outcome("peak"), "peak day": twin.outcome("peak_day")}
        for last in range(YEAR, twin.scenario.days + 1, YEAR):
            outcomes[f"dead by day {last}, %"] = twin.on(last, "R3")
        outcomes["waves"] = count_waves(twin)
        rows += [{"caution": kind, "outcome": name, **x.columns("agents")} for name, x in outcomes.items()]
    # A noisy curve's highest point is no estimate of a smooth one's, so the mean field's is left out.
    peak = {kind: Value(math.nan, twin.outcome("peak").runs) for kind, twin in twins.items()}
    deaths = {kind: twin.on(YEAR, "R3") for kind, twin in twins.items()}
    for other, kinds, target in ((NONE, CAUTIOUS, below(0)), (TIRELESS, (GIVING_UP, FADING), above(0))):
        for kind in kinds:
            study.check(f"{kind}, less {other}: peak, % infected", peak[kind] - peak[other], target)
            study.check(f"{kind}, less {other}: dead after a year, %", deaths[kind] - deaths[other], target)
    study.heading("The peak and the deaths")
    table = pd.DataFrame(rows).rename(columns={"ode_agents": "mean_field"})
    study.table("outcomes", table, "The mean field, and the agents' mean with its 95% interval.")


def later_waves(study: Study, twins: Mapping[str, Twin]) -> None:
    """Count each run's waves, and give their days and heights."""
    for kind, twin in twins.items():
        expected = above(1) if kind == GIVING_UP else near(1, 0)
        study.check(f"{kind}: waves in the first year", count_waves(twin, YEAR), expected)
    figure, plots = panels("When do the waves come, and how high are they?", len(twins), 2, 2.6)
    rows, every = [], {}
    for plot, colour, (kind, twin) in zip(plots, PALETTE, twins.items(), strict=False):
        assert twin.curves is not None
        curves = prevalence(twin.runs)
        every[kind], exact = find_waves(curves), find_waves(prevalence(twin.curves)).set_index("wave")
        for wave, found in every[kind].groupby("wave"):
            place = f"{abs(wave)} {'after' if wave > 0 else 'before'} it" if wave else "the highest"
            row = {"caution": kind, "wave": place, "runs": len(found)}
            for name, digits in (("day", 0), ("height", 1)):
                value = Value(exact[name].get(wave, math.nan), found[name].to_numpy(float))
                row[name] = (
                    with_interval(value, "", digits) if len(found) > 1 else f"{value.runs[0]:.{digits}f}"
                )
                row[f"mean_field_{name}"] = value.exact
            rows.append(row)
        plot.plot(curves.T, color=colour, linewidth=0.5, alpha=0.4)
        plot.plot(every[kind]["day"], every[kind]["height"], ".", color="black", label="A wave in one run")
        label(plot, kind, y="Infected, % of the population")
    study.heading("Later waves")
    study.text(
        f"{WAVE_DEFINITION} Waning immunity brings SIIR a wave of its own after about two years, which "
        "--quick stops short of. Everyone has the same stamina, so those who are alarmed together give up "
        "together. A rise whose prominence is near the limit counts as a wave in some runs and not in others."
    )
    study.figure("waves", with_legend(figure))
    caption = "For each wave: the runs that have it, its day, and its height as % infected."
    study.table("waves", pd.DataFrame(rows), f"{caption} waves_by_run.csv lists them all.")
    study.folder.csv("waves_by_run.csv", pd.concat(every, names=["caution", None]).reset_index("caution"))


def changed_flows(study: Study, twins: Mapping[str, Twin]) -> None:
    """Set each flow's moves against those that SIIR's rates give for the same numbers of people."""
    scenario, changes = twins[NONE].scenario, {}
    names = [flow.name for flow in scenario.flows]
    figure, plots = panels("Which flows does caution change, and when?", 3, 1, 2.2)
    for plot, kind in zip(plots, CAUTIOUS, strict=True):
        comparison = abm.compare(scenario, twins[kind].runs)
        changes[kind], flows = comparison.changes, comparison.flows.set_index("flow")
        errors = (flows["observed"] - flows["expected"]) / np.sqrt(flows["expected"])
        own, furthest = errors["infection"], errors.drop("infection").abs().max()
        study.check(f"{kind}: infections less those at SIIR's rate, in standard errors", own, below(-BOUND))
        study.check(
            f"{kind}: the furthest other flow from its rate, in standard errors", furthest, near(0, BOUND)
        )
        daily = comparison.daily_flows
        weekly = daily.groupby(["flow", (daily["day"] - 1) // 7])[["day", "observed", "expected"]].mean()
        weekly["ratio"] = (weekly["observed"] / weekly["expected"]).where(7 * weekly["expected"] >= 200)
        for name in names[1:]:
            plot.plot(
                "day", "ratio", data=weekly.loc[name], color="#bbbbbb", linewidth=0.7, label="Other flows"
            )
        plot.plot("day", "ratio", data=weekly.loc["infection"], color=PALETTE[1], label="Infection")
        plot.set_ylim(0, 1.3)
        label(plot, kind, y="Moves ÷ expected")
    study.heading("Which flows change")
    study.text(
        "Each week's moves are divided by those that SIIR's own rates give, for the people that the runs "
        "then had in each compartment. Weeks with under 200 expected moves in all runs are left out."
    )
    study.figure("flows", with_legend(figure))
    table = pd.concat(changes, names=["caution", None]).reset_index("caution")
    study.table("changes", table, "Every flow that is off its rate, with a 99.9% interval for its ratio.")


if __name__ == "__main__":
    run_script(__file__)
