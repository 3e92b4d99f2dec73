"""Do the regressions of Cheung et al. (2021) foresee the US epidemic of late 2020?

Two methods regress daily changes on the SIRDVS equations, without births or natural deaths, and keep the
rates from going negative. The first stacks all days, with older ones weighted down. The second updates
its rates day by day. The paper defines neither the decay, the learning rate nor the split, so ours are
assumptions. We train to 31 October and test to 13 December, after which the recoveries end.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

import ode
from experiments.cli import run_script
from experiments.data.catalogue import NYT, johns_hopkins
from experiments.report.style import PALETTE, date_axis, label, panels, with_legend
from experiments.study.findings import spanning
from experiments.study.study import Study
from experiments.study.twins import plot_twins

ASSUMPTIONS = {"decay": 0.98, "learning_rate": 0.5, "learning_decay": 0.99}
PEOPLE, SPLIT, LAST = 328_000_000, "2020-10-31", "2020-12-13"
RATES = ("beta", "delta", "nu_prime", "xi")


def census(study: Study) -> pd.DataFrame:
    """Return S, I, R and D by date."""
    series = {
        "cases": ode.read_reports(study.data(NYT), "cases", cumulative=True),
        "D": ode.read_reports(study.data(NYT), "deaths", cumulative=True),
        "R": ode.read_reports(study.data(johns_hopkins("recovered")), "US", cumulative=True),
    }
    totals = pd.DataFrame({name: each.table["value"].cumsum() for name, each in series.items()})
    totals = totals.dropna()[:LAST]
    infected = totals["cases"] - totals["R"] - totals["D"]
    return totals.assign(S=PEOPLE - totals["cases"], I=infected)[list("SIRD")]


def equations(people: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each day's four equations: the terms that multiply the rates, and the changes."""
    s, i, r, _ = people.to_numpy()[:-1].T
    meetings, zero = s * i / (s + i + r), np.zeros_like(s)
    terms = [[-meetings, zero, zero, r], [meetings, -i, -i, zero], [zero, i, zero, -r], [zero, zero, i, zero]]
    return np.transpose(terms, (2, 0, 1)), np.diff(people.to_numpy(), axis=0)


def stacked(people: pd.DataFrame, decay: float) -> np.ndarray:
    """Fit all days at once. Each day's weight is `decay` times the next one's."""
    terms, changes = equations(people)
    weights = np.sqrt(decay ** np.arange(len(terms))[::-1])[:, None]
    rates, _ = optimize.nnls((terms * weights[..., None]).reshape(-1, 4), (changes * weights).ravel())
    return np.asarray(rates)


def day_by_day(people: pd.DataFrame, rate: float, decay: float) -> np.ndarray:
    """Fit each day alone, and move the estimate towards that fit by a shrinking share."""
    estimate = np.zeros(4)
    for day, (terms, changes) in enumerate(zip(*equations(people), strict=True)):
        estimate += rate * decay**day * (optimize.nnls(terms, changes)[0] - estimate)
    return estimate


def projection(people: pd.DataFrame, rates: np.ndarray, days: int) -> ode.Scenario:
    """Return case 1, starting from the last of these dates."""
    start = {"start": people.index[-1], "initial": people.iloc[-1][list("IRD")].to_dict()}
    scenario = ode.load("sirdvs-1").replace(population=PEOPLE, days=days, **start)
    return scenario.with_parameters(**dict(zip(RATES, rates, strict=True)))


def run(study: Study) -> None:
    """Fit, score on the days held out, and project."""
    study.require_fractions(*ASSUMPTIONS)
    people, given = census(study), study.inputs
    solved = ("0.02668", "0.01431", "0.000225", "0.01074")
    for name, value, expected in zip(RATES, stacked(people, 1), solved, strict=True):
        study.check(f"Unweighted, on all days: {name}", value, expected)
    methods: dict[str, Callable[[pd.DataFrame], np.ndarray]] = {
        "unweighted": lambda days: stacked(days, 1),
        "weighted": lambda days: stacked(days, given["decay"]),
        "day by day": lambda days: day_by_day(days, given["learning_rate"], given["learning_decay"]),
    }
    train, test, rows, twins = people[:SPLIT], people[SPLIT:], [], {}
    figure, (plot,) = panels("Do rates fitted to October foresee November?")
    plot.plot(people["I"]["2020-06":], color="#777777", label="Reports")
    for colour, (name, method) in zip(PALETTE, methods.items(), strict=False):
        rates, scores = method(train), {}
        for part, (terms, changes) in (("train", equations(train)), ("test", equations(test))):
            scores[f"R²_{part}"] = ode.r_squared(changes.ravel(), (terms @ rates).ravel())
        ahead = ode.solve(projection(train, rates, len(test) - 1)).mean["I"].to_numpy()
        scores["error_in_I,_%"] = 100 * np.mean(np.abs(ahead / test["I"].to_numpy() - 1)[1:])
        rows.append({"method": name, **dict(zip(RATES, rates, strict=True)), **scores})
        plot.plot(test.index, ahead, "--", color=colour, label=name)
        twins[name] = study.twin(projection(people, method(people), 730), "counts")
        study.check(f"Projection, {name}: peak of I, %", twins[name].peak("I")[0])
    date_axis(plot)
    label(plot, x="Date", y="People infected")
    caption = (
        "R² is for the next day's changes in S, I, R and D. The error is the projection's, on test days."
    )
    study.table("scores", pd.DataFrame(rows), caption)
    study.figure("test", with_legend(figure))
    study.figure("projections", plot_twins(f"What do the rates project from {LAST}, with no vaccine?", twins))
    study.text(
        "The recoveries are known to be undercounted, so I is too high and these rates are no estimates of "
        "the disease."
    )
    reason = "The decay, the learning rate, the split and the measure of accuracy are not defined."
    study.not_checkable("Accuracy on the training and test sets", "86.3% and 78.5%", reason)
    study.not_checkable("Peak of the day-by-day projection", "about half of the people", reason)
    study.answer(
        f"Trained up to October, the {len(rows)} regressions miss the number infected in the next six weeks "
        f"by {spanning((row['error_in_I,_%'] for row in rows), '.0f')}% on average.",
        f"Their R² for the next day's changes is {spanning((row['R²_train'] for row in rows), '.2f')} on the "
        f"training days, and {spanning((row['R²_test'] for row in rows), '.2f')} on the days held out.",
        "The paper's own accuracy cannot be checked, as it does not define that measure.",
        figure="test",
    )


if __name__ == "__main__":
    run_script(__file__)
