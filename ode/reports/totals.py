"""A total among its parts, which a sum must not count on top of them."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ode.errors import InputError, quoted
from ode.files.labels import is_nation, is_total
from ode.files.sheet import plain
from ode.reports import headings

_ROUNDING = 0.02  # agencies' totals differ a little from their parts
_MOST_OVER_PARTS = 4  # a far larger row is more likely a city among villages
_MOST_LEVELS = 3  # of parts, such as states, counties and towns


def without_totals(
    rows: pd.DataFrame, labels: Sequence[int], header: list[str], named: Collection[int], notes: list[str]
) -> pd.DataFrame:
    """Return rows that count everyone once. `named` are the columns whose labels the user listed."""
    regions = rows.drop_duplicates(["region", *labels])
    lasting = [i for i in labels if regions.groupby("region")[i].nunique().max() == 1]
    doubts: list[str] = []
    for i in sorted(lasting, key=lambda i: not any(is_total(x) or is_nation(x) for x in rows[i].unique())):
        sizes = rows.groupby(i, observed=True, sort=False)["value"].sum()
        if len(sizes) > 1:
            label = next((text for text in sizes.index if is_total(text)), sizes.idxmax())
            nation = (
                is_nation(label)
                and sum(map(is_nation, sizes.index)) == 1
                and "countr" not in plain(header[i])
            )
            rows = _settled(rows, i, label, header[i], nation and i not in named, notes, doubts)
    if len(rows["region"].unique()) > 1:
        notes += doubts[:1] * (not named)
        mixed = [
            header[i] for i in lasting if headings.MEASURE.search(plain(header[i])) and rows[i].nunique() > 1
        ]
        notes += [
            f"the rows that were added up differ in {quoted(name)}, so they may not measure one thing."
            for name in mixed[:1]
        ]
    return rows


def _settled(
    rows: pd.DataFrame, column: int, label: str, name: str, nation: bool, notes: list[str], doubts: list[str]
) -> pd.DataFrame:
    """Return the rows without a double count of this label, or raise an error if that cannot be had."""
    own = rows[column] == label
    total, rest = (rows[part].groupby("date")["value"].sum(min_count=1).dropna() for part in (own, ~own))
    whole, parts = (each.to_numpy() for each in total.align(rest, join="inner"))
    called, shown = is_total(label), quoted(label) if label else f"the row with no {quoted(name)}"
    if not called and (
        rows["region"][own].nunique() >= rows["region"][~own].nunique() + nation or not whole.any()
    ):
        return rows
    levels = [
        k
        for k in range(1, _MOST_LEVELS + 1)
        if np.abs(k * whole - parts).sum() <= _ROUNDING * np.abs(parts).sum()
    ]
    exact = bool(levels) and np.allclose(levels[0] * whole, parts, rtol=1e-9)
    several = rows["region"][~own].nunique() > rows["region"][own].nunique()
    if levels and (called or (nation and several) or _no_coincidence(rows[~own], whole, exact, levels[0])):
        if levels[0] > 1 or (exact and rest.index.isin(total.index).all()):
            notes.append(f"{shown} is the total of the other rows, so it was read alone.")
            return rows[own]
        notes.append(f"{shown} is the total of the other rows, so it was left out of the sum.")
        return rows[~own]
    ways = f"--region {quoted(f'{name}={label}')}, or leave it out with --region {quoted(f'{name}!={label}')}"
    largest = len(whole) > 0 and (whole >= parts).mean() >= 1 - _ROUNDING
    if called and not largest:
        raise InputError(
            f"{shown} is a total, but the other rows add up to more, as rates do. In place of --sum, "
            "choose one "
            f"row, as with --region {quoted(f'{name}={label}')}."
        )
    if called or (nation and largest):
        raise InputError(
            f"{shown} seems to hold the other rows, so --sum would count them twice. Read it alone "
            f"with {ways}."
        )
    if largest and (levels or (len(whole) > 3 and whole.sum() < _MOST_OVER_PARTS * parts.sum())):
        doubts.append(
            f"{shown} is never less than all the other rows together. If it is their total, read it "
            f"alone with {ways}."
        )
    return rows


def _no_coincidence(parts: pd.DataFrame, whole: np.ndarray, exact: bool, levels: int) -> bool:
    """Say whether a sum holds too well for chance. Made-up rows of 1, 2 and 3 times a curve do not."""
    first = parts[parts["region"] == parts["region"].iloc[0]].groupby("date")["value"].sum()
    shares = (first / parts.groupby("date")["value"].sum()).replace([np.inf, -np.inf], np.nan).dropna()
    varied = len(shares) > 1 and np.ptp(shares.to_numpy()) > 1e-9
    return bool(varied and np.count_nonzero(whole) >= (2 if exact and levels == 1 else 20))
