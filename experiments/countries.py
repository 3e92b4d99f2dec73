"""Does SIIR fit the first waves of Italy, Germany and South Korea?

Tomochi and Kono (2020) leave this for later. As they do for Japan, we fix t1 = 5, t2 = 17 and a reported
share of 0.06, and estimate beta, the effective population and the first cases. A second fit lets beta
change once, on an assumed date near the start of each country's measures.
"""

import warnings
from typing import Any

import pandas as pd

import abm
import ode
from experiments.cli import run_script
from experiments.data.catalogue import johns_hopkins
from experiments.report.fit_figures import draw_fit
from experiments.report.style import label, panels, with_legend
from experiments.study.findings import above, spanning
from experiments.study.study import Study

# The first and last dates of each wave, and the date of the change.
WAVES = {
    "Italy": ("2020-02-21", "2020-06-15", "2020-03-12"),
    "Germany": ("2020-02-26", "2020-06-01", "2020-03-22"),
    "Korea, South": ("2020-02-18", "2020-04-30", "2020-02-29"),
}
SIIR = ode.load("siir").with_parameters(symptomatic=0.06, d1=0, beta=0.3)
HORIZON = 14


def rating(r2: float) -> str:
    """Put a daily R² into a word."""
    return "good" if round(r2, 2) >= 0.9 else "fair" if round(r2, 2) >= 0.8 else "poor"


def run(study: Study) -> None:
    """Fit each wave in both ways, and score forecasts of its last weeks."""
    rows: list[dict[str, Any]] = []
    estimates = {}
    figure, plots = panels("Does SIIR fit these first waves?", 2 * len(WAVES))
    for column, (country, (first, last, change)) in enumerate(WAVES.items()):
        totals = ode.read_reports(study.data(johns_hopkins("confirmed")), country, cumulative=True)
        cases = totals.between(first, last)
        people = round(cases.table["value"].sum() / 0.06)
        day = (pd.Timestamp(change) - pd.Timestamp(first)).days
        steady = SIIR.replace(
            name=country, population=people, days=len(cases.table) - 1, initial={"I1": 3000}
        )
        changing = steady.replace(changes=[{"day": day, "set": {"beta": 0.2}}])
        for line, (kind, scenario) in enumerate({"one beta": steady, "two betas": changing}.items()):
            names = ["beta", "population", "initial.I1", *[f"beta@{day}"] * line]
            fitted = study.fit(scenario, {"onset": cases}, names, starts=study.size(4, 1))
            r2, case = fitted.quality["r2"]["onset"], f"{country}, {kind}"
            with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
                past = abm.backtest(
                    fitted, HORIZON, study.size(3, 1), replicates=study.size(200, 40), seed=study.seed()
                )
            scores = past.scores.set_index("method")
            rows.append(
                {
                    "case": case,
                    "R²": r2,
                    "fit": rating(r2),
                    "log_likelihood": fitted.quality["log_likelihood"]["onset"],
                    "wis": scores["wis"]["model"],
                    "wis_of_last_week": scores["wis"]["last week"],
                    "coverage_90": scores["coverage_90"]["model"],
                    "warnings": " ".join(fitted.notes),
                }
            )
            estimates[case] = fitted.estimates.set_index("parameter")
            draw_fit(plot := plots[line * len(WAVES) + column], fitted, "onset")
            label(plot, f"{case}: {rating(r2)} (R² {r2:.2f})", "Date", "People a day")
        gain = rows[-1]["log_likelihood"] - rows[-2]["log_likelihood"]
        study.check(f"{country}: gain in log-likelihood from a second beta", gain, above(0))
        twin = study.twin(fitted.scenario, "counts", percent=False)
        study.check(f"{country}: reported cases at the fitted size", twin.total("onset"))
    table = pd.DataFrame(rows)
    better = int((table["wis"] < table["wis_of_last_week"]).sum())
    study.answer(
        f"With one contact rate, its R² for the daily cases is {spanning(table['R²'][::2], '.2f')}; with a "
        f"second from the start of the measures, it is {spanning(table['R²'][1::2], '.2f')}.",
        f"Of the {len(table)} fits, {(table['fit'] == 'poor').sum()} are poor, with an R² under 0.8.",
        f"In backtests, {better or 'none'} of the {len(table)} forecast better than repeating the last week.",
        figure="fits",
    )
    study.figure("fits", with_legend(figure))
    caption = f"Backtests forecast {HORIZON} days that the fit never saw. A lower score (wis) is better."
    study.table("fits", table, caption)
    study.scenario = SIIR
    study.table(
        "estimates", pd.concat(estimates, names=["case"]).reset_index(), "Estimates, with 90% intervals."
    )


if __name__ == "__main__":
    run_script(__file__)
