"""A nowcast's answer, figure and report."""

import pandas as pd
from matplotlib.figure import Figure

import ode
from experiments.report.fit_figures import draw_fan
from experiments.report.folder import Folder
from experiments.report.page import Page
from experiments.report.style import PALETTE, date_axis, label, panels, with_legend
from experiments.report.wording import shown
from ode.fitting.lateness import completeness_words
from ode.reports.delays import Completeness

_SHOWN = 2  # times the nowcast's reports, before it


def plot_nowcast(nowcast: pd.DataFrame, reports: ode.Reports | None = None) -> Figure:
    """Draw the latest reports as they stand, and what they will come to.

    Args:
        nowcast: From `abm.nowcast`.
        reports: The series itself, to show some earlier reports too.
    """
    figure, (plot,) = panels("What will the latest reports come to?", height=3.4)
    seen = nowcast.set_index("date")["reported"]
    if reports is not None:
        seen = reports.table["value"].dropna().tail((1 + _SHOWN) * len(nowcast))
    plot.plot(seen, ".-", color="#555555", linewidth=0.6, label="Reported so far", zorder=3)
    draw_fan(plot, nowcast, seen.index.min(), PALETTE[1])
    plot.set_ylim(bottom=min(seen.min(), 0))
    date_axis(plot)
    label(plot, reports.name if reports else "", "Date", "People in each report")
    return with_legend(figure)


def nowcast_answer(nowcast: pd.DataFrame, known: Completeness) -> str:
    """Say what the last report will come to, and how complete the last ones are."""
    last = nowcast.iloc[-1]
    reported, median, low, high = (shown(round(last[x])) for x in ("reported", "q50", "q05", "q95"))
    return (
        f"The report of {last['date']:%Y-%m-%d} stands at {reported}, and will come to about {median} (90%: "
        f"{low} to {high}). The last reports are {completeness_words(known)}."
    )


def add_nowcast(
    page: Page, name: str, nowcast: pd.DataFrame, reports: ode.Reports, caption: str = ""
) -> None:
    """Add a nowcast's figure and table, under a name."""
    page.figure(name, plot_nowcast(nowcast, reports))
    page.table(
        name, nowcast, f"What each report will come to: q05 to q95 is a 90% interval. {caption}".strip()
    )


def write_nowcast(folder: Folder, nowcast: pd.DataFrame, reports: ode.Reports, known: Completeness) -> None:
    """Write the report of a nowcast."""
    page = Page(folder, f"{reports.name}: what will the latest reports come to?")
    page.verdict(nowcast_answer(nowcast, known))
    assumed = "the delays stay as they were" if known.learnt else "the completeness is exactly as given"
    add_nowcast(page, "nowcast", nowcast, reports, f"It assumes that {assumed}.")
    page.text(*(f"Note: {note}" for note in reports.notes))
    page.save()
