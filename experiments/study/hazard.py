"""Setting runs' infections against the hazard of even mixing."""

from collections.abc import Mapping

import pandas as pd

from abm.comparison.flows import by_span, check_flows
from experiments.report.figures import draw_ratio
from experiments.report.style import PALETTE, label, panels
from experiments.study.adapting import contact_flows
from experiments.study.study import Study
from experiments.study.twins import Twin
from ode.errors import quoted
from ode.scenario.scenario import tables_of

Hazards = dict[tuple[str, str], pd.DataFrame]


def against_even_hazard(study: Study, cases: Mapping[str, Mapping[str, Twin]]) -> Hazards:
    """Draw the infections over those that the study's scenario would give with the same numbers, by day.

    `cases` has a panel for each of its keys. Each case's spans of days are returned, by panel and case.
    """
    even, spans = study.scenario, Hazards()
    if tables_of(even).structure or even.places or not contact_flows(even):
        return spans
    figure, plots = panels(
        "How many are infected, for each one that even mixing would infect?", len(cases), 2, 3.2
    )
    for plot, (panel, twins) in zip(plots, cases.items(), strict=True):
        for colour, (name, twin) in zip(PALETTE, twins.items(), strict=False):
            daily = check_flows(even, twin.runs).daily
            daily = daily[daily["flow"] == contact_flows(even)[0]]
            if daily["expected"].sum() > 0:  # or the runs cannot be judged by that scenario
                spans[panel, name] = by_span(daily)
                draw_ratio(plot, spans[panel, name], colour, name)
        plot.axhline(1, color="black", linestyle="--", linewidth=1, label="Even mixing")
        plot.set_ylim(0, 1.4 * plot.get_ylim()[1])
        plot.legend(fontsize=8, frameon=False, loc="upper right", ncols=2)
        label(plot, panel, y="Infections ÷ even mixing's")
    if spans:
        study.text(
            f"Each run's moves by the flow {quoted(contact_flows(even)[0])} are set against the evenly mixed "
            "hazard, for the numbers that it had at that moment. Above 1, those at risk meet more sources "
            "than even mixing would have them meet; below 1, fewer, or they are harder to infect. Each step "
            "pools enough days for a ratio, so the last is long."
        )
        study.figure("hazard", figure)
        named = {f"{panel}: {name}": table for (panel, name), table in spans.items()}
        study.folder.csv("hazard.csv", pd.concat(named, names=["case", None]).reset_index("case"))
    return spans
