"""What all figures share: colours, axes, legends, fonts, and their layout for a screen or a phone."""

import functools
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter

import ode
from ode.errors import quoted, warn

# Okabe and Ito's colour-blind-safe set, then some of Paul Tol's.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#882255", "#999933")
_USUAL = {"S": 0, "I": 1, "I1": 1, "R": 2, "R2": 2, "R1": 3, "E": 4, "I2": 4, "V": 5, "D": 6, "R3": 6}
_LEGEND_LETTERS = 36  # to a line
Z90 = 1.6448536269514722
# On a phone:
_WIDTH, _PANEL, _MAP, _LINE = 4.4, 2.5, 3.3, 0.22  # inches
_LETTERS = 42  # to a line of the title
_MOST_PANELS = 12


def colours(scenario: ode.Scenario) -> dict[str, str]:
    """Return each variable's colour. The usual names keep theirs in every model; a flow has its target's."""
    taken = {_USUAL[name] for name in scenario.compartments if name in _USUAL}
    free = [i for i in range(len(PALETTE)) if i not in taken]
    names = (*scenario.compartments, *scenario.environment)
    others = [name for name in names if name not in _USUAL]
    slots = _USUAL | {name: free[i % len(free)] for i, name in enumerate(others)}
    by_name = {name: PALETTE[slots[name]] for name in names}
    by_flow = {flow.name: by_name[flow.target or flow.source or ""] for flow in scenario.flows}
    return by_name | by_flow | {migration.name: PALETTE[_USUAL["D"]] for migration in scenario.moves}


def text(words: object, width: int = 0) -> str:
    """Return words that Matplotlib will show as they are, wrapped if a width is given."""
    return (textwrap.fill(str(words), width) if width else str(words)).replace("$", r"\$")


def panels(title: str, count: int = 1, columns: int = 3, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """Return a figure under a title that states its question, and its axes."""
    columns = min(columns, count)
    rows, width = math.ceil(count / columns), max(7.5, 3.8 * columns)
    figure = Figure(figsize=(width, 0.9 + height * rows), layout="constrained")
    figure.suptitle(text(title, int(10.5 * width)), fontsize=12, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for plot in axes:
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(color="#eeeeee")
        plot.set_axisbelow(True)
    return figure, axes


def label(plot: Axes, title: str = "", x: str = "Day", y: str = "People") -> None:
    """Name a panel and its axes. Large numbers of people are written 20k, 3M and so on."""
    plot.set(xlabel=text(x), ylabel=text(y))
    plot.set_title(text(title, 42), fontsize=10.5)
    of_people = y.startswith(("People", "Hosts", "Vectors"))
    if of_people and plot.get_yscale() == "linear" and np.abs(plot.get_ylim()).max() >= 1000:
        plot.yaxis.set_major_formatter(in_thousands)


def in_thousands(value: float, _position: float | None = None) -> str:
    """Return a tick's label for a number of people, such as 20k or 3M."""
    words = f"{value:g}" if abs(value) < 1000 else EngFormatter(sep="")(value)
    return words.replace("G", "bn").replace("T", "tn").replace("-", "−")


def date_axis(plot: Axes) -> None:
    """Label the x axis with dates that do not collide."""
    plot.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    plot.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _legend_entries(plots: Sequence[Axes]) -> dict[str, Any]:
    """Return each label in these panels, with the first thing that has it."""
    entries: dict[str, Any] = {}
    for plot in plots:
        for handle, name in zip(*plot.get_legend_handles_labels(), strict=True):
            entries.setdefault(name, handle)
    return entries


def with_legend(figure: Figure, plots: Sequence[Axes] | None = None) -> Figure:
    """Give the figure one legend below its panels, with each of their labels once, and return it."""
    entries = _legend_entries(plots or figure.axes)
    names = [textwrap.fill(name, _LEGEND_LETTERS) for name in entries]
    inches = 1.25 if max(map(len, entries)) < 14 else 2.2
    for columns in range(min(len(names), 6, int(figure.get_figwidth() / inches)), 0, -1):
        legend = figure.legend(
            entries.values(), names, loc="outside lower center", ncols=columns, frameon=False
        )
        with _quiet_about_letters():
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                break
        legend.remove()
    return figure


def draw_band(
    plot: Axes, x: Any, low: Any, high: Any, colour: str, alpha: float = 0.25, name: str = ""
) -> None:
    """Shade the space between two curves."""
    plot.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, label=name)


def draw_runs(
    plot: Axes, result: ode.Result, variable: str, colour: str, name: str = "", scale: float = 1
) -> None:
    """Draw an ODE as a dashed line, and an ensemble as a solid line in its 90% band."""
    mean = result.mean[variable] * scale
    if result.engine == "ode":
        plot.plot(mean, "--", color=colour, linewidth=1.0, label=text(name), zorder=3)
        return
    if result.replicates > 1:
        rows = result.summary[lambda table: table["variable"] == variable]
        draw_band(plot, rows["day"], rows["q05"] * scale, rows["q95"] * scale, colour)
    plot.plot(mean, color=colour, linewidth=2.4, label=text(name))


@functools.cache
def _letters_of(file: str) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # as for a font of coloured pictures, which cannot be drawn
        return frozenset(map(chr, font_manager.get_font(file).get_charmap()))
    return frozenset()


@functools.cache
def _installed() -> list[str]:
    """Return the machine's fonts, with the plain ones first, as their names are the shortest."""
    return sorted(font_manager.findSystemFonts(), key=lambda file: (len(file), file))


@functools.cache
def _family_of(file: str) -> str:
    font_manager.fontManager.addfont(file)  # its own list misses what was installed since it was made
    return font_manager.get_font(file).family_name


def find_fonts(figure: Figure) -> None:
    """Let each text, such as a Japanese label, fall back on installed fonts that have its letters."""
    unreadable = []
    for text in (each for each in figure.findobj(Text) if not each.get_text().isascii()):
        own = _letters_of(font_manager.findfont(text.get_fontproperties()))
        lacking = set(filter(str.isprintable, text.get_text())) - own
        for file in _installed() if lacking else ():
            if lacking and lacking & _letters_of(file):
                lacking -= _letters_of(file)
                text.set_fontweight("normal")  # as many such fonts have no bold
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), _family_of(file)])))
        unreadable += sorted(lacking)
    if unreadable:
        warn(
            "missing-font",
            f"no installed font has the letter {quoted(unreadable[0])}, so figures show boxes for it and its "
            "like. Install a font for that script, such as one of the Noto family.",
        )


@contextmanager
def _quiet_about_letters() -> Iterator[None]:
    """Matplotlib warns of each letter that its font lacks, where `find_fonts` says it once."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support")
        yield


def png(figure: Figure, dpi: int = 110) -> bytes:
    """Return a figure as a PNG."""
    buffer = io.BytesIO()
    find_fonts(figure)
    with _quiet_about_letters():
        figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def _lines_of_labels(plot: Axes) -> int:
    """Return the height of a panel's y labels. A bar chart has one for each bar, and they may be wrapped."""
    lines = [each.get_text().count("\n") + 1 for each in plot.get_yticklabels()]
    return len(lines) * max(lines, default=0)


def narrow_png(figure: Figure) -> bytes | None:
    """Draw a figure for a phone, with its panels in one column; unless they are too many, or do not fit."""
    slots = {plot: slot for plot in figure.axes if (slot := plot.get_subplotspec())}
    if len(slots) > _MOST_PANELS:
        return None
    column = figure.add_gridspec(len(slots), 1)
    labels = max(map(_lines_of_labels, slots))
    for row, plot in enumerate(slots):
        plot.set_subplotspec(column[row])
        plot.tick_params(labelleft=True)
    for bar in (plot for plot in figure.axes if plot not in slots):
        bar.set_position((0.8, 0.4, 0.03, 0.2))  # a colour bar's old place would leave no room for the rest
        bar.set_in_layout(True)
    title = textwrap.wrap(figure.get_suptitle(), _LETTERS)
    figure.suptitle("\n".join(title), fontsize=11, fontweight="bold")
    lines = len(title)
    for legend in list(figure.legends):
        names = [each.get_text() for each in legend.get_texts()]
        columns = 2 if max(map(len, names)) <= _LETTERS // 2 else 1
        legend.remove()
        # A legend's own copy of an error bar lacks its marker.
        handles = map(_legend_entries(figure.axes).get, names, legend.legend_handles)
        figure.legend(list(handles), names, loc="outside lower center", ncols=columns, frameon=False)
        lines += len(names) // columns + 1
    has_map = any(plot.get_aspect() != "auto" for plot in slots)
    height = max(_MAP if has_map else _PANEL, 0.7 + _LINE * labels)
    figure.set_size_inches(_WIDTH, len(slots) * height + _LINE * lines)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "constrained_layout not applied")
        try:
            if len(figure.axes) > len(slots):  # with colour bars, one pass leaves labels cut off
                png(figure, 30)
            return png(figure, 130)
        except UserWarning:
            return None
