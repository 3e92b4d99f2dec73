"""Do stochastic runs reproduce the three SIRDVS cases of Cheung et al. (2021)?

The dead and the vaccinated do not mix. Case 2 adds births and natural deaths to case 1, and case 3
adds vaccination. The paper does not print the values that it sweeps, so we halve and double Table 1's
and check the directions. Its fits to US data are in the experiment us.
"""

from typing import Any

import pandas as pd
from scipy import optimize

import ode
from experiments.cli import run_script
from experiments.study.findings import above, below, between, least_fall, least_rise, near
from experiments.study.study import Study
from experiments.study.twins import Twin, plot_twins, plot_variants

CASES = {number: ode.load(f"sirdvs-{number}") for number in (1, 2, 3)}
FIGURE_5 = "Table 1 cannot give Figure 5. We infer that the figure used delta = 0.01."


def run(study: Study) -> None:
    """Check the paper section by section."""
    twins = three_cases(study)
    sweeps(study)
    mid_pandemic(study)
    equilibria(study)
    study.not_checkable("Table 1's two values of delta", "0.002 and 0.003", "We read the first as xi.")
    reason = "The decay, the learning rate, the split and the measure of accuracy are not defined."
    study.not_checkable("Accuracy of the fits to US data", "86.3% and 78.5%", reason)
    peaks, dead = [twin.peak("I")[0] for twin in twins], [twin.final("D") for twin in twins]
    gap = max(abs(value.mean / value.exact - 1) for value in (*peaks, *dead))
    study.answer(
        f"After two years, {dead[0].mean:,.0f} people have died in the first case, {dead[1].mean:,.0f} once "
        f"births are added, and {dead[2].mean:,.0f} in the case with vaccination.",
        f"Those figures and the three peaks are all within {gap:.2%} of the ODE's.",
        study.claims(),
        figure="cases",
    )


def twin(study: Study, scenario: ode.Scenario, **settings: float) -> Twin:
    """Run a variant, to be measured in people."""
    return study.twin(scenario.with_parameters(**settings), replicates=study.size(16, 12), percent=False)


def check_run(study: Study, name: str, found: Twin, height: str, day: str, **finals: str) -> None:
    """Check a run's peak and last day."""
    study.check(f"{name}: peak of I, people", found.peak("I")[0], height)
    study.check(f"{name}: peak of I, day", found.peak("I")[1], day)
    for compartment, people in finals.items():
        study.check(f"{name}: {compartment} on day 730, people", found.final(compartment), people)


def three_cases(study: Study) -> list[Twin]:
    """The three cases, at Table 1's values."""
    twins = {f"Case {number}": twin(study, scenario) for number, scenario in CASES.items()}
    check_run(study, "Case 1", twins["Case 1"], "620692", "436.4", D="208638")
    check_run(
        study, "Case 2", twins["Case 2"], "622242", "437.1", S="56961", I="333780", R="405631", D="209397"
    )
    check_run(study, "Case 3", twins["Case 3"], "393526", "119.5", D="164179", V="647840")
    study.figure("cases", plot_twins("Do the runs give the three cases?", twins))
    return list(twins.values())


def sweeps(study: Study) -> None:
    """Figures 1 to 5."""
    swept, middle = dict[str, dict[str, Twin]](), twin(study, CASES[2])
    for name in ("beta", "xi", "nu_prime", "delta", "alpha"):
        base = CASES[3 if name == "alpha" else 2]
        factors = (1, 2, 4) if name == "beta" else (0.5, 1, 2)  # at half of beta, the peak is after day 730
        swept[name] = {}
        for factor in factors:
            value, as_in_case_2 = factor * base.value(name), factor == 1 and base is CASES[2]
            swept[name][f"{name} = {value:g}"] = (
                middle if as_in_case_2 else twin(study, base, **{name: value})
            )
    measures: dict[str, Any] = {
        "the peak of I": lambda found: found.peak("I")[0],
        "the day of the peak": lambda found: found.peak("I")[1],
        "the width of the peak": lambda found: found.width("I"),
        "final I": lambda found: found.final("I"),
        "final R": lambda found: found.final("R"),
        "final S": lambda found: found.final("S"),
        "deaths": lambda found: found.final("D"),
    }
    for name, raises, lowers in (
        ("beta", ["the peak of I"], ["the day of the peak", "the width of the peak"]),
        ("xi", ["final I", "deaths"], ["final R"]),
        ("nu_prime", ["deaths"], ["the peak of I", "final I"]),
        ("delta", ["final S"], ["the peak of I", "deaths"]),
        ("alpha", [], ["the peak of I", "the day of the peak", "deaths"]),
    ):
        for verb, step, subjects in (("raises", least_rise, raises), ("lowers", least_fall, lowers)):
            for subject in subjects:
                values = [measures[subject](found) for found in swept[name].values()]
                study.check(f"A higher {name} {verb} {subject}: least step", step(values), printed=above(0))
    for variable, question in (("I", "the infected"), ("D", "the dead")):
        shown = {f"by {CASES[3].labels[name].lower()}": (variable, twins) for name, twins in swept.items()}
        study.figure(f"sweeps_{variable}", plot_variants(f"How does each rate change {question}?", shown))


def mid_pandemic(study: Study) -> None:
    """Figure 5."""
    unvaccinated, inferred = twin(study, CASES[3], alpha=0), twin(study, CASES[3], alpha=0, delta=0.01)
    vaccinated, (height, day) = twin(study, CASES[3], alpha=0.02, delta=0.01), unvaccinated.peak("I")
    study.check(
        "Figure 5, alpha 0: peak, people", height, "692132", printed=near(350_000, 10_000), slip=FIGURE_5
    )
    study.check("Figure 5, alpha 0: peak, day", day, "172.0", printed=near(150, 10), slip=FIGURE_5)
    study.check("Figure 5, alpha 0: D on day 730, people", unvaccinated.final("D"), "322132")
    table_1 = twin(study, CASES[3]).peak("I")
    study.check(
        "Figure 5, alpha 0.01: peak, people", table_1[0], "393526", printed=below(200_000), slip=FIGURE_5
    )
    study.check("Figure 5, alpha 0.01: peak, day", table_1[1], "119.5", printed=below(100), slip=FIGURE_5)
    check_run(study, "Our inference, delta 0.01", inferred, "342753", "152.3")
    check_run(study, "Our inference, delta 0.01, alpha 0.02", vaccinated, "178896", "66.8")

    def excess(alpha: float) -> float:
        return ode.peak(inferred.scenario.with_parameters(alpha=alpha), "I").people - 200_000

    least = optimize.brentq(excess, 0.005, 0.03, xtol=1e-6)
    study.check("Our inference: least alpha for a peak under 200,000", least, between(0.013, 0.014))
    by_alpha = [study.twin(CASES[3].with_parameters(alpha=x), replicates=12) for x in (0.002, 0.01, 0.05)]
    claim = between(40, 60)
    slow, usual, fast = (found.on(round(found.peak("I")[1].exact), "V") for found in by_alpha)
    study.check("alpha 0.01: vaccinated at the peak, %", usual, printed=claim)
    slip = "The share at the peak rises with alpha, so it marks no threshold of herd immunity."
    study.check("alpha 0.002: vaccinated at the peak, %", slow, below(usual.exact), printed=claim, slip=slip)
    study.check("alpha 0.05: vaccinated at the peak, %", fast, above(usual.exact), printed=claim, slip=slip)
    twins = {
        "Table 1, alpha 0": unvaccinated,
        "delta 0.01, alpha 0": inferred,
        "delta 0.01, alpha 0.02": vaccinated,
    }
    question = "Which values give Figure 5's peaks of 350,000 and under 200,000?"
    study.figure("figure_5", plot_variants(question, {"I": ("I", twins)}))


def equilibria(study: Study) -> None:
    """The conditions for equilibrium, and which case gets there first."""
    nu, alpha = CASES[3].value("nu"), CASES[3].value("alpha")
    steady, balanced = CASES[2].with_parameters(mu=nu), CASES[3].with_parameters(mu=nu + alpha)
    variants = {
        "Case 1": CASES[1],
        "Case 1, nu' = 0": CASES[1].with_parameters(nu_prime=0),
        "Case 2, mu = nu": steady,
        "Case 3, mu = nu + alpha": balanced,
    }
    table = pd.concat({name: ode.analyse(each).equilibria for name, each in variants.items()}, names=["case"])
    study.table("equilibria", table.round(1).reset_index(), "Equilibria of the people who mix.")
    study.check(
        "Case 1: most people infected in any equilibrium", table.loc["Case 1", "I"].max(), printed=below(1e-3)
    )
    endemic = table.loc["Case 1, nu' = 0"].loc["endemic"].iloc[0]
    balance = 0.002 * endemic["R"] / (0.003 * endemic["I"])
    study.check("Case 1, nu' = 0: xi·R over delta·I at equilibrium", balance, printed=near("1.000000"))

    def rise_a_day(scenario: ode.Scenario, compartment: str) -> Any:
        healthy = twin(study, scenario.replace(initial=None, days=10))
        return healthy.measure(
            lambda result: (result.final(compartment) - result.values(compartment)[:, 0]) / 10
        )

    zero = near("0.000")
    study.check("Case 2, no infection, mu = nu: rise in S a day", rise_a_day(steady, "S"), printed=zero)
    study.check("Case 2, no infection, Table 1: rise in S a day", rise_a_day(CASES[2], "S"), near(8.29, 0.01))
    in_s, in_v = rise_a_day(balanced, "S"), rise_a_day(balanced, "V")
    study.check("Case 3, no infection, mu = nu + alpha: rise in S a day", in_s, printed=zero)
    slip = "V grows at alpha·S there, so this is no equilibrium of the whole system."
    expected = near(alpha * balanced.population, 1)
    study.check("The same: rise in V a day", in_v, expected, printed=zero, slip=slip)

    def settled(result: ode.Result) -> Any:
        ill = result.values("I")
        return ill.shape[1] - (ill > 0.01 * ill.max(axis=1, keepdims=True))[:, ::-1].argmax(axis=1)

    same_start = {"population": CASES[3].population, "initial": CASES[3].to_dict()["initial"], "days": 20_000}
    *days, level = (
        study.twin(each.replace(**same_start), "counts", 12).measure(settled, 1)
        for each in (*CASES.values(), steady)
    )
    study.text(
        "A case has settled once I stays under 1% of its peak. From the mid-pandemic start, the three take "
        f"{days[0].exact:,.0f}, {days[1].exact:,.0f} and {days[2].exact:,.0f} days."
    )
    slip = "Table 1's births outnumber its natural deaths, and keep the epidemic going."
    study.check(
        "Days by which case 2 settles before case 1", days[0] - days[1], below(0), printed=above(0), slip=slip
    )
    study.check("The same, with mu = nu", days[0] - level, printed=above(0))
    study.check("Days by which case 3 settles before case 1", days[0] - days[2], printed=above(0))


if __name__ == "__main__":
    run_script(__file__)
