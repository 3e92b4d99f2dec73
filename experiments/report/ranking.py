"""A ranking of places or groups in words, on a map, and as a report."""

from types import SimpleNamespace

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

import ode
from abm.comparison.outbreaks import uncounted_note
from experiments.report.answers import engine_sentence, one_run_note
from experiments.report.folder import Folder
from experiments.report.geography import draw_places, has_geography, undrawn
from experiments.report.page import Page
from experiments.report.style import PALETTE, in_thousands, label, panels, text
from experiments.report.wording import joined, shown, size_words
from ode.errors import require_known
from ode.scenario.scenario import tables_of

_MOST_BARS, _MOST_ROWS = 12, 100
_FEW_LEFT = 0.001  # of the people covered
_AVERTED = {"infections": "infections averted", "deaths": "deaths averted", "peak": "fall in the peak"}
_COLUMNS = {"effect": "In all", "per_person": "For each person covered"}


def _measure(table: pd.DataFrame) -> str:
    values = joined(f"{name} = {value}" for name, value in table.attrs["measure"].items())
    return f"{values} from day {table.attrs['day']:g}"


def _best(rows: pd.DataFrame, outcome: str) -> str:
    """Say where an outcome falls most, in all and for each person, and if the runs cannot be sure."""
    by, first = rows.columns[0], rows.iloc[0]
    if first["effect"] <= 0 or first["low"] <= 0:
        last = rows.iloc[-1]
        harm = f" In {last[by]} it adds {shown(-last['effect'], 3)}." * bool(last["high"] < 0)
        return f"In no {by} does it clearly avert {outcome}.{harm}"
    interval = f" (95% interval {shown(first['low'], 3)} to {shown(first['high'], 3)})"
    words = f"The most {outcome} are averted in {first[by]}: {shown(first['effect'], 3)}"
    words += interval * bool(first["low"] < first["high"])
    words += f", or {shown(100 * first['effect'] / rows.attrs['base'][outcome], 2)}% of them all."
    if rivals := rows[by].iloc[1:][rows["high"].iloc[1:] > first["low"]].tolist():
        others = rivals[0] if len(rivals) == 1 else f"{len(rivals):,} others"
        words += f" The runs do not tell that from {others}."
    if rows["per_person"].notna().any():
        top = rows.loc[rows["per_person"].idxmax()]
        words += f" For each person covered, {top[by]} leads, with {shown(top['per_person'], 3)}."
    return words


def _main_outcomes(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the rows of infections, and of any deaths."""
    return {name: rows for name, rows in table.groupby("outcome", sort=False) if name != "peak"}


def ranking_answers(scenario: ode.Scenario, table: pd.DataFrame) -> list[str]:
    """Say what the measure is, and where it averts most."""
    by, luck = table.columns[0], one_run_note(table.attrs["engine"], table.attrs["replicates"])
    notes = luck + uncounted_note(scenario)
    if (left := table.attrs["still_infected"]) >= max(1, _FEW_LEFT * table["covered"].min()):
        notes += (
            f" Up to {left:,.0f} are still infected then, so some of what is averted may only be delayed."
        )
    return [
        *(_best(rows, outcome) for outcome, rows in _main_outcomes(table).items()),
        f"The measure sets {_measure(table)}, for the people of one {by} at a time. What it averts is "
        f"counted in the whole population, up to day {scenario.days:,}.{notes}",
    ]


def how_ranked(scenario: ode.Scenario, table: pd.DataFrame) -> str:
    """Return a sentence that names the engine and what repeats the result."""
    cases = f"without the measure and for each {table.columns[0]} that is ranked"
    return engine_sentence(SimpleNamespace(**table.attrs), size_words(scenario), cases)


def leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return each outcome's first rows, without the intervals if they are the ODE's."""
    rows = table.groupby("outcome", sort=False).head(count)
    return rows.drop(columns=["low", "high"]) if table.attrs["engine"] == "ode" else rows


def _plot_bars(scenario: ode.Scenario, rows: pd.DataFrame, outcome: str) -> Figure:
    by = rows.columns[0]
    title = f"{scenario.name}: in which {by}s does the measure do most?"
    figure, plots = panels(title, 2, height=1.0 + 0.26 * min(len(rows), _MOST_BARS))
    for plot, (column, heading) in zip(plots, _COLUMNS.items(), strict=True):
        best = rows.nlargest(_MOST_BARS, column)
        margin = (best["high"] - best["effect"]) / (1 if column == "effect" else best["covered"])
        plot.barh(range(len(best)), best[column], xerr=margin if margin.any() else None, color=PALETTE[5])
        plot.set_yticks(range(len(best)), [text(name, 22) for name in best[by]])
        plot.invert_yaxis()
        plot.locator_params(axis="x", nbins=4)
        plot.xaxis.set_major_formatter(in_thousands)
        label(plot, heading, _AVERTED[outcome].capitalize(), "")
    return figure


def _plot_map(scenario: ode.Scenario, rows: pd.DataFrame, outcome: str) -> Figure:
    figure, plots = panels(f"{scenario.name}: where does the measure do most?", 2, height=3.3)
    by_place = rows.set_index("place").reindex(tables_of(scenario).strata.places)
    for plot, (column, heading) in zip(plots, _COLUMNS.items(), strict=True):
        drawn = draw_places(plot, scenario, by_place[column], _AVERTED[outcome].capitalize())
        if drawn.colorbar:
            drawn.colorbar.formatter = FuncFormatter(in_thousands)
        plot.set_title(heading, fontsize=10.5)
    return figure


def plot_ranking(scenario: ode.Scenario, ranking: pd.DataFrame, outcome: str = "infections") -> Figure:
    """Draw what a measure averts, in all and for each person covered: on a map, or else as bars.

    Args:
        scenario: What was ranked.
        ranking: From `abm.rank`.
        outcome: One of the ranking's outcomes.
    """
    require_known("outcome", [outcome], ranking["outcome"].unique())
    draw = _plot_map if "place" in ranking and has_geography(scenario) else _plot_bars
    return draw(scenario, ranking[ranking["outcome"] == outcome], outcome)


def write_ranking(folder: Folder, scenario: ode.Scenario, table: pd.DataFrame) -> None:
    """Write a ranking's report, figures, table and scenario."""
    folder.details |= table.attrs
    folder.scenario(scenario)
    folder.csv("rank.csv", table)
    by = table.columns[0]
    page = Page(folder, f"{scenario.name}: in which {by} does the measure avert most?")
    page.verdict(*ranking_answers(scenario, table))
    mapped = by == "place" and has_geography(scenario)
    for outcome, rows in _main_outcomes(table).items():
        if mapped:
            page.figure(f"map_{outcome}", _plot_map(scenario, rows, outcome))
        page.figure(f"rank_{outcome}", _plot_bars(scenario, rows, outcome))
    page.text(*filter(None, [undrawn(scenario) * mapped, how_ranked(scenario, table)]))
    for outcome, rows in table.groupby("outcome", sort=False):
        page.heading(_AVERTED[outcome].capitalize())
        rest = f" rank.csv has all {len(rows):,}." * (len(rows) > _MOST_ROWS)
        level = " Intervals are 95%." * (table.attrs["engine"] != "ode")
        caption = f"Without the measure: {shown(table.attrs['base'][outcome])}.{level}{rest}"
        page.table(None, leading(rows, _MOST_ROWS).drop(columns="outcome"), caption)
    page.save()
