"""Regions that are exactly the sum of some others, as England is beside its regions and Wales."""

import itertools

import numpy as np
import pandas as pd

from ode.arrays import Ints

_MOST_FOR_ANY_SUBSET = 24  # among more regions, only neighbours in the file are tried
_MOST_REGIONS = 2000


def sums_of_others(rows: pd.DataFrame) -> dict[int, list[int]]:
    """Return each region whose counts equal those of some smaller ones on every date, with those."""
    known = rows.dropna(subset="value")
    if (known["value"] % 1).any() or not 2 < known["region"].nunique() <= _MOST_REGIONS:
        return {}
    # One number stands for a region's whole series, and adds up as the series do. It wraps around.
    dates = pd.factorize(known["date"])[0]
    weights = np.random.default_rng(0).integers(2**62, size=dates.max() + 1)
    terms = pd.Series(known["value"].clip(-1e15, 1e15).to_numpy(np.int64) * weights[dates], known.index)
    by_line = known.groupby("region")["line"].min().sort_values().index
    marks, sizes = (each.groupby(known["region"]).sum()[by_line] for each in (terms, known["value"]))
    found = {}
    for region in sizes.sort_values(ascending=False).index:
        smaller = marks[(sizes > 0) & (sizes < sizes[region])]
        if len(smaller) > 1 and len(parts := _subset(smaller.to_numpy(), marks[region])) > 1:
            found[region] = list(smaller.index[parts])
    return found


def _subset(marks: Ints, wanted: np.int64) -> list[int]:
    """Return the positions of some marks that add up to the wanted one."""
    if len(marks) > _MOST_FOR_ANY_SUBSET:
        running = np.concatenate([[0], np.cumsum(marks)])
        _, starts, ends = np.intersect1d(running + wanted, running, return_indices=True)
        return next((list(range(a, b)) for a, b in zip(starts, ends, strict=True) if a < b), [])
    halves = np.array_split(marks, 2)
    choices = [np.array(list(itertools.product((0, 1), repeat=len(half)))) for half in halves]
    _, left, right = np.intersect1d(
        choices[0] @ halves[0], wanted - choices[1] @ halves[1], return_indices=True
    )
    return np.flatnonzero([*choices[0][left[0]], *choices[1][right[0]]]).tolist() if len(left) else []
