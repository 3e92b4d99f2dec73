"""Writing from Python the folders that the commands write."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from types import UnionType
from typing import Any

import pandas as pd

import abm
import ode
from abm.forecasting.forecast import problem_behind
from experiments.report import fits
from experiments.report.answers import score_sentences
from experiments.report.folder import Folder
from experiments.report.pages import write_comparison, write_contrast
from experiments.report.places import sources_of, write_places
from ode.fitting.fit import solution_of


def _require(value: object, kind: type | UnionType, source: str) -> None:
    if not isinstance(value, kind):
        raise ode.InputError(f"expected what {source} returns, not a {type(value).__name__}.")


def save_comparison(
    comparison: abm.Comparison, folder: str | PathLike[str], *, save_runs: bool = False
) -> None:
    """Write all that `epitwin compare` writes: `report.html`, its figures and its tables.

    Args:
        comparison: From `abm.compare`.
        folder: Where to write. It is made if need be.
        save_runs: Also write every run to `runs.csv`, as `--save-runs` does.
    """
    _require(comparison, abm.Comparison, "abm.compare")
    with Folder(folder, "compare") as output:
        write_comparison(output, comparison, save_runs)


def save_contrast(contrast: abm.Contrast, folder: str | PathLike[str]) -> None:
    """Write all that `epitwin contrast` writes: `report.html`, its figure, its table and the scenarios.

    Args:
        contrast: From `abm.contrast`.
        folder: Where to write. It is made if need be.
    """
    _require(contrast, abm.Contrast, "abm.contrast")
    with Folder(folder, "contrast") as output:
        write_contrast(output, contrast)


def save_fit(
    fitted: ode.Fit | abm.Posterior,
    folder: str | PathLike[str],
    forecast: pd.DataFrame | None = None,
    backtest: abm.Backtest | None = None,
) -> None:
    """Write all that `epitwin fit` writes or, given a forecast, all that `epitwin forecast` does.

    Args:
        fitted: From `ode.fit` or `abm.fit`.
        folder: Where to write. It is made if need be.
        forecast: From `abm.forecast`, for a fit of the ODE.
        backtest: From `abm.backtest`, to show beside the forecast.
    """
    if isinstance(fitted, ode.Fit):
        _save(fitted, folder, forecast, backtest, solution_of(fitted).settings.seed)
        return
    _require(fitted, abm.Posterior, "ode.fit or abm.fit")
    if forecast is not None or backtest is not None:
        raise ode.InputError("a stochastic fit has no forecast or backtest. Leave those out.")
    with Folder(folder, "fit") as output:
        output.details |= {"seed": solution_of(fitted.ode).settings.seed, "data": fitted.ode.sources}
        fits.write_posterior(output, fitted)


def save_track(
    tracked: abm.Track | abm.Tracks,
    folder: str | PathLike[str],
    forecast: pd.DataFrame | None = None,
    backtest: abm.Backtest | None = None,
) -> None:
    """Write a track's report, with Rt. Given a forecast, that is all that `epitwin forecast` writes.

    Args:
        tracked: From `abm.track` or `abm.track_places`.
        folder: Where to write. It is made if need be.
        forecast: From the track's `forecast`.
        backtest: From `abm.backtest`, to show beside the forecast.
    """
    _require(tracked, abm.Track | abm.Tracks, "abm.track")
    _save(tracked, folder, forecast, backtest, tracked.seed)


def _save(
    model: ode.Fit | abm.Track | abm.Tracks,
    folder: str | PathLike[str],
    forecast: pd.DataFrame | None,
    past: abm.Backtest | None,
    seed: int,
) -> None:
    each: Mapping[Any, ode.Fit | abm.Track] = model.places if isinstance(model, abm.Tracks) else {None: model}
    if forecast is not None:
        _require(forecast, pd.DataFrame, "a forecast")
        series = {x.variable for own in each.values() for x in problem_behind(own).continued}
        held = (set(forecast.get(name, [None])) for name in ("variable", "place"))
        if [*held] != [series, set(each)] or "q50" not in forecast:
            raise ode.InputError("that is not a forecast of these reports. Give the whole of its table.")
    if past is not None:
        _require(past, abm.Backtest, "abm.backtest")
        if forecast is None:
            raise ode.InputError("a backtest is shown beside a forecast. Give that too.")
    only_fit = forecast is None and isinstance(model, ode.Fit)
    with Folder(folder, "fit" if only_fit else "forecast") as output:
        output.details |= {"seed": seed, "data": sources_of(model)}
        scores = (
            score_sentences(past, model.scenario)
            if past
            else ["It was not scored against the hubs' baseline."]
        )
        if forecast is not None:
            output.details["forecast_seed"] = forecast.attrs.get("seed")
        if isinstance(model, abm.Tracks):
            write_places(output, model, forecast, past, scores * (forecast is not None))
        elif forecast is not None:
            fits.write_forecast(output, model, forecast, past, scores)
        elif isinstance(model, ode.Fit):
            fits.write_fit(output, model)
        else:
            fits.write_track(output, model)
