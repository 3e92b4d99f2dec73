"""Panels of results. Each function draws what is fixed, and returns what brings the rest up to date.

A panel is told how to read its values from a `Record`, and so shows the agents, the ODE and the ghost alike.
"""

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from abm.comparison.outbreaks import infected, infections, people
from experiments.dashboard.live import Snapshot
from experiments.dashboard.record import Record
from experiments.dashboard.runs import Run
from experiments.report.figures import per_hundred
from experiments.report.geography import draw_places, grid_of, has_geography
from experiments.report.maps import outlining, place_shares
from experiments.report.style import PALETTE, Z90, colours, draw_band, label, text
from ode.arrays import Floats
from ode.scenario.scenario import tables_of
from ode.schema.formulas import label_of

Update = Callable[[Snapshot], Sequence[Artist]]  # returns what to draw again
Reader = Callable[[Record], Floats]  # returns values by day, and by line or bar
MARKERS = "o^sDvP*X<>"  # by class
_PART_COLOURS = ("#332288", "#AA4499", "#88AA22", "#661100", "#44AA99", "#6699CC")  # no compartment's
_FAINT = 0.25
_MOST_LABELS = 20
_HEADROOM = 1.4  # a new scale costs a whole redraw, so it should last


def entry(name: str) -> str:
    """Return a name for a legend, which would otherwise leave out one that starts with _."""
    return text(f"\u200b{name}")


def compartments(plot: Axes, run: Run, of_cases: bool) -> Update:
    """Draw the infected compartments with their sum, or else the others, each in the ODE's band."""
    scenario, baseline = run.live.setting, run.live.ode_baseline
    each = np.eye(len(scenario.compartments))
    columns = np.flatnonzero(infected(scenario, each) == of_cases)
    names = [scenario.compartments[column] for column in columns]
    lines = [(label_of(scenario, name), colours(scenario)[name]) for name in names]
    weights = each[:, columns]
    if of_cases and len(columns) > 1:
        lines.append(("All infected", "black"))
        weights = np.column_stack([weights, weights.sum(axis=1)])
    update = _lines(plot, run, lines, lambda record: record.totals[:, : len(each)] @ weights)
    is_host, expected = people(scenario, each), baseline.record.totals[:, : len(each)]
    if (spread := baseline.theory.noise_sd) is not None:
        for column, name in zip(columns, names, strict=True):
            population = expected[:, is_host == is_host[column]].sum(axis=1)  # of hosts, or of vectors
            low, high = ((expected[:, column] + z * spread[name]).clip(0, population) for z in (-Z90, Z90))
            draw_band(plot, low.index, low, high, colours(scenario)[name], 0.15, "Predicted 90% band")
    unit = "People" if is_host[columns].all() else "Hosts and vectors"
    label(plot, "How many are infected?" if of_cases else "Where is everyone else?", y=unit)
    return update


def classes(plot: Axes, run: Run, outcome: str) -> Update:
    """Draw one of the outcomes of `per_hundred`, for each class."""
    lines = list(zip(run.live.ode_baseline.names, cycle(_PART_COLOURS)))
    label(plot, f"{outcome}, by class", y="For each 100 of the class")
    return _lines(plot, run, lines, lambda x: per_hundred(x.scenario, x.parts["class"])[outcome], MARKERS)


def groups(plot: Axes, run: Run, outcome: str) -> Update:
    """Draw the same for each group. One that starts empty has no share."""
    scenario = run.live.setting
    sizes = people(scenario, run.live.ode_baseline.record.parts["group"][0])
    names = zip(tables_of(scenario).strata.groups, sizes, strict=True)
    label(plot, f"{outcome}, by group", "", "For each 100 there on day 0")
    bars = [(name if size else f"(empty) {name}", PALETTE[5]) for name, size in names]
    return _bars(plot, run, bars, lambda x: per_hundred(x.scenario, x.parts["group"])[outcome])


def layers(plot: Axes, run: Run) -> Update:
    """Draw the infections that each layer has passed on."""
    lines = list(zip((layer.name for layer in run.live.setting.layers), cycle(_PART_COLOURS)))
    update = _lines(plot, run, lines, lambda x: infections(x.scenario, x.parts["layer"]).cumsum(axis=0))
    label(plot, "Infections so far, by layer")
    return update


def places(plot: Axes, run: Run) -> Update:
    """Draw the share of each place's residents who are infected now, as a map or as bars."""
    scenario, unit = run.live.setting, "% of residents"
    strata = tables_of(scenario).strata

    def shares(record: Record, days: slice = slice(None)) -> Floats:
        return 100 * place_shares(record.scenario, record.parts["place"][days])[1]

    if not has_geography(scenario):
        hot = strata.density > 1
        label(plot, "Infected now, by place" + " (hot spots in orange)" * bool(hot.any()), "", unit)
        fills = [PALETTE[int(is_hot)] for is_hot in hot]
        return _bars(plot, run, list(zip(strata.places, fills, strict=True)), shares)
    top = min(_top(run, shares), 100)
    drawn = draw_places(plot, scenario, np.zeros(len(strata.places)), unit, vmin=0, vmax=top)
    plot.set_title(f"Infected now, by place{outlining(grid_of(scenario))}", fontsize=10.5)

    def update(now: Snapshot) -> Sequence[Artist]:
        drawn.set_array(today := shares(now.record, slice(-1, None))[0])
        if today.max() > drawn.get_clim()[1]:
            drawn.set_clim(0, min(_HEADROOM * today.max(), 100))
        return [drawn, *plot.patches, *plot.texts]

    return update


def _lines(
    plot: Axes, run: Run, named: list[tuple[str, str]], read: Reader, markers: Sequence[str] = ("",)
) -> Update:
    """Draw a line for each name and colour, with the ODE's dashes over it and the ghost under it."""
    baseline, lines, dashes = run.live.ode_baseline, [], []
    expected = read(baseline.record)
    for (name, colour), marker in zip(named, cycle(markers)):
        lines += plot.plot([], color=colour, linewidth=2.2, marker=marker, markevery=[-1], label=entry(name))
    shades = [colour for _, colour in named]
    for values, colour in zip(expected.T, shades if expected.shape[1] == len(named) else ["k"], strict=True):
        dashes += plot.plot(values, "--", color=colour, linewidth=1)
    plot.plot([], "--", color="black", linewidth=1, label=baseline.label)
    if run.ghost:
        for values, colour in zip(read(run.ghost.record).T, shades, strict=True):
            plot.plot(values, color=colour, linewidth=2.2, alpha=_FAINT, zorder=1)
        plot.plot([], color="black", linewidth=2.2, alpha=_FAINT, label=f"Run {run.ghost.number}")
    plot.set(xlim=(0, run.live.setting.days), ylim=(0, _top(run, read)))

    def update(now: Snapshot) -> Sequence[Artist]:
        values = read(now.record)
        for line, own in zip(lines, values.T, strict=True):
            line.set_data(np.arange(len(own)), own)
        _make_room(plot, values)
        return [*lines, *dashes]

    return update


def _bars(plot: Axes, run: Run, named: list[tuple[str, str]], read: Reader) -> Update:
    """Draw a bar for each name and colour, with marks for the ODE and the ghost on the same day."""
    baseline, spots = run.live.ode_baseline, range(len(named))
    size = 5 if len(named) <= _MOST_LABELS else 2
    bars = plot.bar(spots, 0, color=[colour for _, colour in named], label="Agents")
    (diamonds,) = plot.plot([], "kD", markersize=size, label=baseline.label)
    marks = {diamonds: read(baseline.record)}
    if run.ghost:
        (discs,) = plot.plot([], "ko", alpha=_FAINT, markersize=2 * size, label=f"Run {run.ghost.number}")
        marks[discs] = read(run.ghost.record)
    marked = spots[:: 1 + len(named) // _MOST_LABELS]
    plot.set_xticks(marked, [text(named[spot][0][:20]) for spot in marked], rotation=90 * (len(named) > 4))
    plot.set(xlim=(-0.6, len(named) - 0.4), ylim=(0, _top(run, read)))

    def update(now: Snapshot) -> Sequence[Artist]:
        for bar, height in zip(bars, heights := read(now.record)[-1], strict=True):
            bar.set_height(height)
        for line, values in marks.items():
            line.set_data((spots, values[now.record.day]) if now.record.day < len(values) else ([], []))
        _make_room(plot, heights)
        return [*bars, *marks]

    return update


def _top(run: Run, read: Reader) -> float:
    """Return the top of a scale that holds the ODE and the ghost."""
    records = [run.live.ode_baseline.record, *([run.ghost.record] if run.ghost else [])]
    return 1.2 * float(max(np.nan_to_num(read(record)).max() for record in records)) or 1


def _make_room(plot: Axes, values: Floats) -> None:
    if (highest := np.nan_to_num(values).max()) > plot.get_ylim()[1]:
        plot.set_ylim(0, _HEADROOM * highest)
