"""Telling apart the regions whose reports share a table."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from ode.errors import InputError, listed, unknown
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import Row, cell, plain, position

REGION_HEADER = re.compile("country|state|region|province|location|entity|bundesland|prefecture|county")


def is_merged(rows: Iterable[Row], column: int, when: Callable[[list[str]], str]) -> bool:
    """Say whether each label stands once, at the top of its own run of several dates, as in merged cells."""
    labels, dates = set[str](), set[str]()
    for _, cells in rows:
        if label := cell(cells, column):
            if label in labels or len(dates) == 1:
                return False
            labels.add(label)
            dates.clear()
        elif not labels or when(cells) in dates:
            return False
        dates.add(when(cells))
    return len(dates) > 1


def filled_down(rows: Iterable[Row], columns: Sequence[int]) -> Iterator[Row]:
    """Give each empty cell in these columns the label above it."""
    above = dict.fromkeys(columns, "")
    for line, cells in rows:
        for i in columns:
            cells.extend([""] * (i + 1 - len(cells)))
            cells[i] = above[i] = cells[i] or above[i]
        yield line, cells


def region_columns(region: str, header: list[str], columns: Sequence[int]) -> tuple[str, Sequence[int]]:
    """Return the name in `NAME` or `COLUMN=NAME`, and the columns where it may stand."""
    label, equals, name = region.partition("=")
    return (name, [position(header, label)]) if equals else (region, columns)


def rows_of(rows: Iterable[Row], name: str, columns: Sequence[int]) -> list[Row]:
    """Return the rows that have this name in whichever of the columns has it most often."""
    target, matches, seen = plain(name), defaultdict[int, list[Row]](list), dict[str, bool]()
    for row in rows:
        for i in columns:
            text = cell(row[1], i)
            if target[:1].isdigit() or not text[:1].isdigit():
                if text not in seen:
                    seen[text] = plain(text) == target
                if seen[text]:
                    matches[i].append(row)
    if not matches:
        raise unknown("region", name, sorted(text for text in seen if text and not is_number(text)))
    return max(matches.values(), key=len)


def varying(labels: dict[int, list[str]]) -> dict[int, list[str]]:
    """Return the columns that hold several labels, but not columns of numbers that start with a gap."""
    kept = {}
    for i, texts in labels.items():
        distinct = set(texts)
        known = [text for text in distinct if not is_missing(text)]
        if len(distinct) > 1 and not (is_missing(texts[0]) and 2 * sum(map(is_number, known)) > len(known)):
            kept[i] = texts
    return kept


def identifying(dates: list[str], labels: dict[int, list[str]]) -> list[int]:
    """Return the columns that tell one date's rows apart. A column of remarks is seldom needed for that."""
    chosen: list[int] = []

    def distinct(*extra: int) -> int:
        return len(set(zip(dates, *(labels[i] for i in (*chosen, *extra)), strict=True)))

    while labels and (so_far := distinct()) < len(dates):
        best = max(labels, key=lambda i: (distinct(i), -len(set(labels[i]))))
        if distinct(best) == so_far:
            break
        chosen.append(best)
    return chosen


def several_regions(subject: str, names: Iterable[str], line: int) -> InputError:
    """Return the error for regions among which none was chosen."""
    return InputError(
        f"from line {line} on, {subject} several regions: {listed(filter(None, dict.fromkeys(names)))}. "
        "Choose one with --region, or add them up with --sum."
    )
