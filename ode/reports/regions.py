"""Choosing among the regions whose reports share a table, and telling them apart."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from ode.errors import InputError, listed, quoted, unknown, warn
from ode.files import headings
from ode.files.dates import readings
from ode.files.labels import is_nation, is_total, label_key, overlapping, stands_among_regions
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import Row, plain, position, too_many_cells
from ode.files.spelling import option
from ode.files.text import MAX_CELLS
from ode.reports.layout import Layout


class Choice(NamedTuple):
    """Keep the rows that have one of these names, or else those that have none, in a column or in any."""

    names: tuple[str, ...]
    column: int | None = None
    keep: bool = True
    kind: str = "region"  # what messages call a name


def choices(regions: Sequence[str], header: list[str]) -> list[Choice]:
    """Read `NAME`, `COLUMN=NAME` and `COLUMN!=NAME`. Names for one column are alternatives."""
    anywhere, placed = [], defaultdict[tuple[int, bool], list[str]](list)
    for region in regions:
        if match := re.fullmatch(r"([^=]*[^=!<>])(!?)=(.*)", region, re.DOTALL):
            placed[position(header, match[1].strip()), not match[2]].append(match[3].strip())
        else:
            anywhere.append(Choice((region,)))
    in_columns = (Choice(tuple(names), *key) for key, names in placed.items())
    return sorted([*anywhere, *in_columns], key=lambda choice: not choice.keep)


def matches(rows: Iterable[Row], choice: Choice, layout: Layout) -> dict[int, list[Row]]:
    """Return the chosen rows, by the column that names them. Prefer exact spellings, and then labels."""
    found, seen = defaultdict[int, list[Row]](list), dict[str, bool]()
    columns = layout.others if choice.column is None else [choice.column]
    wanted = set(map(label_key, choice.names))
    size, worded = 0, choice.column is None and not any(name[:1].isdigit() for name in choice.names)
    for row in rows:
        for i in columns:
            text = row[1][i]
            if worded and text[:1].isdigit():
                continue
            if text not in seen:
                seen[text] = label_key(text) in wanted
            if seen[text] == choice.keep:
                found[i].append(row)
                if (size := size + len(row[1])) > MAX_CELLS and choice.kind == "row":
                    raise too_many_cells(f"the table of {quoted(choice.names[0])}")
    _require_seen(choice, seen)
    exact = {i: kept for i, kept in found.items() if any(cells[i] in choice.names for _, cells in kept)}
    best = exact or dict(found)
    return {i: kept for i, kept in best.items() if i in layout.labels} or best


def _require_seen(choice: Choice, texts: Collection[str]) -> None:
    keys = set(map(label_key, texts))
    for name in (name for name in choice.names if label_key(name) not in keys):
        known = (
            text
            for text in texts
            if text and (choice.column is not None or not (is_number(text) or readings(text)))
        )
        raise unknown(choice.kind, name, sorted(known))


def in_any(found: dict[int, list[Row]]) -> list[Row]:
    """Return the rows that have a name in any of these columns, in the order of the file."""
    return sorted(dict(row for rows in found.values() for row in rows).items())


def widest(found: dict[int, list[Row]], header: list[str]) -> list[Row]:
    """Return the rows of the column that has a name most often, with a note if another has other rows."""
    if not found:
        return []
    best = max(found, key=lambda i: len(found[i]))
    lines = {line for line, _ in found[best]}
    if rivals := [header[i] for i, rows in found.items() if {line for line, _ in rows} != lines]:
        name = found[best][0][1][best]
        warn(
            "name-in-two-columns",
            f"{quoted(name)} was taken from {quoted(header[best])}, but also stands under {listed(rivals)}. "
            f"{option('region', 'COLUMN=NAME')} says which.",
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
        numeric = [is_number(text) for text in distinct if not is_missing(text)]
        if len(distinct) > 1 and not (is_missing(distinct[0]) and 2 * sum(numeric) > len(numeric)):
            kept.append(i)
    return kept


def identifying(rows: pd.DataFrame, times: list[str], labels: Sequence[int]) -> list[int]:
    """Return the columns that tell one time's rows apart. A column of comments is seldom needed for that."""
    chosen: list[int] = []

    def distinct(*extra: int) -> int:
        return len(rows) - int(rows.duplicated([*times, *chosen, *extra]).sum())

    while labels and (so_far := distinct()) < len(rows):
        best = max(labels, key=lambda i: (distinct(i), -rows[i].nunique()))
        if distinct(best) == so_far:
            break
        chosen.append(best)
    return chosen


def _holds_a_whole(labels: list[str]) -> bool:
    """Say whether one of these labels covers people whom another does too."""
    nations = (stands_among_regions(text, labels) for text in filter(is_nation, labels))
    return any(map(is_total, labels)) or bool(overlapping(labels)) or any(nations)


def several(rows: pd.DataFrame, columns: Sequence[int], header: list[str]) -> InputError:
    """Return the error for regions among which none was chosen."""
    names = {i: [text for text in rows[i].unique() if text] for i in columns}
    places = [i for i in columns if headings.REGION.search(plain(header[i]))]
    at = max(places or columns, key=lambda i: max(map(len, names[i]), default=0))
    whole = any(map(_holds_a_whole, names.values()))
    addable = not whole and not any(headings.mixes_measures(header[i], names[i]) for i in columns)
    form = f"{header[at]}=NAME" if header[at] and header.count(header[at]) == 1 else "NAME"
    add = f", or add them up with {option('sum_regions', True)}" * addable
    return InputError(
        f"from line {rows['line'].iloc[0]} on, column {quoted(header[at])} holds several regions: "
        f"{listed(names[at])}. Choose one with {option('region', form)}{add}."
    )
