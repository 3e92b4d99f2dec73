"""How fast do stochastic runs approach the ODE?

A run's error is its root-mean-square gap to the ODE over days and compartments, as a share of the
population. It falls as 1/√N, and the bias of the mean of many runs as 1/N. More replicates remove the
first but not the second. A step adds an error of its own, which no population removes.
The runs are on each engine and, at the sizes that it can afford, in `abm.PlainModel`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import optimize, special, stats

import abm
import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, Z90, label, panels, with_legend
from experiments.report.wording import shown
from experiments.study.findings import BOUND, Target, Value, below, near, spanning
from experiments.study.study import Study

# Each model, and its people for each first case.
MODELS = {"siir": 2500, "siir-vaccine": 2500, "sirv-uptake": 100, "sirdvs-3": 11.3}
LEAST_CASES = 16
FEWEST_PEOPLE = 100
NOISE_FLOOR = 1e-8  # below this, a step's error is lost in that of the solver and of the list of paths
ONE_RUN, BIAS = "one run's error in N, on {}", "the mean's bias in N"
PLAIN = "PlainModel"
Rows = list[dict[str, Any]]


def run(study: Study) -> None:
    """Measure each kind of error for each model."""
    slopes: Rows = []
    tables = {}
    for name, measure, question, x, y in (
        (
            "population",
            by_population,
            "Does one run approach the ODE as 1/√N?",
            "Population",
            "Typical error of one run",
        ),
        ("bias", bias, "Does the mean's bias fall as 1/N, as predicted?", "Population", "Bias, share of N"),
        ("replicates", by_replicates, "Does the mean's error fall as 1/√runs?", "Runs", "Error of the mean"),
        ("step", by_step, "What error does the step leave?", "Step, days", "Largest gap, share of N"),
    ):
        figure, plots = panels(question, len(MODELS), 2, 2.7)
        rows: Rows = []
        for plot, model in zip(plots, MODELS, strict=True):
            found, fitted = measure(study, model, plot)
            rows += [{"model": model, **row} for row in found]
            for what, (slope, target) in fitted.items():
                if target:
                    study.check(f"{model}: slope of {what}", slope.value, target)
                low, high = slope.interval
                slopes.append(
                    {"model": model, "slope_of": what, "slope": slope.value, "low": low, "high": high}
                )
            plot.set(xscale="log", yscale="log")
            if name != "population":
                ticks = np.asarray(plot.lines[0].get_xdata(), dtype=float)
                plot.set_xticks(ticks, [shown(tick, 3) for tick in ticks], fontsize=7.5, rotation=30)
                plot.set_xticks([], minor=True)
            label(plot, ode.load(model).name, x, y)
        study.figure(name, with_legend(figure))
        tables[name] = pd.DataFrame(rows)
        study.folder.csv(f"{name}.csv", tables[name])
    caption = "In sirdvs-3, our law's error is too near the solver's own to have one."
    study.table("slopes", pd.DataFrame(slopes), f"Fitted slopes, with 95% intervals. {caption}")
    linear_noise(study)
    of = pd.DataFrame(slopes).groupby("slope_of")["slope"].agg(list)
    worst = tables["step"].query("step == 0.25").groupby("law")["error"].max()
    study.answer(
        f"In {len(MODELS)} published models, one run's error falls with the population, N, to the power "
        f"{spanning(of[ONE_RUN.format('counts')], '.2f')}, where theory gives −0.5: a hundred times the "
        "people leave a tenth of the error.",
        f"The bias of the mean of many runs falls with N to the power {spanning(of[BIAS], '.2f')}, "
        "where theory gives −1.",
        f"With infinitely many people, our default step misses the ODE by at most {worst['paths']:.1e} of "
        f"the population, and the textbook step by {worst['textbook']:.1e}.",
        figure="population",
    )


class Slope(NamedTuple):
    """An exponent, with its standard error and that error's degrees of freedom."""

    value: float
    error: float
    freedom: float = np.inf

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the 95% interval."""
        half = stats.t.ppf(0.975, self.freedom) * self.error
        return self.value - half, self.value + half

    def allows(self, exponent: float) -> Target:
        """Return the slopes that are within sampling error of an exponent."""
        return near(exponent, stats.t.isf(special.ndtr(-BOUND), self.freedom) * self.error)


def log_slope(x: Sequence[float], y: Sequence[float]) -> Slope:
    """Regress log y on log x."""
    found = stats.linregress(np.log(x), np.log(y))
    return Slope(found.slope, found.stderr, len(x) - 2)


Found = tuple[Rows, Mapping[str, tuple[Slope, Target | None]]]


def sized(model: str, first_cases: int) -> ode.Scenario:
    """Return a model at the size that gives it so many first cases."""
    return ode.load(model).replace(population=round(MODELS[model] * first_cases))


def gaps(runs: ode.Result, curves: ode.Result | None = None) -> np.ndarray:
    """Return the runs less their ODE, or these curves, as shares, by run, day and compartment."""
    scenario, curves = runs.scenario, curves or ode.solve(runs.scenario, whole_people=True)
    return np.dstack([runs.values(c) - curves.values(c) for c in scenario.compartments]) / scenario.population


def size_of(gap: np.ndarray) -> np.ndarray:
    """Return the root mean square over days and compartments."""
    return np.asarray(np.sqrt(np.mean(gap**2, axis=(-2, -1))))


def runs_on(study: Study, scenario: ode.Scenario, engine: str) -> ode.Result:
    """Make as many runs as an engine, or the plain model, can afford."""
    if engine == PLAIN:
        return study.simulate(scenario, "mesa", study.size(4, 2), model=abm.PlainModel)
    affordable = min(max(study.affordable(scenario, engine), study.size(4, 2)), 60)
    return study.simulate(scenario, engine, study.size(160, 80) if engine == "counts" else affordable)


def by_population(study: Study, model: str, plot: Axes) -> Found:
    """One run's error, with up to 262,144 first cases. Each engine takes the sizes that it can."""
    rows, fitted = [], {}
    most_people = {
        "counts": math.inf,
        "events": study.size(11e6, 2e5),
        "mesa": study.size(7e5, 5e4),
        PLAIN: study.size(1e7, 6e5) / ode.load(model).days,
    }
    for (engine, most), colour, marker in zip(most_people.items(), PALETTE, "osx^", strict=False):
        people, errors = list[float](), list[float]()
        for cases in (4**power for power in range(10) if FEWEST_PEOPLE <= MODELS[model] * 4**power <= most):
            scenario = sized(model, cases)
            error = size_of(gaps(runs_on(study, scenario, engine)))
            size, replicates = scenario.population, len(error)
            rows.append({"engine": engine, "people": size, "runs": replicates, "error": stats.gmean(error)})
            if cases >= LEAST_CASES:
                people += [size] * replicates
                errors += list(error)
        table = pd.DataFrame(rows).query("engine == @engine")
        plot.plot(
            "people", "error", marker, data=table, color=colour, markersize=5, fillstyle="none", label=engine
        )
        target = near(-0.5, 0.05) if engine == "counts" else None
        if len(set(people)) > 1:
            fitted[ONE_RUN.format(engine)] = log_slope(people, errors), target
        if engine == "counts":
            line = np.polynomial.Polynomial.fit(np.log(people), np.log(errors), 1)
            guide = np.exp(line(np.log(people[-1]))) * np.sqrt(people[-1] / table["people"])
            plot.plot(table["people"], guide, "--", color="black", linewidth=1, label="1/√N")
            spread = np.std(np.log(errors) - line(np.log(people)))
        elif people:  # these have too few runs for a sharp slope; the 0.1 is the line's own error
            study.check(
                f"{model}: log of the error on {engine}, over the line fitted to counts",
                np.mean(np.log(errors) - line(np.log(people))),
                near(0, round(BOUND * spread / math.sqrt(len(errors)) + 0.1, 2)),
            )
    return rows, fitted


def bias(study: Study, model: str, plot: Axes) -> Found:
    """The mean's gap, on the day and in the compartment where theory says that it is easiest to see."""
    theory = ode.analyse(sized(model, LEAST_CASES))
    assert theory.mean_correction is not None and theory.noise_sd is not None
    clarity = (theory.mean_correction.abs() / theory.noise_sd)[theory.noise_sd > 5].stack().dropna()
    day, compartment = clarity.idxmax()
    rows = []
    for doubling in range(study.size(5, 3)):
        scenario = sized(model, LEAST_CASES * 2**doubling).replace(days=int(day))
        replicates = math.ceil(2**doubling * (study.size(7, 5) / clarity.max()) ** 2)
        runs = study.simulate(scenario, "events" if scenario.population < 20_000 else "counts", replicates)
        gap = gaps(runs)[:, -1, scenario.compartments.index(compartment)]
        predicted = theory.mean_correction[compartment][day] / scenario.population
        where = f"{model}: bias in {compartment} on day {day}, at {scenario.population:,} people"
        study.check(where, Value(predicted, gap))
        error = gap.std(ddof=1) / math.sqrt(replicates)
        rows.append((scenario.population, replicates, gap.mean(), error, predicted))
    table = pd.DataFrame(rows, columns=["people", "runs", "bias", "se", "predicted"])
    people, measured, errors = table["people"], table["bias"], table["se"]
    plot.errorbar(
        people, measured.abs(), 1.96 * errors, fmt="o", color=PALETTE[0], label="Runs, 95% interval"
    )
    plot.plot(people, table["predicted"].abs(), "--", color="black", label="Predicted 1/N correction")
    # Each bias has a known standard error and may be of either sign, so the power law is not fitted on logs.
    sizes, guess = people / people[0], (measured[0], -0.5)
    best, covariance = optimize.curve_fit(
        lambda size, scale, power: scale * size**power, sizes, measured, guess, errors, absolute_sigma=True
    )
    slope = Slope(best[1], np.sqrt(covariance[1, 1]))
    return table.to_dict("records"), {BIAS: (slope, slope.allows(-1))}


def by_replicates(study: Study, model: str, plot: Axes) -> Found:
    """The error of the mean of separate sets of runs, in so many people that bias does not show."""
    sets, sizes, errors = study.size(16, 8), list[float](), list[float]()
    for size in study.size((1, 4, 16, 64), (1, 4, 16)):
        gap = gaps(study.simulate(sized(model, 4**9), "counts", sets * size))
        sizes += [size] * sets
        errors += list(size_of(gap.reshape(sets, size, *gap.shape[1:]).mean(axis=1)))
    table = pd.DataFrame({"runs": sizes, "error": errors}).groupby("runs", as_index=False).mean()
    plot.plot(table["runs"], table["error"], "o", color=PALETTE[0], label="Runs on counts")
    guide = np.exp(np.log(table["error"] * np.sqrt(table["runs"])).mean()) / np.sqrt(table["runs"])
    plot.plot(table["runs"], guide, "--", color="black", label="1/√runs")
    slope = log_slope(sizes, errors)
    return table.to_dict("records"), {"the mean's error in the runs": (slope, slope.allows(-0.5))}


def by_step(study: Study, model: str, plot: Axes) -> Found:
    """The error of each step law, with infinitely many people.

    Slopes are fitted from half a day down, since our law splits a step that is long against the rates.
    """
    rows, fitted, scenario = [], {}, ode.load(model)
    steps = np.array([1, 1 / 2, 1 / 3, 1 / 4, 1 / 8])
    laws = {"paths": "our law", "textbook": "the textbook law"}
    for (law, name), colour in zip(laws.items(), PALETTE, strict=False):
        limits = (abm.step_limit(scenario, step=step, law=law, whole_people=True) for step in steps)
        errors = np.array([np.abs(gaps(limit)).max() for limit in limits])
        rows += [
            {"law": law, "step": step, "error": error} for step, error in zip(steps, errors, strict=True)
        ]
        plot.plot(steps, errors, "o-", color=colour, label=name.capitalize())
        order = near(1, 0.1) if law == "textbook" else near(4, 1) if errors[1] > NOISE_FLOOR else None
        fitted[f"the step's error, for {name}"] = log_slope(steps[1:].tolist(), errors[1:].tolist()), order
        if law == "paths":
            study.check(f"{model}: our law's largest gap at the default step", errors[3], below(1e-4))
    return rows, fitted


def linear_noise(study: Study) -> None:
    """The predicted spread of SIIR in a million people, against exact runs."""
    scenario = ode.load("siir").replace(population=10**6)
    twin, spread = study.twin(scenario, "events", study.size(200, 30)), ode.analyse(scenario).noise_sd
    assert spread is not None and twin.curves is not None
    for name, day, expected in (("S", 57, "13.452"), ("I1", 40, "2.698"), ("R3", 200, "0.2342")):
        what, predicted = f"Spread of the share in {name} on day {day}, times √N", spread[name][day] / 1000
        study.check(f"{what}: theory", predicted, expected)
        within = BOUND * predicted / math.sqrt(2 * (twin.runs.replicates - 1))
        study.check(f"{what}: runs on events", twin.runs.sd[name][day] / 1000, near(predicted, within))
    for day in (40, 57, 100):
        inside = np.abs(twin.runs.values("S")[:, day] - twin.curves.mean["S"][day]) < Z90 * spread["S"][day]
        study.check_chance(f"Share of runs in the predicted 90% band for S on day {day}", inside, 0.9)


if __name__ == "__main__":
    run_script(__file__)
