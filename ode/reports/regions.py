"""Choosing among the regions whose reports share a table, and telling them apart."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from ode.errors import InputError, listed, quoted, unknown
from ode.files.labels import is_total, label_key, overlapping
from ode.files.limits import MAX_CELLS
from ode.files.nations import is_nation, stands_among_regions
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import Row, cell, plain, position
from ode.reports import headings


class Choice(NamedTuple):
    """Keep the rows that have one of these names, or else those that have none, in a column or in any."""

    names: tuple[str, ...]
    column: int | None = None
    keep: bool = True


def choices(regions: Sequence[str], header: list[str]) -> list[Choice]:
    """Read `NAME`, `COLUMN=NAME` and `COLUMN!=NAME`. Names for one column are alternatives."""
    anywhere, placed = [], defaultdict[tuple[int, bool], list[str]](list)
    for region in regions:
        if match := re.fullmatch(r"([^=]*[^=!<>])(!?)=(.*)", region, re.DOTALL):
            placed[position(header, match[1].strip()), not match[2]].append(match[3].strip())
        else:
            anywhere.append(Choice((region,)))
    return sorted(
        [*anywhere, *(Choice(tuple(names), *key) for key, names in placed.items())], key=lambda x: not x.keep
    )


def matches(
    rows: Iterable[Row], choice: Choice, columns: Sequence[int], kind: str = "region"
) -> dict[int, list[Row]]:
    """Return the chosen rows, by the column that names them. A name spelt exactly so outweighs others."""
    found, seen = defaultdict[int, list[Row]](list), dict[str, bool]()
    columns = columns if choice.column is None else [choice.column]
    wanted = set(map(label_key, choice.names))
    size, worded = 0, not any(name[:1].isdigit() for name in choice.names)
    for row in rows:
        for i in columns:
            text = cell(row[1], i)
            if worded and text[:1].isdigit() and choice.column is None:
                continue
            if text not in seen:
                seen[text] = label_key(text) in wanted
            if seen[text] == choice.keep:
                found[i].append(row)
                if (size := size + len(row[1])) > MAX_CELLS and kind == "row":
                    raise InputError(
                        f"the rows of {quoted(choice.names[0])} are over the limit of {MAX_CELLS:,} "
                        "cells. Cut some."
                    )
    for name in choice.names:
        if not any(label_key(text) == label_key(name) for text, named in seen.items() if named):
            raise unknown(
                kind, name, sorted(x for x in seen if x and (choice.column is not None or not is_number(x)))
            )
    exact = {i: kept for i, kept in found.items() if any(cell(cells, i) in choice.names for _, cells in kept)}
    return exact or dict(found)


def widest(
    found: dict[int, list[Row]], labels: Sequence[int], header: list[str], notes: list[str]
) -> list[Row]:
    """Return the rows of the column that has a name most often, with a note if another has other rows."""
    found = {i: rows for i, rows in found.items() if i in labels} or found
    if not found:
        return []
    best = max(found, key=lambda i: len(found[i]))
    lines = {line for line, _ in found[best]}
    if rivals := [header[i] for i, rows in found.items() if {line for line, _ in rows} != lines]:
        name = cell(found[best][0][1], best)
        notes.append(
            f"{quoted(name)} was taken from {quoted(header[best])}, but also stands under {listed(rivals)}. "
            "--region COLUMN=NAME says which."
        )
    return found[best]


def in_one_spelling(labels: pd.Series) -> pd.Series:
    """Spell each label as it first is, whatever its case, its width or a full stop after it."""
    firsts: dict[str, str] = {}
    spelt = {text: firsts.setdefault(plain(text).rstrip(".*"), text) for text in labels.unique()}
    return labels if len(firsts) == len(spelt) else labels.map(spelt).astype(object)


def varying(labels: pd.DataFrame) -> list[int]:
    """Return the columns that hold several labels, but not columns of numbers that start with a gap."""
    kept = []
    for i, texts in labels.items():
        distinct = texts.unique()
        known = [text for text in distinct if not is_missing(text)]
        if len(distinct) > 1 and not (
            is_missing(distinct[0]) and 2 * sum(map(is_number, known)) > len(known)
        ):
            kept.append(i)
    return kept


def identifying(rows: pd.DataFrame, times: list[str], labels: Sequence[int]) -> list[int]:
    """Return the columns that tell one time's rows apart. A column of remarks is seldom needed for that."""
    chosen: list[int] = []

    def distinct(*extra: int) -> int:
        return len(rows) - int(rows.duplicated([*times, *chosen, *extra]).sum())

    while labels and (so_far := distinct()) < len(rows):
        best = max(labels, key=lambda i: (distinct(i), -rows[i].nunique()))
        if distinct(best) == so_far:
            break
        chosen.append(best)
    return chosen


def several(rows: pd.DataFrame, columns: Sequence[int], header: list[str]) -> InputError:
    """Return the error for regions among which none was chosen."""
    names = {i: [text for text in rows[i].unique() if text] for i in columns}
    at = max(
        columns,
        key=lambda i: (bool(headings.REGION.search(plain(header[i]))), max(map(len, names[i]), default=0)),
    )
    every = [text for texts in names.values() for text in texts]
    whole = any(map(is_total, every)) or any(
        overlapping(texts) or any(stands_among_regions(x, texts) for x in filter(is_nation, texts))
        for texts in names.values()
    )
    addable = not whole and not any(headings.mixes_measures(header[i], names[i]) for i in columns)
    form = quoted(f"{header[at]}=NAME") if header[at] and header.count(header[at]) == 1 else "NAME"
    return InputError(
        f"from line {rows['line'].iloc[0]} on, column {quoted(header[at])} holds several regions: "
        f"{listed(names[at])}. Choose one with --region {form}{', or add them up with --sum' * addable}."
    )
