"""Panels that show the agents themselves, as dots: in the cells of a grid, or with their contacts."""

import math
from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from abm.contacts.layers import will_change
from experiments.dashboard.edges import MOST_EDGES
from experiments.dashboard.live import Live, Snapshot
from experiments.dashboard.panels import MARKERS, Update, entry
from experiments.report.geography import outline_hot_spots
from experiments.report.style import colours, label
from ode.arrays import Array, Bools, Floats
from ode.errors import Note
from ode.scenario.scenario import tables_of
from ode.schema.formulas import label_of
from ode.schema.parts import Grid

MOST_DOTS = 2000
MOST_NODES = 500
_MOST_RULED = 40  # rows or columns of a grid, beyond which its lines would hide the dots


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
            MARKERS[number % len(MARKERS)],
            color=colours(scenario)[scenario.compartments[compartment]],
            markersize=size,
            markeredgewidth=0,
            label="" if number else entry(label_of(scenario, scenario.compartments[compartment])),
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
