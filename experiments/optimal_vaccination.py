"""Which rate of vaccination is worth its cost, as Kancharla (2023) asks?

We find the rate v1 that minimises the cost of doses plus the value of the lives lost. Only the ratio of the
two prices matters. The model charges nothing for speed, so the search stops at max_rate, the fastest that a
programme could go.
"""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.findings import Value, above, below
from experiments.study.study import Study
from experiments.study.twins import draw_values

ASSUMPTIONS = {"dose_price": 30.0, "life_value": 1e6, "max_rate": 0.5, "horizon": 365.0, "d1": 0.001}
RATE = "Rate of vaccination, per day"
SLOWEST = 1e-4  # as a share of max_rate; below it, only no vaccination at all is tried


@functools.cache
def doses_and_deaths(scenario: ode.Scenario, rate: float) -> tuple[float, float]:
    """Return both, for each person."""
    curves = ode.solve(scenario.with_parameters(v1=rate)).mean / scenario.population
    return curves["vaccination"].sum(), curves["R3"].iloc[-1]


def cost_of(scenario: ode.Scenario, ratio: float) -> Callable[[float], float]:
    """Return the cost for each person as a function of the rate, in doses. A life is worth `ratio` doses."""
    return lambda rate: float(np.dot(doses_and_deaths(scenario, rate), (1, ratio)))


def rates_up_to(fastest: float, count: int) -> list[float]:
    """Return no vaccination, and rates that are evenly spaced on a log scale."""
    return [0.0, *np.geomspace(SLOWEST * fastest, fastest, count)]


def best_rate(cost: Callable[[float], float], fastest: float) -> float:
    """Refine every dip of a coarse scan, since the cost can have several, and return the lowest."""
    rates = rates_up_to(fastest, 17)
    costs, found = [cost(rate) for rate in rates], [0.0, fastest]
    for index in range(len(rates)):
        low, high = max(index - 1, 0), min(index + 1, len(rates) - 1)
        if costs[index] <= min(costs[low], costs[high]):
            options = {"xatol": 1e-4 * rates[high]}
            found.append(optimize.minimize_scalar(cost, bounds=(rates[low], rates[high]), options=options).x)
    return min(found, key=cost)


def run(study: Study) -> None:
    """Find the best rate at the user's prices, and then at others."""
    given, fastest = study.inputs, study.inputs["max_rate"]
    base = ode.load("siir-vaccine").replace(population=study.size(200_000, 50_000), days=given["horizon"])
    base, own = base.with_parameters(d1=given["d1"]), given["life_value"] / given["dose_price"]
    best = best_rate(cost_of(base, own), fastest)
    costs = [cost_of(base, own)(rate) for rate in (best, 0.0)]
    study.answer(
        f"At our assumed prices, by which a life is worth {own:,.0f} doses, the best rate is {best:.3g} a day"
        f"{', the fastest allowed' * (best == fastest)}. The doses and the lives lost then cost as much as "
        f"{costs[0]:,.1f} doses a person, against {costs[1]:,.1f} without vaccination.",
        figure="optimum",
    )
    variants = {
        "as assumed": base,
        "half the horizon": base.replace(days=max(1, base.days // 2)),
        "twice the horizon": base.replace(days=2 * base.days),
        "no waning": base.with_parameters(d1=0),
        "three times the waning": base.with_parameters(d1=3 * given["d1"]),
    }
    ratios, rows = sorted({own, *np.geomspace(3, 1e5, study.size(16, 5))}), []
    for name, scenario in variants.items():
        for ratio in ratios:
            cost = cost_of(scenario, ratio)
            rate, on_grid = best_rate(cost, fastest), min(rates_up_to(fastest, study.size(300, 50)), key=cost)
            rows.append((name, ratio, rate, on_grid, cost(rate), cost(on_grid)))
    table = pd.DataFrame(
        rows, columns=["variant", "doses_per_life", "rate", "grid_rate", "cost", "grid_cost"]
    )
    study.folder.csv("optimum.csv", table)
    excess = table["cost"] / table["grid_cost"] - 1
    study.check("The optimiser's cost over a dense grid's, less 1, at its highest", excess.max(), below(1e-6))
    study.check("The same at its lowest, where the grid is too coarse", excess.min(), above(-0.01))
    least = table.groupby("variant")["rate"].diff().min()
    study.check("A dearer life never lowers the rate: least step", least, above(-1e-4 * fastest))
    figure, plots = panels("Which rate of vaccination is worth its cost?", 2, height=3.4)
    for colour, (name, part) in zip(PALETTE, table.groupby("variant", sort=False), strict=False):
        plots[0].plot(part["doses_per_life"], part["rate"], ".-", color=colour, label=name)
    plots[0].axvline(own, color="black", linestyle=":", label="the prices given")
    plots[0].set_xscale("log")
    plots[0].set_yscale("symlog", linthresh=1e-3)
    plots[0].set_ylim(-1e-4, 1.5 * fastest)
    label(plots[0], "The best rate", "Value of a life, in doses", RATE)
    ratio, rates, values = confirm(study, base, table)
    draw_values(plots[1], rates, values, "#555555", "Runs, on the ODE")
    label(plots[1], f"The cost, if a life is worth {ratio:,.0f} doses", RATE, "Doses for each person")
    study.figure("optimum", with_legend(figure))
    wide = table.pivot_table("rate", "doses_per_life", "variant", sort=False).reset_index()
    study.table(
        None, wide, "The best rate, per day. A dearer life and a cheaper dose both move down the rows."
    )


def confirm(study: Study, base: ode.Scenario, table: pd.DataFrame) -> tuple[float, list[float], list[Value]]:
    """Make paired runs at a best rate that lies inside the range, if there is one, and to each side."""
    fastest, rows = study.inputs["max_rate"], table[table["variant"] == "as assumed"]
    row = rows.loc[(rows["rate"] - fastest / 20).abs().idxmin()]
    rates = sorted({min(factor * (row["rate"] or fastest / 20), fastest) for factor in (0, 0.5, 1, 2)})
    twins = study.paired({str(rate): base.with_parameters(v1=rate) for rate in rates}, study.size(40, 12))

    def cost(result: ode.Result) -> object:
        doses = result.values("vaccination").sum(axis=1)
        return (doses + row["doses_per_life"] * result.final("R3")) / base.population

    values = dict(zip(rates, (twin.measure(cost) for twin in twins.values()), strict=True))
    for rate in (rate for rate in rates if rate != row["rate"]):
        extra = values[rate] - values[row["rate"]]
        study.check(f"Extra cost at v1 = {rate:.3g}, against the best, {row['rate']:.3g}", extra, above(0))
    return row["doses_per_life"], rates, list(values.values())


if __name__ == "__main__":
    run_script(__file__)
