"""A total among its parts, which a sum must not count on top of them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, quoted
from ode.files.labels import is_total, overlapping
from ode.files.nations import is_nation, stands_among_regions
from ode.files.sheet import plain
from ode.reports import headings
from ode.reports.subtotals import sums_of_others

_ROUNDING = 0.02  # agencies' totals differ a little from their parts
_MOST_OVER_PARTS = 4  # a far larger row is more likely a city among villages
_MOST_LEVELS = 3  # of parts, such as states, counties and towns
_ENOUGH_DATES, _ENOUGH_CASES = 4, 50


def _is_called_total(label: str) -> bool:
    return is_total(label) or bool(re.search(r"\b(sub)?total\b", plain(label)))


@dataclass(frozen=True)
class _Largest:
    """The label in one column that is most likely a total, and its values beside the sum of the others'."""

    label: str
    name: str
    own: pd.Series
    whole: np.ndarray
    parts: np.ndarray
    nation: bool
    fewer: bool  # it has fewer regions than the others have

    @classmethod
    def of(cls, rows: pd.DataFrame, column: int, name: str) -> "_Largest":
        sizes = rows.groupby(column, sort=False)["value"].sum().sort_values(ascending=False)
        label = next((text for text in sizes.index if _is_called_total(text)), sizes.index[0])
        own = rows[column] == label
        total, rest = (rows[part].groupby("date")["value"].sum(min_count=1).dropna() for part in (own, ~own))
        whole, parts = (each.to_numpy() for each in total.align(rest, join="inner"))
        nation = stands_among_regions(label, sizes.index) and "countr" not in plain(name)
        return cls(
            label,
            name,
            own,
            whole,
            parts,
            nation,
            rows["region"][own].nunique() < rows["region"][~own].nunique(),
        )

    def __str__(self) -> str:
        return quoted(self.label) if self.label else f"the row with no {quoted(self.name)}"

    @property
    def levels(self) -> int:
        """How many times the other rows hold it, or 0 if they are no multiple of it."""
        near = _ROUNDING * np.abs(self.parts).sum()
        fits = (k for k in range(1, _MOST_LEVELS + 1) if np.abs(k * self.whole - self.parts).sum() <= near)
        return next(fits, 0) if self.whole.any() else 0

    def counted_once(self, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """Return the rows of the total, or those of its parts, if it is plainly their sum."""
        levels, others = self.levels, rows[~self.own]
        exact = np.allclose(levels * self.whole, self.parts, rtol=1e-9)
        enough = np.count_nonzero(self.whole) >= (2 if exact and levels == 1 else 20)
        plainly = self.fewer and (self.nation or (enough and _in_varying_shares(others)))
        if not levels or not (_is_called_total(self.label) or plainly) or (levels > 1 and not exact):
            return rows
        if levels > 1 or (exact and others["date"].isin(rows["date"][self.own]).all()):
            notes.append(f"{self} is the total of the other rows, so it was read alone.")
            return rows[self.own]
        notes.append(f"{self} is the total of the other rows, so it was left out of the sum.")
        return others

    def question(self, named: bool) -> str | None:
        """Refuse a total that is not the others' sum. Return a doubt about a row that may be one."""
        alone, without = (f"--region {quoted(f'{self.name}{sign}{self.label}')}" for sign in ("=", "!="))
        ways = f"read it alone with {alone}, or leave it out with {without}"
        called = _is_called_total(self.label)
        largest = self.whole.any() and (self.whole >= self.parts).mean() >= 1 - _ROUNDING
        if called and not largest and not named:
            raise InputError(
                f"{self} is a total, but the other rows add up to more, as rates do. In place of "
                f"--sum, choose one row, as with {alone}."
            )
        if not named and (called or (self.nation and largest)):
            raise InputError(
                f"{self} seems to hold the other rows, so --sum would count them twice. Either {ways}. "
                "To add it all the same, name every row that you want in the first way."
            )
        near = len(self.whole) >= _ENOUGH_DATES and self.whole.sum() < _MOST_OVER_PARTS * self.parts.sum()
        if not named and largest and self.fewer and (self.levels or near):
            return f"{self} is never less than all the other rows together. If it is their total, {ways}."
        return None


def _in_varying_shares(parts: pd.DataFrame) -> bool:
    """Say whether parts differ in shape. Made-up rows of 1, 2 and 3 times a curve add up by chance."""
    first = parts[parts["region"] == parts["region"].iloc[0]].groupby("date")["value"].sum()
    shares = (first / parts.groupby("date")["value"].sum()).replace([np.inf, -np.inf], np.nan).dropna()
    return len(shares) > 1 and bool(np.ptp(shares.to_numpy()) > 1e-9)


def _without_subtotals(rows: pd.DataFrame, columns: Sequence[int], notes: list[str]) -> pd.DataFrame:
    labels, found = rows.drop_duplicates("region").set_index("region")[list(columns)], {}
    counts = rows[rows["value"] > 0].groupby("region")["value"].agg(["size", "sum"])
    for region, parts in sums_of_others(rows).items():
        names = list(labels.loc[region])
        enough = counts["size"].get(region, 0) >= _ENOUGH_DATES and counts["sum"][region] >= _ENOUGH_CASES
        always = (rows["region"] == region).sum() == rows["date"].nunique()  # or it is a town named Peru
        called = any(_is_called_total(name) or (always and is_nation(name)) for name in names)
        if called or (enough and _in_varying_shares(rows[rows["region"].isin(parts)])):
            found[region] = " ".join(filter(None, names))
    if found:
        notes.append(f"these are sums of other rows, and were left out: {listed(found.values(), 8)}.")
    return rows[~rows["region"].isin(list(found))]


def without_totals(
    rows: pd.DataFrame,
    labels: Sequence[int],
    header: list[str],
    named: Collection[int | None],
    notes: list[str],
) -> pd.DataFrame:
    """Return rows that count everyone once. `named` are the columns whose labels the user listed."""
    regions = rows.drop_duplicates(["region", *labels])
    lasting = [
        i
        for i in labels
        if not regions.duplicated("region").any() or regions.groupby("region")[i].nunique().max() == 1
    ]
    lasting.sort(key=lambda i: not any(is_total(text) or is_nation(text) for text in regions[i].unique()))
    for i in lasting:
        if rows[i].nunique() > 1:
            rows = _Largest.of(rows, i, header[i]).counted_once(rows, notes)
    rows = _without_subtotals(rows, lasting, notes)
    doubts = []
    for i in (i for i in lasting if rows[i].nunique() > 1):
        doubts.append(_Largest.of(rows, i, header[i]).question(i in named))
        if pair := overlapping(list(rows[i].unique())):
            raise InputError(
                f"the ages {quoted(pair[0])} and {quoted(pair[1])} overlap, so --sum would count some people "
                f"twice. Leave one out with --region {quoted(f'{header[i]}!=NAME')}."
            )
        if headings.mixes_measures(header[i], list(rows[i].unique())):
            doubts.append(
                f"the rows that were added up differ in {quoted(header[i])}, so they may not measure "
                "one thing."
            )
    notes += list(filter(None, doubts))[:2]
    return rows
