"""Do stochastic runs reproduce the SIIR model of Tomochi and Kono (2020)?

People infect others before onset (I1), and afterwards if they have no symptoms (I2). The ill are
quarantined (R1), and then recover (R2) or die (R3). Each run has a million people. We check the
paper's claims, and those of the reruns by Cope (2022) and Kancharla (2023).
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.effects import r0
from experiments.study.findings import Value, above, below, least_fall, least_rise, near
from experiments.study.study import Study
from experiments.study.twins import Twin, draw_values, plot_twins, plot_variants

BASE = ode.load("siir").replace(population=1_000_000)
MISREAD = "Cope (2022) reads this off a plot, and the equations do not bear the reading out."
OVERSHOOT = "Eqs. 19 to 21 take the herd-immunity threshold for the final state, but epidemics overshoot it."


def paper_formulas(scenario: ode.Scenario) -> Any:
    """Return the quantities that the paper defines."""
    return ode.analyse(scenario).siir_paper


def run(study: Study) -> None:
    """Check the paper section by section."""
    baseline = study.twin(BASE)
    waves(study, baseline)
    recurrence(study)
    durations(study, baseline)
    reproduction_numbers(study, baseline)
    final_deaths(study)
    dead, (peak, day) = baseline.final("R3"), baseline.peak("I1")
    study.answer(
        f"By day 200, {dead.mean:.2f}% have died in the runs, against {dead.exact:.2f}% in the ODE and "
        "5.9% in print.",
        f"Presymptomatic cases peak at {peak.mean:.1f}% of people on day {day.mean:.0f}, against "
        f"{peak.exact:.1f}% on day {day.exact:.0f} in the ODE.",
        study.claims(),
        figure="waves",
    )


def waves(study: Study, baseline: Twin) -> None:
    """One wave, repeated waves, and Delta."""
    study.check("Dead on day 200, %", baseline.final("R3"), "5.8977", printed=near(5.9, 0.05))
    for name, height, day, read_height, read_day in (
        ("I1", "13.862", "56.9", 17, 55),
        ("I2", "23.07", "67.9", 21, 70),
        ("R1", "9.89", "67.9", 10, 70),
        ("R2", "84.45", "147.3", 82, 125),
        ("S", "6.59", "110.8", 10, 100),
    ):
        found, when = baseline.peak(name, lowest=name == "S")
        what = f"{name} at its {'lowest' if name == 'S' else 'peak'}"
        study.check(f"{what}, %", found, height, printed=near(read_height, 1), slip=MISREAD)
        study.check(f"{what}, day", when, day, printed=near(read_day, 5), slip=MISREAD)
    slip = "The paper prints c3 = 1/t2 − c1, which is zero. It means 1/t2 − c2."
    harmless = study.twin(BASE.with_parameters(c3="1 / t2 - c1", c2="0.8 / t2"))
    study.check(
        "Dead with c3 as printed, %", harmless.final("R3"), "0.000", printed=near(5.9, 0.05), slip=slip
    )

    waning = study.twin(ode.load("siir-waning").replace(population=BASE.population))
    study.check("d1 = 0.003: dead on day 500, %", waning.final("R3"), "9.065", printed=near("9.065"))
    slip = "Kancharla (2023) reads about 5% off the original figure. The equations support his own 9.065%."
    study.check("The same, in the paper's figure", waning.final("R3"), "9.065", printed=near(5, 1), slip=slip)
    for name, height, day in (("I1", "1.67", "403.8"), ("I2", "3.79", "420.2")):
        found, when = waning.peak(name, after=250)
        study.check(f"d1 = 0.003: second peak of {name}, %", found, height)
        study.check(f"d1 = 0.003: second peak of {name}, day", when, day)
    dead = study.twin(waning.scenario.with_parameters(d1=0.03), replicates=12).final("R3")
    slip = "The paper prints d1 = 0.03, but both reruns match its figure with 0.003."
    study.check("d1 as printed: dead on day 500, %", dead, "28.9", printed=near("9.065"), slip=slip)

    delta = study.twin(ode.load("siir-delta").replace(population=BASE.population))
    found, when = delta.peak("I1")
    study.check("Delta: dead on day 100, %", delta.final("R3"), "5.985")
    study.check("Delta: peak of I1, %", found, "23.66", printed=near(27, 1), slip=MISREAD)
    study.check("Delta: peak of I1, day", when, "26.6")
    study.check(
        "Delta: times as fast to that peak", baseline.peak("I1")[1].relative_to(when), printed=near(2, 0.25)
    )
    dead = study.twin(delta.scenario.with_parameters(d1=0.003)).final("R3")
    study.check("Delta, d1 = 0.003: dead, %", dead, "6.147")
    twins = {"One wave (d1 = 0.001)": baseline, "Two waves (d1 = 0.003)": waning, "Delta": delta}
    study.figure("waves", plot_twins("Do the runs give the published SIIR curves?", twins))


def recurrence(study: Study) -> None:
    """Whether peaks recur every 1/d1 days. The troughs are so deep that this takes a trillion people."""
    slip = "The gap is the time for S to regain its threshold and for cases to regrow, which is not 1/d1."
    for d1, gap in ((0.001, "789"), (0.003, "347"), (0.01, "182")):
        twin = study.twin(BASE.replace(population=10**12, days=1000).with_parameters(d1=d1), "counts")
        days = twin.peak("I1", after=170)[1] - twin.peak("I1")[1]
        claim = near(1 / d1, 0.1 / d1)
        study.check(f"d1 = {d1}: days between the first two peaks", days, gap, printed=claim, slip=slip)


def durations(study: Study, baseline: Twin) -> None:
    """The effects of t1, t2 and b1."""

    def variants(name: str, values: tuple[float, ...]) -> dict[str, Twin]:
        scenarios = {f"{name} = {value}": BASE.with_parameters(**{name: value}) for value in values}
        return {key: baseline if each == BASE else study.twin(each) for key, each in scenarios.items()}

    def peaks(twins: dict[str, Twin], heights: list[str], days: list[str]) -> tuple[list[Value], list[Value]]:
        found = [twin.peak("I1") for twin in twins.values()]
        for name, (height, day), solved_height, solved_day in zip(twins, found, heights, days, strict=True):
            study.check(f"{name}: peak of I1, %", height, solved_height)
            study.check(f"{name}: peak of I1, day", day, solved_day)
        return [height for height, _ in found], [day for _, day in found]

    t1, t2 = variants("t1", (3, 5, 7)), variants("t2", (10, 17, 24))
    ill = variants("symptomatic", (0.1, 0.3, 0.5))
    t1_heights, t1_days = peaks(t1, ["7.37", "13.86", "20.21"], ["62.0", "56.9", "54.6"])
    b1_heights, b1_days = peaks(ill, ["16.52", "13.86", "10.71"], ["50.4", "56.9", "67.0"])
    for claim, step, values in (
        ("A longer t1 raises the peak of I1: least rise, %", least_rise, t1_heights),
        ("A longer t1 brings it forward: least fall, days", least_fall, t1_days),
        ("A larger b1 lowers it: least fall, %", least_fall, b1_heights),
        ("A larger b1 delays it: least rise, days", least_rise, b1_days),
        ("A larger b1 widens it: least rise, days", least_rise, [t.width("I1") for t in ill.values()]),
        ("A longer t2 widens I2's peak: least rise, days", least_rise, [t.width("I2") for t in t2.values()]),
    ):
        study.check(claim, step(values), printed=above(0))
    shown = {
        "by days before onset": ("I1", t1),
        "by days after onset": ("I2", t2),
        "by share who fall ill": ("I1", ill),
    }
    study.figure("durations", plot_variants("How does the course of the illness shape the peak?", shown))


def reproduction_numbers(study: Study, baseline: Twin) -> None:
    """R0, growth and herd immunity, and Table 1."""
    paper, curves = paper_formulas(BASE), ode.solve(BASE).mean / BASE.population
    beta, b1, b2, c1 = (BASE.value(name) for name in ("beta", "b1", "b2", "c1"))
    s0, paper_r0 = curves["S"][0], paper.presymptomatic_r0
    study.check("The paper's R0, beta·S0·t1", paper_r0, printed=near("0.9996"))
    slip = "The paper's R0 counts only infections before onset."
    study.check("Infections caused by one case", r0(BASE), "3.38", printed=near("0.9996"), slip=slip)
    ratio = paper_r0 / paper.presymptomatic_threshold / (r0(BASE) * s0)
    study.check("Eq. 8 is the condition R0 > 1: ratio of their margins", ratio, printed=near("1.000000"))
    trace = (b1 + b2) * (1 - paper_r0) + c1
    as_printed = (2 * c1 - trace) / 2 + np.sqrt(trace**2 - 4 * (b1 + b2) * (c1 - (c1 + b2) * paper_r0))
    growth = ode.analyse(BASE.with_parameters(beta=beta * s0)).growth_rate or np.nan
    slip = "The printed eigenvalue has a wrong sign and a misplaced half. Its matrix is right."
    study.check("Growth rate at S0, per day", growth, "0.14041", printed=near(as_printed, 1e-4), slip=slip)

    def day_of_one(series: pd.Series) -> float:
        return float(np.interp(-1, -series[50:80], series.index[50:80]))

    turn = day_of_one(paper.i1_growth_ratio)
    study.check(
        "Eq. 10's Re falls to 1 as I1 peaks: day", turn, printed=near(baseline.peak("I1")[1].exact, 0.1)
    )
    study.check("The usual Rt falls to 1 later: day", day_of_one(ode.analyse(BASE).rt), above(turn + 1))
    s, i1, i2 = (np.interp(turn, curves.index, curves[name]) for name in ("S", "I1", "I2"))
    immune, eq_11, table_1 = 1 - s / s0, 1 - i1 / (i1 + i2) / paper_r0, 1 - (1 + i1 / i2) / paper_r0
    study.check("Share immune when Re = 1, by eq. 11", immune, printed=near(eq_11, 1e-3))
    slip = "Table 1 disagrees with eq. 11, which follows from eq. 10."
    study.check("The same, by Table 1", immune, near(eq_11, 1e-3), printed=near(table_1, 1e-3), slip=slip)
    study.check("That threshold is above SIR's, at the paper's R0", immune, printed=above(1 - 1 / paper_r0))
    gap = (curves["I2"] / curves["R1"] - b2 / b1)[1:].abs().max()
    study.check("Eq. 12: I2/R1 less b2/b1, at its largest", gap, printed=below(1e-6))
    on_day_68 = baseline.on(68, "I2").relative_to(baseline.on(68, "R1"))
    study.check("Eq. 12: I2/R1 on day 68", on_day_68, printed=near(b2 / b1, 1e-6))

    reduced = study.twin(BASE.with_parameters(symptomatic=1, d1=0, beta=0.6))
    plain = ode.load("sir").replace(population=BASE.population, initial={"I": 400})
    sir = ode.solve(plain.with_parameters(beta=0.6, gamma=0.2)).mean / 1e4
    gap = (ode.solve(reduced.scenario).mean["I1"] / 1e4 - sir["I"]).abs().max()
    study.check("b2 = d1 = 0 gives SIR: largest gap between I1 and I, %", gap, printed=below(1e-6))
    study.check("b2 = d1 = 0 gives SIR: final S, %", reduced.final("S"), printed=near(sir["S"][200], 1e-6))
    same_stay = ode.load("sir").with_parameters(beta=beta, gamma=c1)
    models = [("SIIR", paper_r0, BASE), ("SIR, gamma = 1/t2", r0(same_stay) * s0, same_stay)]
    rows = [(name, own, r0(model), ode.analyse(model).herd_immunity) for name, own, model in models]
    table = pd.DataFrame(rows, columns=["model", "the_paper's_R0", "next-generation_R0", "herd_immunity"])
    study.table("table_1", table, "Table 1 in numbers. By the usual R0, the two models are much alike.")


def final_deaths(study: Study) -> None:
    """Eqs. 19 to 21, with lasting immunity."""
    lasting = BASE.replace(days=800).with_parameters(d1=0)
    twin, paper = study.twin(lasting), paper_formulas(lasting)
    study.check("Eq. 19 as printed: S, %", 100 * paper.threshold_susceptible, "29.59")
    study.check("Eq. 20 as printed: dead, %", 100 * paper.threshold_dead, "4.22")
    study.check("Eq. 21 as printed: b1", paper.threshold_worst_b1, "0.1354")
    study.check("d1 = 0: final S, %", twin.final("S"), "3.88", printed=near("29.59"), slip=OVERSHOOT)
    study.check("d1 = 0: final dead, %", twin.final("R3"), "5.767", printed=near("4.22"), slip=OVERSHOOT)

    def dead(b1: float) -> float:
        return float(ode.solve(lasting.with_parameters(b1=b1)).final("R3")[0] / 1e4)

    def final_dead(**values: float) -> Value:
        return study.twin(lasting.with_parameters(**values)).final("R3")

    worst = optimize.minimize_scalar(lambda b1: -dead(b1), bounds=(0.1, 0.18), options={"xatol": 1e-6}).x
    rates = [0.04, 0.1, worst, 0.17]
    deaths = [final_dead(b1=b1) for b1 in rates]
    study.check("The b1 that gives most deaths", worst, "0.1461", printed=near("0.1354"), slip=OVERSHOOT)
    study.check("Dead at that b1, %", deaths[2], "11.29")
    by_c3 = [final_dead(c3=c3) for c3 in (0.005, 0.01, 0.02)]
    study.check("Deaths rise with c3: least rise, %", least_rise(by_c3), printed=above(0))
    by_c1 = [final_dead(c3=0.01, c1=c1) for c1 in (0.04, 0.06, 0.1)]
    study.check("Deaths fall with c1: least fall, %", least_fall(by_c1), printed=above(0))
    figure, (plot,) = panels("Which rate of onset gives most deaths?")
    grid = np.linspace(0.005, 0.18, 36)
    plot.plot(grid, [dead(b1) for b1 in grid], "--", color="black", label="ODE")
    eq_20 = [
        100 * paper_formulas(lasting.replace(days=1).with_parameters(b1=b1)).threshold_dead for b1 in grid
    ]
    plot.plot(grid, eq_20, ":", color=PALETTE[1], label="Eq. 20")
    draw_values(plot, rates, deaths, PALETTE[0], "Runs", line=False)
    label(plot, x="Rate of onset (b1), per day", y="Dead in the end, %")
    study.figure("deaths", with_legend(figure))


if __name__ == "__main__":
    run_script(__file__)
