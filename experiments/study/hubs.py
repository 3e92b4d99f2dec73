"""Backtests of many places, scored together as the forecast hubs do."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import abm
import ode
from abm.forecasting.futures import HUB_QUANTILES
from abm.forecasting.scores import scores_of
from ode.errors import quietly

BASELINE = "last week"
_KEYS = ["place", "origin", "date"]


class Place(NamedTuple):
    """A population, its weekly reports of the flow `onset`, and the dates to forecast from."""

    population: int
    reports: ode.Reports | pd.Series
    origins: Sequence[pd.Timestamp]


def backtest(model: ode.Scenario, place: Place, seed: int) -> pd.DataFrame:
    """Track a place, and return its forecasts of four weeks from each origin, with the baseline's."""
    with quietly():  # a failed origin shows in the number of reports scored
        tracked = abm.track(model.replace(population=place.population), {"onset": place.reports}, seed=seed)
        return abm.backtest(tracked, 28, place.origins).forecasts


def backtest_together(
    model: ode.Scenario, places: Mapping[str, Place], seed: int, workers: int
) -> pd.DataFrame:
    """Return the same for places that are tracked together, from the first one's origins."""
    people = {name: place.population for name, place in places.items()}
    reports = {name: place.reports for name, place in places.items()}
    with quietly():
        tracks = abm.track_places(model, {"onset": reports}, populations=people, seed=seed, workers=workers)
        return abm.backtest(tracks, 28, next(iter(places.values())).origins, workers=workers).forecasts


def read_hub(path: Path, method: str, names: Mapping[str, str]) -> pd.DataFrame:
    """Return a file in the hub's format as forecasts, for the places with these codes and names."""
    rows = pd.read_csv(path, dtype={"location": str}, parse_dates=["reference_date", "target_end_date"])
    rows = rows.assign(
        place=rows["location"].map(names),
        origin=rows["reference_date"] - pd.Timedelta(days=7),
        date=rows["target_end_date"],
    )
    table = rows.dropna(subset="place").pivot(index=_KEYS, columns="output_type_id", values="value")
    return table.set_axis(list(HUB_QUANTILES), axis=1).reset_index().assign(method=method)


def in_common(forecasts: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return the forecasts that every method made, with the `observed` values of `truth`."""
    made = forecasts.groupby(_KEYS)["method"].transform("nunique") == forecasts["method"].nunique()
    return forecasts[made.to_numpy()].drop(columns="observed").merge(truth, on=["place", "date"])


def relative_scores(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the scores in each part of some forecasts, over the baseline's."""
    scores = scores_of(pd.concat([table.assign(variable=name) for name, table in parts.items()]))
    names = {"variable": "forecasts", "relative_wis": "score", "relative_log_wis": "on_logs"}
    scores = scores[scores["method"] != BASELINE].rename(columns=names)
    return scores[["forecasts", "method", "reports", "score", "on_logs", "coverage_50", "coverage_90"]]
