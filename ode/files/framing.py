"""Finding a table of numbers on its sheet: its header and its body, without titles and footnotes."""

import re
from collections import Counter
from collections.abc import Collection

from ode.errors import quoted, warn
from ode.files.numbers import is_number
from ode.files.sheet import Row, plain, stacked

_YEAR = re.compile(r"(19|20|21)[0-9]{2}")
_HEADING = re.compile(
    r"(place|region|area|name|group|age|country|state|county|district|town|city|location)s?"
    r"( group| name| code)?"
)
_AMOUNT = re.compile(r"pop\w*|people|persons|count|number|value|share|total")


def framed(
    rows: list[Row], file: str, column: str | None, headings: Collection[str]
) -> tuple[list[str], list[Row]]:
    """Return the header, if any, and the body. The header may hold `column`, and holds the `headings`."""
    margin = min(next(i for i, text in enumerate(cells) if text) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows]
    numeric = [any(map(is_number, cells)) for _, cells in rows]
    if not any(numeric):
        return [], rows
    width = Counter(len(row[1]) for row, ok in zip(rows, numeric, strict=True) if ok).most_common(1)[0][0]
    body = [i for i, ok in enumerate(numeric) if ok and len(rows[i][1]) >= min(width, 2)]
    first = next(i for i in body if len(rows[i][1]) >= width or is_number(rows[i][1][0]))
    named = set(map(plain, headings))
    headed = first > 0 and len(rows[first - 1][1]) >= width
    if first < body[-1] and (
        named & set(map(plain, rows[first][1])) or _is_header(file, rows[first], column, headed)
    ):
        first += 1
    # Rows that touch the body and are as wide belong to it, so that a bad number is no mere title.
    full = [len(cells) >= max(width, 2) for _, cells in rows]
    top = next((i for i in range(first) if full[i] and all(full[i + 1 : first - 1])), first - 1)
    named.add(plain(column or "\0"))
    if top < first - 1 and not any(named & set(map(plain, cells)) for _, cells in rows[top : first - 1]):
        top = max(
            (i for i in range(top, first) if numeric[i] or _names_columns(rows[i][1], named)), default=top
        )
    header = rows[top][1] if first and len(rows[top][1]) >= width - 1 else []
    end = max(i for i, wide in enumerate(full) if wide or i == body[-1]) + 1
    for line, cells in rows[end:][:1]:
        warn(f"{file}: line {line}, {quoted(cells[0])}, and any below it are no part of the table.")
    if (
        header
        and any(map(is_number, header))
        and top + 2 < end
        and not numeric[top + 1]
        and _names_columns(rows[top + 1][1], named)
        and len(rows[top + 1][1]) >= len(header)
    ):
        header, top = rows[top + 1][1], top + 1
    if top > 0 and len(set(filter(None, header))) < sum(map(bool, header)):  # the row above tells them apart
        header = stacked(rows[top - 1][1], header)
    return header, rows[top + 1 : end]


def _names_columns(cells: list[str], named: set[str]) -> bool:
    names = list(map(plain, cells))
    return bool(named & set(names)) or any(
        _HEADING.fullmatch(name) or _AMOUNT.fullmatch(name) for name in names
    )


def _is_header(file: str, row: Row, column: str | None, headed: bool) -> bool:
    """Say whether the first row with numbers names the columns: by an empty corner, by years or by ages."""
    line, (corner, *names) = row
    if not corner:
        return True
    numbers, heading = [text for text in names if is_number(text)], bool(_HEADING.fullmatch(plain(corner)))
    if is_number(corner) or not numbers:
        return False
    if not all(map(_YEAR.fullmatch, numbers)):
        ages = [int(text) for text in numbers if text.isdecimal() and len(text) < 4]
        heading |= any(_HEADING.fullmatch(plain(text)) or text == column for text in names)
        return heading and not headed and len(ages) == len(numbers) > 1 and ages == sorted({0, *ages})
    if column in numbers:
        return True
    if headed:
        return False
    if taken := len(numbers) > 1 or heading:
        warn(f"{file}: line {line} was read as a header of years. If it is data, put a header above it.")
    else:
        warn(
            f"{file}: line {line} was read as data. If it is the header, give column = {quoted(numbers[0])}."
        )
    return taken
