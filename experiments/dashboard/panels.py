"""The figure's panels. Each function draws what is fixed, and returns what brings the rest up to date."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from abm.contacts.layers import will_change
from experiments.dashboard.edges import MOST_EDGES
from experiments.dashboard.live import Live, Snapshot
from experiments.report.figures import by_group_and_class, per_hundred
from experiments.report.maps import draw_map, grid_of, outline_hot_spots, outlining, place_shares
from experiments.report.style import PALETTE, Z90, colours, draw_band, draw_runs, label, text
from ode.arrays import Array, Bools, Floats
from ode.errors import Note
from ode.results.result import part_means
from ode.scenario.scenario import tables_of
from ode.schema.formulas import label_of
from ode.schema.parts import Grid

Update = Callable[[Snapshot], Sequence[Artist]]  # returns what to draw again
Panel = Callable[[Axes, Live], Update]
_MARKERS = "o^sDvP*X<>"  # by class
_CLASS_COLOURS = ("#332288", "#AA4499", "#88AA22", "#661100", "#44AA99", "#6699CC")  # no compartment's
_MOST_LABELS = 25
_HEADROOM = 1.4  # a new scale costs a whole redraw, so it should last
MOST_DOTS = 2000
MOST_NODES = 500
_MOST_RULED = 40  # rows or columns of a grid, beyond which its lines would hide the dots


def rows_of_panels(live: Live) -> list[list[Panel]]:
    """Return the panels that a run needs, in one row or two."""
    scenario = live.setting
    above: list[Panel] = [curves]
    if grid := grid_of(scenario):
        above.append(partial(on_grid, grid=grid))
    if tables_of(scenario).structure and not too_large(live):
        above.append(on_contacts)
    wanted = {classes: len(live.ode_baseline.names) > 1, places: scenario.places, groups: scenario.groups}
    below: list[Panel] = [part for part, needed in wanted.items() if needed]
    return [above, below] if below else [above]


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

    styles = zip(baseline.names, itertools.cycle(_CLASS_COLOURS), itertools.cycle(_MARKERS))
    for name, colour, marker in styles:
        entry = text(f"\u200b{name[:24]} (class)")
        lines += plot.plot([], color=colour, linewidth=2.2, marker=marker, markevery=[-1], label=entry)
    if baseline.has_classes:
        expected = so_far(by_group_and_class(baseline.curves, len(lines)).sum(axis=1))
        shades = [line.get_color() for line in lines]
    else:
        expected, shades = so_far(baseline.curves.mean.to_numpy()[:, None]), ["black"]
    dashes = [plot.plot(y, "--", color=x, linewidth=1)[0] for x, y in zip(shades, expected.T, strict=True)]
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


def on_grid(plot: Axes, live: Live, grid: Grid) -> Update:
    """Draw people in the cells where they live: a dot each, coloured by compartment and shaped by class.

    The sample is every so-many rows of the population, which are in a random order. So a person stays in it,
    and on one spot of their cell. If births take it to twice its limit, it is halved.
    """
    every = first = max(math.ceil(live.setting.population / MOST_DOTS), 1)
    draw = _dots(plot, live, live.setting.population // every)
    _rule(plot, grid)

    def update(now: Snapshot) -> Sequence[Artist]:
        nonlocal every
        while len(now.rows) > 2 * MOST_DOTS * every:
            every *= 2
        sampled = f"A sample of 1 agent in {every}, in their cells"
        title = "Every agent, in their cell" if every == 1 else sampled
        if title != plot.get_title():
            label(plot, title, "Column", "Row")
        chosen = now.rows % every == 0
        slots = now.rows[chosen] // first
        offsets = np.random.default_rng(0).uniform(-0.43, 0.43, (slots.max(initial=0) + 1, 2))[slots]
        row, column = np.divmod(now.place[chosen], grid.columns)
        return [*draw(now, chosen, np.column_stack([column, row]) + offsets), *plot.patches]

    return update


def _rule(plot: Axes, grid: Grid) -> None:
    plot.set(xlim=(-0.5, grid.columns - 0.5), ylim=(grid.rows - 0.5, -0.5))
    plot.grid(False)
    plot.spines[:].set_visible(True)
    for axis, size in ((plot.xaxis, grid.columns), (plot.yaxis, grid.rows)):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if size <= _MOST_RULED:
            axis.set_ticks(np.arange(1, size) - 0.5, minor=True)
            axis.grid(which="minor", color="#bbbbbb")
    plot.tick_params(which="minor", length=0)
    outline_hot_spots(plot, grid)


def too_large(live: Live) -> Note | None:
    """Say why people's contacts are not drawn, if they have some that are not."""
    tables, people, edges = tables_of(live.setting), live.setting.population, live.edge_count
    if not tables.structure or (people <= MOST_NODES and edges <= MOST_EDGES and not will_change(tables)):
        return None
    why = f"{people:,} people and {edges:,} edges pass the limits of {MOST_NODES:,} or {MOST_EDGES:,}"
    why = "they change during the run" if will_change(tables) else why
    return Note("contacts-not-drawn", f"The contacts in {tables.structure} are not drawn, as {why}.")


def on_contacts(plot: Axes, live: Live) -> Update:
    """Draw people and their edges of day 0. Whoever leaves takes their edges with them."""
    size, ends = live.setting.population, live.first_edges
    spots = _layout(size, ends)
    (edges,) = plot.plot([], color="#888888", linewidth=0.6, alpha=min(0.7, 18 / math.sqrt(len(ends) + 1)))
    draw = _dots(plot, live, size)
    plot.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
    plot.set_axis_off()
    label(plot, "Every agent, with their contacts", "", "")

    def update(now: Snapshot) -> Sequence[Artist]:
        pairs = spots[ends[np.isin(ends, now.rows).all(axis=1)]]
        edges.set_data(np.insert(pairs, 2, np.nan, axis=1).reshape(-1, 2).T)  # one line with gaps is quickest
        return [edges, *draw(now, now.rows < size, spots[now.rows[now.rows < size]])]

    return update


def _layout(size: int, ends: Array) -> Floats:
    """Return Fruchterman and Reingold's layout, spread evenly over the unit disc.

    Without the spreading, people with no contacts end up far out, and the rest are squeezed into the middle.
    """
    graph = nx.empty_graph(size)
    graph.add_edges_from(ends.tolist())
    x, y = np.array(list(nx.spring_layout(graph, seed=1).values())).T
    radius, angle = np.sqrt((np.hypot(x, y).argsort().argsort() + 0.5) / size), np.arctan2(y, x)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _dots(plot: Axes, live: Live, expected: int) -> Callable[[Snapshot, Bools, Floats], list[Artist]]:
    """Return what moves the dots of the chosen people to their spots. The infected are drawn last, on top."""
    scenario, tables = live.setting, tables_of(live.setting)
    size = float(np.clip(150 / math.sqrt(expected + 1), 3.5, 9))
    lines = {
        (compartment, number): plot.plot(
            [],
            _MARKERS[number % len(_MARKERS)],
            color=colours(scenario)[scenario.compartments[compartment]],
            markersize=size,
            markeredgewidth=0,
        )[0]
        for compartment in np.argsort(tables.roles.infected[tables.graph.entry], kind="stable").tolist()
        for number in range(len(live.ode_baseline.names) or 1)
    }

    def draw(now: Snapshot, chosen: Bools, spots: Floats) -> list[Artist]:
        compartments, classes = now.compartment[chosen], now.agent_class[chosen]
        for (compartment, number), line in lines.items():
            line.set_data(spots[(compartments == compartment) & (classes == number)].T)
        return list(lines.values())

    return draw
