"""Matching the labels of a table's rows to names, and to ages."""

import contextlib
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, listed, quoted
from ode.files.numbers import is_number
from ode.files.sheet import plain

_LOWEST_BAND = re.compile("<|≤|under|below|less than|unter")
_AGE = re.compile(
    r"(?:[\[(≥>= ]|aged?s?|over|above|y)*([0-9]{1,3})(?:-?| ?(?:[-–,] ?(?:[0-9]|inf)|[+歳y]| [^\W\d]).*)"
)


def first_age(label: str) -> int | None:
    """Return the age at which a band such as "20-64", "[20,65)" or "under 5" starts."""
    if _LOWEST_BAND.match(text := plain(label)):
        return 0
    with contextlib.suppress(ValueError):
        return int(age) if (age := float(text)).is_integer() and 0 <= age < 1000 else None
    return int(match[1]) if (match := _AGE.fullmatch(text)) else None


def matching(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return each name's position among the labels, if these are the same names or the same ages."""
    keys: tuple[Callable[[str], object], ...] = (plain, first_age)
    for key in keys:
        found, wanted = {key(text): i for i, text in enumerate(labels)}, list(map(key, names))
        if 0 < len(found) == len(labels) == len(names) and set(found) == set(wanted) and None not in found:
            return [found[name] for name in wanted]
    return None


def row_order(labels: Sequence[str], names: object) -> list[int] | slice:
    """Return the rows that match the names, or all rows if the labels are unrelated to them."""
    wanted = [str(name) for name in names] if isinstance(names, list | tuple) else []
    if order := matching(labels, wanted):
        return order
    known = set(map(plain, wanted))
    for label, name in zip(labels, wanted, strict=False):
        if plain(label) != plain(name) and plain(label) in known and not is_number(label):
            raise InputError(
                f'{quoted(label)} is not where "names" has it. Make the labels and the names agree.'
            )
    return slice(None)


def binned(labels: Sequence[str], sizes: Floats, bins: Sequence[int]) -> tuple[list[str], Floats]:
    """Add rows up into bands that start at these ages. Rows without labels are the ages 0, 1, 2 and so on."""
    ages = []
    for label in labels or map(str, range(len(sizes))):
        if (age := first_age(label)) is None:
            raise InputError(f'"bins" needs ages, but {quoted(label)} is none. Label rows like 20 or 20-24.')
        ages.append(age)
    if list(bins[:1]) != [min(ages)] or list(bins) != sorted(set(bins) & set(ages)):
        starts = listed(sorted(set(ages)))
        raise InputError(f'"bins" must rise from {min(ages)}, through ages at which rows start: {starts}.')
    names = [*(f"{low}-{high - 1}" for low, high in itertools.pairwise(bins)), f"{bins[-1]}+"]
    return names, np.asarray(np.bincount(np.searchsorted(bins, ages, "right") - 1, sizes), float)
