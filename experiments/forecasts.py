"""How good are our forecasts of COVID-19 and influenza?

Each forecast tracks one place's weekly reports up to its origin, and covers the next four weeks. A score is
the weighted interval score, summed over places, origins and weeks, over that of the baseline. Lower is
better.

We tuned the method and both models on these same places and dates, so all our scores are in-sample. We also
had hindsight of how epidemics like these went, and the hub's teams did not.
"""

import math

import pandas as pd

import ode
from experiments.cli import run_script
from experiments.data import catalogue
from experiments.data.fetch import UnavailableError
from experiments.report.style import PALETTE, date_axis, label, panels, with_legend
from experiments.study.findings import Value, below, between
from experiments.study.hubs import BASELINE, Place, in_common, read_hub, relative_scores
from experiments.study.study import Study

COVID_STATES = {"California": 39_500_000, "New York": 19_500_000, "Washington": 7_700_000}
ITALIANS = 59_600_000
COVID_ORIGINS = pd.date_range("2020-06-06", "2022-12-03", freq="7D")
FLU_STATES = ("06", "36", "08", "12", "13", "39", "48", "50", "53")
ENSEMBLE = "FluSight's ensemble"
OUR_BASELINE = "our copy of the baseline"
ALONE = "model, each state alone"
LAST_SEASON = "2025-09-01"


def run(study: Study) -> None:
    """Score both tasks. At quick sizes, that is every sixth origin in a few places."""
    sentences = [covid(study)]
    try:
        sentences.append(flu(study))
    except UnavailableError as error:
        study.not_checkable("Flu: the scores", "", str(error))
        sentences.append("Influenza was not scored, for want of its data.")
    study.answer(*sentences, figure="covid")


def weekly(totals: ode.Reports) -> pd.Series:
    """Return the new reports from Sunday to Saturday, up to a month after the last origin."""
    weeks = totals.between(last="2022-12-31").table["value"].resample("W-SAT").sum().iloc[1:]
    return weeks.where(weeks >= 0)


def covid(study: Study) -> str:
    """Weekly cases, as they are known now."""
    states, origins = study.data(catalogue.NYT_STATES), list(COVID_ORIGINS[:: study.size(1, 6)])
    italy = ode.read_reports(study.data(catalogue.ITALY), "totale_casi", cumulative=True)
    places = {"Italy": Place(ITALIANS, weekly(italy), origins)}
    for name, people in list(COVID_STATES.items())[: study.size(3, 1)]:
        totals = ode.read_reports(states, "cases", region=name, cumulative=True)
        places[name] = Place(people, weekly(totals), origins)
    forecasts = study.backtests(ode.load("covid"), places)
    table = relative_scores({"All, in-sample": forecasts, **dict(list(forecasts.groupby("place")))})
    study.heading("COVID-19")
    study.table("covid", table, f"Weekly cases, from {len(origins)} Saturdays.")
    check(study, "COVID", table, len(places), 0.58)
    draw(study, "covid", "How well were COVID-19 cases forecast, two weeks ahead?", forecasts)
    ours = table[table["method"] == "model"].iloc[0]
    return (
        f"For COVID-19 cases, on the data that we tuned on, our error is {ours['score']:.2f} times that of "
        f"the hubs' baseline, and the 90% intervals hold {ours['coverage_90']:.0%} of the reports."
    )


def flu(study: Study) -> str:
    """Weekly admissions, with the reports as they were known at each of the hub's dates."""
    states = pd.read_csv(study.data(catalogue.FLU_PLACES), dtype={"location": str}, index_col="location")
    states = states.loc[list(FLU_STATES[: study.size(9, 3)])]
    names, versions = states["location_name"].to_dict(), study.data(catalogue.FLU_VERSIONS)
    ensemble = read_hub(study.data(catalogue.FLU_ENSEMBLE), ENSEMBLE, names)
    theirs = read_hub(study.data(catalogue.FLU_BASELINE), BASELINE, names)
    origins = sorted(set(ensemble["origin"]))[:: study.size(1, 6)]
    final = study.data(catalogue.FLU_ADMISSIONS)
    places, truths = {}, []
    for code, name in names.items():
        reports = ode.read_reports(versions, "value", region=f"location={code}")
        truth = ode.read_reports(final, "value", region=f"location={code}")
        places[name] = Place(states["population"][code], reports, origins)
        truths.append(truth.table["value"].rename("observed").reset_index().assign(place=name))
    ours = study.backtests(ode.load("flu"), places, together=True).replace(
        {"method": {BASELINE: OUR_BASELINE}}
    )
    alone = study.backtests(ode.load("flu"), places).query("method == 'model'").assign(method=ALONE)
    forecasts = in_common(pd.concat([ours, alone, ensemble, theirs]), pd.concat(truths))
    latest = forecasts["origin"] >= LAST_SEASON
    rivals = forecasts[~forecasts["method"].isin([OUR_BASELINE, ALONE])]
    parts = {"All, in-sample": forecasts, "To August 2025": forecasts[~latest], "2025–26": forecasts[latest]}
    table = relative_scores(parts | dict(list(rivals.groupby("place"))))
    study.heading("Influenza")
    study.table("flu", table, f"Weekly admissions, from {len(origins)} dates, over the hub's own baseline.")
    check(study, "Flu", table, len(places), 0.68)
    score, (every, _, last) = table.set_index(["forecasts", "method"])["score"], parts
    study.check("Flu: the score of FluSight's ensemble", score[every, ENSEMBLE], below(1))
    if not study.conditions.quick:  # whose few states and dates say little
        study.check("Flu: score in 2025–26", score[last, "model"], below(0.68))
    draw(study, "flu", "How well were admissions with influenza forecast, two weeks ahead?", forecasts)
    return (
        f"For admissions with influenza, also in-sample, it is {score[every, 'model']:.2f} times with the "
        f"states together, and {score[every, ALONE]:.2f} with each alone. That of {ENSEMBLE}, which forecast "
        f"in real time, is {score[every, ENSEMBLE]:.2f}."
    )


def check(study: Study, task: str, table: pd.DataFrame, places: int, on_logs: float) -> None:
    """Check the first row. A few origins can only be asked to beat the baseline."""
    ours = table[table["method"] == "model"]
    overall, by_place = ours.iloc[0], ours.iloc[-places:]
    study.check(f"{task}: score", overall["score"], below(study.size(0.75, 1)))
    study.check(f"{task}: score on logs", overall["on_logs"], below(study.size(on_logs, 1)))
    for level, full, quick in ((50, (0.45, 0.57), (0.3, 0.7)), (90, (0.85, 0.95), (0.75, 0.99))):
        covered = Value(math.nan, by_place[f"coverage_{level}"].to_numpy())
        study.check(f"{task}: coverage of the {level}% intervals", covered, between(*study.size(full, quick)))


def draw(study: Study, name: str, question: str, forecasts: pd.DataFrame) -> None:
    """Add a figure of each place's reports, and our forecasts of them from two weeks before."""
    days_ahead = (forecasts["date"] - forecasts["origin"]).dt.days
    ours = forecasts[(forecasts["method"] == "model") & (days_ahead == 14)]
    figure, plots = panels(question, ours["place"].nunique(), 2 if ours["place"].nunique() < 5 else 3, 2.4)
    for plot, (place, rows) in zip(plots, ours.groupby("place"), strict=True):
        plot.vlines(
            rows["date"], rows["q05"] + 1, rows["q95"] + 1, color=PALETTE[1], alpha=0.5, label="90% interval"
        )
        plot.plot(rows["date"], rows["observed"] + 1, ".", color="black", markersize=3, label="Reports")
        plot.set_yscale("log")
        date_axis(plot)
        label(plot, str(place), "", "People a week, plus 1")
    study.figure(name, with_legend(figure))


if __name__ == "__main__":
    run_script(__file__)
