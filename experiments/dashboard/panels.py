"""The panels of results. Each function draws what is fixed, and returns what brings the rest up to date."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.dashboard.live import Live, Snapshot
from experiments.report.figures import ode_by_class, per_hundred
from experiments.report.maps import draw_map, grid_of, outlining, place_shares
from experiments.report.style import PALETTE, Z90, colours, draw_band, draw_runs, label, text
from ode.arrays import Floats
from ode.results.result import part_means
from ode.scenario.scenario import tables_of
from ode.schema.labels import label_of

Update = Callable[[Snapshot], Sequence[Artist]]  # returns what to draw again
MARKERS = "o^sDvP*X<>"  # by class
_CLASS_COLOURS = ("#332288", "#AA4499", "#88AA22", "#661100", "#44AA99", "#6699CC")  # no compartment's
_MOST_LABELS = 25
_HEADROOM = 1.4  # a new scale costs a whole redraw, so it should last


def curves(plot: Axes, live: Live) -> Update:
    """Draw the compartments over the ODE and its band."""
    scenario, baseline, lines = live.setting, live.ode_baseline, []
    for name in scenario.compartments:
        entry = text(f"\u200b{label_of(scenario, name)}")
        lines += plot.plot([], color=colours(scenario)[name], linewidth=2.2, label=entry)
    for name in scenario.compartments:
        draw_runs(plot, baseline.curves, name, "black", baseline.label)
        if (spread := baseline.theory.noise_sd) is not None:
            low, high = (baseline.curves.mean[name] + z * spread[name] for z in (-Z90, Z90))
            draw_band(plot, low.index, low, high, colours(scenario)[name], 0.18, "Predicted 90% band")
    dashes = plot.lines[len(lines) :]
    top = baseline.curves.mean[list(scenario.compartments)].max(axis=None)
    plot.set(xlim=(0, scenario.days), ylim=(0, 1.05 * max(top, scenario.population)))
    label(plot, y="Hosts and vectors" if tables_of(scenario).roles.has_vectors else "People")
    return _lines(plot, lines, dashes, lambda now: now.record[..., : len(lines)].sum(axis=(1, 2)))


def classes(plot: Axes, live: Live) -> Update:
    """Draw each class's infections so far, over the classes' ODE or else the plain one."""
    scenario, baseline, lines = live.setting, live.ode_baseline, []

    def so_far(by_class: Floats) -> Floats:
        return per_hundred(scenario, by_class)["Infections so far"]

    styles = zip(baseline.names, itertools.cycle(_CLASS_COLOURS), itertools.cycle(MARKERS))
    for name, colour, marker in styles:
        entry = text(f"\u200b{name[:24]} (class)")
        lines += plot.plot([], color=colour, linewidth=2.2, marker=marker, markevery=[-1], label=entry)
    if baseline.has_classes:
        expected = so_far(ode_by_class(baseline.curves, len(lines)))
    else:
        expected = so_far(baseline.curves.mean.to_numpy()[:, None])
    dashes = plot.plot(expected, "--", color="black", linewidth=1)
    if baseline.has_classes:
        for dashed, line in zip(dashes, lines, strict=True):
            dashed.set_color(line.get_color())
    plot.set(xlim=(0, scenario.days), ylim=(0, max(1.15 * np.nan_to_num(expected).max(), 1)))
    label(plot, "Infections so far, by class", y="For each 100 of the class")
    return _lines(plot, lines, dashes, lambda now: so_far(now.by_class))


def places(plot: Axes, live: Live) -> Update:
    """Draw the share infected in each place, as a map or as bars."""
    scenario, unit = live.setting, "% of residents infected"
    strata, grid = tables_of(scenario).strata, grid_of(scenario)
    top = 120 * place_shares(scenario, part_means(live.ode_baseline.curves, "place"))[1].max() or 1

    def infected(record: Floats) -> Floats:
        """Count today's residents, since agents can move house."""
        return np.asarray(100 * place_shares(scenario, record[-1:].sum(axis=1))[1][0])

    if grid is None:
        label(plot, "Places" + ", with hot spots in orange" * bool((strata.density > 1).any()), "", unit)
        return _bars(plot, strata.places, [PALETTE[int(hot)] for hot in strata.density > 1], top, infected)
    image = draw_map(plot, grid, np.zeros(len(strata.places)), unit, vmin=0, vmax=min(top, 100))
    label(plot, f"The map{outlining(grid)}", "Column", "Row")

    def update(now: Snapshot) -> Sequence[Artist]:
        image.set_data(shares := infected(now.record).reshape(grid.rows, grid.columns))
        if shares.max() > image.get_clim()[1]:
            image.set_clim(0, min(_HEADROOM * shares.max(), 100))
        return [image, *plot.patches]

    return update


def groups(plot: Axes, live: Live) -> Update:
    """Draw the dead, or else the last compartment, in each group."""
    scenario, names = live.setting, tables_of(live.setting).strata.groups
    shown = scenario.dead or scenario.compartments[-1:]
    columns = [scenario.compartments.index(name) for name in shown]
    final = live.ode_baseline.by_group()[-1][:, columns].sum(axis=1)
    plot.plot(final, "D", color="black", markersize=4, label="ODE, on the last day")
    plot.legend(frameon=False, loc="upper left")
    label(plot, "Deaths by group" if scenario.dead else f"{label_of(scenario, shown[0])}, by group", "")
    top = 1.3 * final.max() + 4 * np.sqrt(final.max()) + 2  # room for chance
    return _bars(plot, names, [PALETTE[5]], top, lambda record: record[-1][..., columns].sum(axis=(1, 2)))


def _lines(
    plot: Axes, lines: list[Line2D], dashes: Sequence[Artist], read: Callable[[Snapshot], Floats]
) -> Update:
    """Return what gives each line its column of the values by day, under the ODE's dashes."""

    def update(now: Snapshot) -> Sequence[Artist]:
        values = read(now)
        for line, own in zip(lines, values.T, strict=True):
            line.set_data(np.arange(len(own)), own)
        _make_room(plot, values)
        return [*lines, *dashes]

    return update


def _bars(
    plot: Axes, names: tuple[str, ...], fills: list[str], top: float, read: Callable[[Floats], Floats]
) -> Update:
    bars = plot.bar(range(len(names)), 0, color=fills)
    marked = range(0, len(names), 1 + len(names) // _MOST_LABELS)
    plot.set_xticks(marked, [text(names[index][:20]) for index in marked], rotation=90 * (len(names) > 3))
    plot.set_ylim(0, top)

    def update(now: Snapshot) -> Sequence[Artist]:
        for bar, height in zip(bars, heights := read(now.record), strict=True):
            bar.set_height(height)
        _make_room(plot, heights)
        return [*bars, *plot.lines]

    return update


def _make_room(plot: Axes, values: Floats) -> None:
    if (highest := np.nan_to_num(values).max()) > plot.get_ylim()[1]:
        plot.set_ylim(0, _HEADROOM * highest)
