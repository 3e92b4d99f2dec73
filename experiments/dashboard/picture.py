"""The page's figure. It is drawn once for a run, and each frame draws only what changes."""

import io
import textwrap
import threading

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from experiments.dashboard.live import Live
from experiments.dashboard.panels import classes, curves, rows_of_panels
from experiments.report.style import find_fonts, panels, with_legend

_DPI = 100
_DRAWING = threading.Lock()  # Matplotlib is not safe across the pages' threads


class Picture:
    """The curves over the ODE, with the agents beside them; and below, results by class, place and group.

    If it is `narrow`, as for a phone, each panel has a row of its own.
    """

    def __init__(self, live: Live, narrow: bool = False) -> None:
        self._live, rows = live, rows_of_panels(live)
        parts = [part for row in rows for part in row]
        self._figure, plots = panels(live.ode_baseline.question, len(parts))
        if narrow:
            rows = [[part] for part in parts]
            self._figure.suptitle(textwrap.fill(self._figure.get_suptitle(), 42), size=11, weight="bold")
            self._figure.set_size_inches(4.4, 1.6 + 2.9 * len(rows))
        else:
            self._figure.set_size_inches(9, 5.2 if len(rows) == 1 else 7.6)
        heights = None if narrow else (3, 1.7)[: len(rows)]
        layout = self._figure.add_gridspec(len(rows), 1, height_ratios=heights)
        grids = [layout[index].subgridspec(1, len(row)) for index, row in enumerate(rows)]
        slots = [grid[column] for grid in grids for column in range(grid.ncols)]
        for plot, slot in zip(plots, slots, strict=True):
            plot.set_subplotspec(slot)
        self._figure.set_dpi(_DPI)
        self._canvas = FigureCanvasAgg(self._figure)
        self._scales: list[object] = []
        with _DRAWING:
            self._updates = [part(plot, live) for part, plot in zip(parts, plots, strict=True)]
            keyed = [plot for part, plot in zip(parts, plots, strict=True) if part in (curves, classes)]
            with_legend(self._figure, keyed)
            find_fonts(self._figure)

    def frame(self) -> bytes:
        """Return a PNG of the days that are finished, and of the agents as they are now."""
        now = self._live.snapshot()
        with _DRAWING:
            changing = [artist for update in self._updates for artist in update(now)]
            scales: list[object] = [(plot.get_ylim(), plot.get_title()) for plot in self._figure.axes]
            if scales != self._scales:
                for artist in changing:
                    artist.set_animated(True)
                self._canvas.draw()
                self._backdrop, self._scales = self._canvas.copy_from_bbox(self._figure.bbox), scales
            self._canvas.restore_region(self._backdrop)
            for artist in changing:
                self._figure.draw_artist(artist)
            image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        image.save(buffer := io.BytesIO(), "png", compress_level=1)
        return buffer.getvalue()
