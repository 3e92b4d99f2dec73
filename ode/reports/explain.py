"""A layout in words, for `epitwin data --explain`."""

from collections.abc import Iterable

import pandas as pd

from ode.errors import listed, quoted
from ode.reports.layout import Layout
from ode.reports.options import Options
from ode.reports.periods import DAY, as_dates, latest_spacing


def explained(
    layout: Layout, options: Options, rows: pd.DataFrame, undated: list[int], table: pd.DataFrame
) -> str:
    """Return a line each for the header, the time, the values, the regions and what was left out."""
    header, clock = layout.header, layout.clock

    def names(columns: Iterable[int | None]) -> str:
        return listed((header[i] or f"column {i + 1}" for i in columns if i is not None), 12)

    if layout.wide:
        where = (
            f"across the top, from {quoted(header[clock.columns[0]])} to {quoted(header[clock.columns[-1]])}"
        )
        read = f"line {listed(rows['line'].unique(), 8)}"
    else:
        where = f"under {names(clock.columns)}"
        read = "one case for each row" if layout.values is None else f"under {names([layout.values])}"
    several = [i for i in layout.labels if rows[i].nunique() > 1] if options.sum_regions else []
    regions = [f"rows of {listed(options.region)}"] * bool(options.region)
    regions += [f"added up over {names(several)}"] * bool(several)
    used = {layout.vintage, layout.year, *several}
    idle = [
        i
        for i in layout.others
        if i not in used and (i not in layout.labels or not (options.region or layout.wide))
    ]
    left_out = ["what is above the header"] * (layout.line > 1) + [f"the columns {names(idle)}"] * bool(idle)
    left_out += [f"line {listed(undated, 8)}, with no date"] * bool(undated)
    lasts, days = as_dates(table.index), table["days"].fillna(1).to_numpy(int)
    values, spacing = table["value"], latest_spacing(lasts, days)
    lines = {
        "Header": f"line {layout.line}",
        "Time": f"{clock.meaning(options)}, {where}" + f", from {options.year}" * bool(options.year),
        "Values": read + ", as running totals" * options.cumulative,
        "Regions": "; ".join(regions) or ("one row" if layout.wide else "all rows"),
        "Version": f"as known on {rows['known'].max():%Y-%m-%d}, by {names([layout.vintage])}"
        if "known" in rows
        else "",
        "Merged": f"an empty cell takes the one above it, under {names(layout.merged)}" * bool(layout.merged),
        "Left out": "; ".join(left_out) or "nothing",
        "Reports": f"{values.count():,}, lately one every {spacing}. They add up to {values.sum():,.10g}",
        "First": f"{lasts[0] - (days[0] - 1) * DAY} to {lasts[0]}",
        "Last": f"{lasts[-1] - (days[-1] - 1) * DAY} to {lasts[-1]}",
    }
    return "\n".join(f"{name + ':':<10}{words}" for name, words in lines.items() if words)
