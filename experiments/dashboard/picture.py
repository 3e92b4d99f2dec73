"""The page's figure. It is drawn once for a run, and each frame draws only what moves."""

import io
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from experiments.dashboard.live import Live
from experiments.report.figures import Z90
from experiments.report.maps import draw_map, grid_shape, place_shares
from experiments.report.style import PALETTE, colours, draw_runs, label, legend_below, panels, text
from ode.arrays import Floats
from ode.results.result import part_means
from ode.scenario.scenario import tables_of

# Takes the finished days, by day, group, place and variable, and returns what to draw again.
Update = Callable[[Floats], Sequence[Artist]]
_DPI = 100
_DRAWING = threading.Lock()  # Matplotlib is not safe across the pages' threads
_MOST_LABELS = 25


class Picture:
    """The curves over the ODE, the places if there are any, and the dead by group."""

    def __init__(self, live: Live) -> None:
        self._live, scenario = live, live.setting
        parts = [
            self._curves,
            *[self._places] * bool(scenario.places),
            *[self._groups] * bool(scenario.groups),
        ]
        self._figure, plots = panels("Do the agents follow their ODE?", len(parts))
        self._figure.set_size_inches(9, 5.2 if len(parts) == 1 else 7.2)
        if len(parts) > 1:
            layout = self._figure.add_gridspec(2, len(parts) - 1, height_ratios=(3, 2))
            for index, plot in enumerate(plots):
                plot.set_subplotspec(layout[1, index - 1] if index else layout[0, :])
        self._figure.set_dpi(_DPI)
        self._canvas = FigureCanvasAgg(self._figure)
        with _DRAWING:
            self._updates = [part(plot) for part, plot in zip(parts, plots, strict=True)]
            legend_below(self._figure, plots[:1])
            for artist in self._moving():
                artist.set_animated(True)
            self._canvas.draw()
            self._backdrop = self._canvas.copy_from_bbox(self._figure.bbox)

    def frame(self) -> bytes:
        """Return a PNG of the days that are finished."""
        with _DRAWING:
            self._canvas.restore_region(self._backdrop)
            for artist in self._moving():
                self._figure.draw_artist(artist)
            image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        image.save(buffer := io.BytesIO(), "png", compress_level=1)
        return buffer.getvalue()

    def _moving(self) -> list[Artist]:
        record = self._live.so_far()
        record = record.reshape(len(record), *tables_of(self._live.setting).strata.shape, -1)
        return [artist for update in self._updates for artist in update(record)]

    def _curves(self, plot: Axes) -> Update:
        live, lines = self._live, []
        for name in live.setting.compartments:
            lines += plot.plot(
                [], color=colours(live.setting)[name], linewidth=2.2, label=text(f"\u200b{name}")
            )
        for name in live.setting.compartments:
            draw_runs(plot, live.curves, name, "black", "ODE")
            if (spread := live.theory.noise_sd) is not None:
                low, high = (live.curves.mean[name] + z * spread[name] for z in (-Z90, Z90))
                shade: dict[str, Any] = {"color": colours(live.setting)[name], "alpha": 0.18, "linewidth": 0}
                plot.fill_between(low.index, low, high, label="Predicted 90% band", **shade)
        dashes = plot.lines[len(lines) :]
        top = live.curves.mean[list(live.setting.compartments)].max(axis=None)
        plot.set(xlim=(0, live.setting.days), ylim=(0, 1.05 * max(top, live.setting.population)))
        label(plot)

        def update(record: Floats) -> Sequence[Artist]:
            for line, people in zip(lines, record.sum(axis=(1, 2)).T, strict=False):
                line.set_data(np.arange(len(people)), people)
            return [*lines, *dashes]

        return update

    def _places(self, plot: Axes) -> Update:
        scenario, unit = self._live.setting, "% of residents infected"
        strata, shape = tables_of(scenario).strata, grid_shape(scenario)
        top = 120 * place_shares(scenario, part_means(self._live.curves, "place"))[1].max() or 1

        def infected(record: Floats) -> Floats:
            return np.asarray(100 * place_shares(scenario, record[[0, -1]].sum(axis=1))[1][-1])

        if shape is None:
            label(plot, "Places, with hot spots in orange", "", unit)
            return _bars(
                plot, strata.places, [PALETTE[int(hot)] for hot in strata.density > 1], top, infected
            )
        image = draw_map(plot, scenario, np.zeros(shape), unit, vmin=0, vmax=top)
        label(plot, "The map, with hot spots outlined", "Column", "Row")

        def update(record: Floats) -> Sequence[Artist]:
            image.set_data(infected(record).reshape(shape))
            return [image, *plot.patches]

        return update

    def _groups(self, plot: Axes) -> Update:
        scenario, groups = self._live.setting, tables_of(self._live.setting).strata.groups
        shown = scenario.dead or scenario.compartments[-1:]
        columns = [scenario.compartments.index(name) for name in shown]
        final = part_means(self._live.curves, "group")[-1][:, columns].sum(axis=1)
        plot.plot(final, "D", color="black", markersize=4, label="ODE, on the last day")
        plot.legend(frameon=False, loc="upper left")
        label(plot, "Deaths by group" if scenario.dead else f"{shown[0]} by group", "")
        top = 1.3 * final.max() + 4 * np.sqrt(final.max()) + 2  # room for chance
        return _bars(
            plot, groups, [PALETTE[5]], top, lambda record: record[-1][..., columns].sum(axis=(1, 2))
        )


def _bars(
    plot: Axes, names: tuple[str, ...], fills: list[str], top: float, read: Callable[[Floats], Floats]
) -> Update:
    bars = plot.bar(range(len(names)), 0, color=fills)
    marked = range(0, len(names), 1 + len(names) // _MOST_LABELS)
    plot.set_xticks(marked, [text(names[index][:20]) for index in marked], rotation=90 * (len(names) > 3))
    plot.set_ylim(0, top)

    def update(record: Floats) -> Sequence[Artist]:
        for bar, height in zip(bars, read(record), strict=True):
            bar.set_height(height)
        return [*bars, *plot.lines]

    return update
