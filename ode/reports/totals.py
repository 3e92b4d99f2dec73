"""A total among its parts, which a sum must not count on top of them."""

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ode.arrays import Ints
from ode.errors import InputError, Note, listed, quoted, warn
from ode.files import headings
from ode.files.labels import is_nation, is_total, overlapping, stands_among_regions
from ode.files.sheet import plain
from ode.files.spelling import option

_ROUNDING = 0.02  # agencies' totals differ a little from their parts
_MOST_OVER_PARTS = 4  # a far larger row is more likely a city among villages
_MOST_LEVELS = 3  # of parts, such as states, counties and towns
_ENOUGH_DATES, _ENOUGH_CASES = 4, 50
_MOST_FOR_ANY_SUBSET = 24  # among more regions, only neighbours in the file are tried
_MOST_REGIONS = 2000


def _is_called_total(label: str) -> bool:
    return is_total(label) or bool(re.search(r"\b(sub)?total\b", plain(label)))


class _Largest:
    """The label in one column that is most likely a total, and its values beside the sum of the others'."""

    def __init__(self, rows: pd.DataFrame, column: int, name: str) -> None:
        sizes = rows.groupby(column, sort=False)["value"].sum().sort_values(ascending=False)
        self.label = next((text for text in sizes.index if _is_called_total(text)), sizes.index[0])
        self.name = name
        self.own = own = rows[column] == self.label
        total, rest = (rows[part].groupby("date")["value"].sum(min_count=1).dropna() for part in (own, ~own))
        self.whole, self.parts = (each.to_numpy() for each in total.align(rest, join="inner"))
        self.nation = stands_among_regions(self.label, sizes.index) and "countr" not in plain(name)
        self.fewer_regions = rows["region"][own].nunique() < rows["region"][~own].nunique()

    def __str__(self) -> str:
        return quoted(self.label) if self.label else f"the row with no {quoted(self.name)}"

    @property
    def levels(self) -> int:
        """How many times the other rows hold it, or 0 if they are no multiple of it."""
        near = _ROUNDING * np.abs(self.parts).sum()
        fits = (k for k in range(1, _MOST_LEVELS + 1) if np.abs(k * self.whole - self.parts).sum() <= near)
        return next(fits, 0) if self.whole.any() else 0

    def counted_once(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the total, or those of its parts, if it is plainly their sum."""
        levels, others = self.levels, rows[~self.own]
        exact = np.allclose(levels * self.whole, self.parts, rtol=1e-9)
        enough = np.count_nonzero(self.whole) >= (2 if exact and levels == 1 else 20)
        plainly = self.fewer_regions and (self.nation or (enough and _in_varying_shares(others)))
        if not levels or not (_is_called_total(self.label) or plainly) or (levels > 1 and not exact):
            return rows
        if levels > 1 or (exact and others["date"].isin(rows["date"][self.own]).all()):
            warn("total-read-alone", f"{self} is the total of the other rows, so it was read alone.")
            return rows[self.own]
        warn("total-left-out", f"{self} is the total of the other rows, so it was left out of the sum.")
        return others

    def question(self) -> Note | None:
        """Refuse a total that is not the others' sum. Return a note on a row that may be one."""
        alone, without = (option("region", f"{self.name}{sign}{self.label}") for sign in ("=", "!="))
        ways = f"read it alone with {alone}, or leave it out with {without}"
        called, summing = _is_called_total(self.label), option("sum_regions", True)
        largest = self.whole.any() and (self.whole >= self.parts).mean() >= 1 - _ROUNDING
        if called and not largest:
            raise InputError(
                f"{self} is a total, but the other rows add up to more, as rates do. In place of "
                f"{summing}, choose one row, as with {alone}."
            )
        if called or (self.nation and largest):
            raise InputError(
                f"{self} seems to hold the other rows, so {summing} would count them twice. Either {ways}. "
                "To add it all the same, name every row that you want in the first way."
            )
        near = len(self.whole) >= _ENOUGH_DATES and self.whole.sum() < _MOST_OVER_PARTS * self.parts.sum()
        if largest and self.fewer_regions and (self.levels or near):
            said = f"{self} is never less than all the other rows together."
            return Note("maybe-total", f"{said} If it is their total, {ways}.")
        return None


def _in_varying_shares(parts: pd.DataFrame) -> bool:
    """Say whether parts differ in shape. Made-up rows of 1, 2 and 3 times a curve add up by chance."""
    first = parts[parts["region"] == parts["region"].iloc[0]].groupby("date")["value"].sum()
    shares = (first / parts.groupby("date")["value"].sum()).replace([np.inf, -np.inf], np.nan).dropna()
    return len(shares) > 1 and bool(np.ptp(shares.to_numpy()) > 1e-9)


def _sums_of_others(rows: pd.DataFrame) -> dict[int, list[int]]:
    """Return each region whose counts equal those of some smaller ones on every date, with those.

    Agencies list England among its regions and Wales, with no mark and often in alphabetical order. Only
    arithmetic shows it, and a sum that missed it would be wrong in silence.
    """
    known = rows.dropna(subset="value")
    if (known["value"] % 1).any() or not 2 < known["region"].nunique() <= _MOST_REGIONS:
        return {}
    # A checksum stands for a region's whole series, and adds up as the series do. It wraps around.
    dates = pd.factorize(known["date"])[0]
    weights = np.random.default_rng(0).integers(2**62, size=dates.max() + 1)
    terms = pd.Series(known["value"].clip(-1e15, 1e15).to_numpy(np.int64) * weights[dates], known.index)
    by_line = known.groupby("region")["line"].min().sort_values().index
    checksums, sizes = (each.groupby(known["region"]).sum()[by_line] for each in (terms, known["value"]))
    found = {}
    for region in sizes.sort_values(ascending=False).index:
        smaller = checksums[(sizes > 0) & (sizes < sizes[region])]
        if len(smaller) > 1 and len(parts := _subset(smaller.to_numpy(), checksums[region])) > 1:
            found[region] = list(smaller.index[parts])
    return found


def _subset(checksums: Ints, wanted: np.int64) -> list[int]:
    """Return the positions of some checksums that add up to the wanted one, by meeting in the middle."""
    if len(checksums) > _MOST_FOR_ANY_SUBSET:
        running = np.concatenate([[0], np.cumsum(checksums)])
        _, starts, ends = np.intersect1d(running + wanted, running, return_indices=True)
        return next((list(range(a, b)) for a, b in zip(starts, ends, strict=True) if a < b), [])
    halves = np.array_split(checksums, 2)
    choices = [np.array(list(itertools.product((0, 1), repeat=len(half)))) for half in halves]
    lower, upper = choices[0] @ halves[0], choices[1] @ halves[1]
    _, left, right = np.intersect1d(lower, wanted - upper, return_indices=True)
    return np.flatnonzero([*choices[0][left[0]], *choices[1][right[0]]]).tolist() if len(left) else []


def _without_subtotals(rows: pd.DataFrame, columns: Sequence[int]) -> pd.DataFrame:
    labels, found = rows.drop_duplicates("region").set_index("region")[list(columns)], {}
    counts = rows[rows["value"] > 0].groupby("region")["value"].agg(["size", "sum"])
    for region, parts in _sums_of_others(rows).items():
        names = list(labels.loc[region])
        enough = counts["size"].get(region, 0) >= _ENOUGH_DATES and counts["sum"][region] >= _ENOUGH_CASES
        always = (rows["region"] == region).sum() == rows["date"].nunique()  # or it is a town named Peru
        called = any(_is_called_total(name) or (always and is_nation(name)) for name in names)
        if called or (enough and _in_varying_shares(rows[rows["region"].isin(parts)])):
            found[region] = " ".join(filter(None, names))
    if found:
        warn("subtotals", f"these are sums of other rows, and were left out: {listed(found.values(), 8)}.")
    return rows[~rows["region"].isin(list(found))]


def without_totals(
    rows: pd.DataFrame, labels: Sequence[int], header: list[str], named: Collection[int | None]
) -> pd.DataFrame:
    """Return rows that count everyone once. `named` are the columns whose labels the user listed."""
    regions = rows.drop_duplicates(["region", *labels])
    lasting = [i for i in labels if regions.groupby("region")[i].nunique().max() == 1]
    lasting.sort(key=lambda i: not any(is_total(text) or is_nation(text) for text in regions[i].unique()))
    for i in lasting:
        if rows[i].nunique() > 1:
            rows = _Largest(rows, i, header[i]).counted_once(rows)
    rows = _without_subtotals(rows, lasting)
    notes = []
    for i in (i for i in lasting if rows[i].nunique() > 1):
        if i not in named and (note := _Largest(rows, i, header[i]).question()):
            notes.append(note)
        if pair := overlapping(list(rows[i].unique())):
            raise InputError(
                f"the ages {quoted(pair[0])} and {quoted(pair[1])} overlap, so {option('sum_regions', True)} "
                f"would count some people twice. Leave one out with {option('region', f'{header[i]}!=NAME')}."
            )
        if headings.mixes_measures(header[i], list(rows[i].unique())):
            said = f"the rows that were added up differ in {quoted(header[i])}"
            notes.append(Note("mixed-measures", f"{said}, so they may not measure one thing."))
    for note in notes[:2]:
        warn(note.code, note)
    return rows
