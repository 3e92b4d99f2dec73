"""Merged cells, which are saved as one label with empty cells under it."""

from collections.abc import Iterable, Iterator, Sequence

from ode.errors import InputError, quoted
from ode.files import headings
from ode.files.numbers import is_number
from ode.files.sheet import Cells, Row, plain
from ode.reports.clock import Clock
from ode.reports.options import Options


def filled_down(rows: Iterable[Row], columns: Sequence[int]) -> Iterator[Row]:
    """Give each empty cell in these columns the label above it. The rows must not stop short."""
    above = dict.fromkeys(columns, "")
    for line, cells in rows:
        for i in columns:
            cells[i] = above[i] = cells[i] or above[i]
        yield line, cells


def merged_times(rows: list[Row], clock: Clock, labels: Sequence[int], values: int | None) -> bool:
    """Say whether each time stands once, over the rows of its regions, in the first rows of a table."""
    at = clock.columns[0]
    untimed = (cells for _, cells in rows if not cells[at])
    reports = 0 if values is None else sum(is_number(cells[values]) for cells in untimed)
    if 3 * reports < len(rows) or not rows[0][1][at]:
        return False
    copies = filled_down(((line, list(cells)) for line, cells in rows), clock.columns)
    keys = [tuple(cells[i] for i in (*clock.columns, *labels)) for _, cells in copies]
    return len(set(keys)) == len(keys)


def merged_columns(
    body: Iterable[Row], header: Cells, clock: Clock, labels: list[int], sample: list[Cells], options: Options
) -> tuple[int, ...]:
    """Return the columns whose empty cells can only be merged ones."""

    def gapped(columns: Iterable[int]) -> list[int]:
        return [i for i in columns if sample[0][i] and not all(row[i] for row in sample)]

    years = gapped(clock.columns[1:] if clock.spacing else ())
    merged, sparse = [], gapped(labels)
    if sparse and not options.count_rows:  # in a line list, an empty cell is something unknown
        columns = (*clock.columns, *labels)
        timed = (row for row in filled_down(body, years) if row[1][clock.columns[0]])
        table = {i: list[str]() for i in columns}
        for _, cells in timed:
            for i in table:
                table[i].append(cells[i])
        merged = _needed(table, sparse)
        times = list(zip(*(table[i] for i in clock.columns), strict=True))
        asked = {plain(region.rpartition("=")[2]) for region in options.region}
        for i in sparse:
            summed = options.sum_regions and headings.REGION.search(plain(header[i]))
            if i not in merged and (summed or asked & set(map(plain, set(table[i])))):
                beside = [table[other] for other in labels if other not in sparse]
                merged += [i] * _heads_its_rows(header[i], table[i], times, beside)
    return (*years, *merged)


def _filled(texts: list[str]) -> list[str]:
    above = ""
    return [above := text or above for text in texts]


def _needed(table: dict[int, list[str]], sparse: list[int]) -> list[int]:
    """Return the `sparse` columns that must be filled down for the rows to be distinct, if that is enough."""

    def repeats(filled: list[int]) -> bool:
        columns = (_filled(texts) if i in filled else texts for i, texts in table.items())
        rows = list(zip(*columns, strict=True))
        return len(set(rows)) < len(rows)

    if not repeats([]) or repeats(sparse):
        return []
    needed = list(sparse)
    for i in reversed(sparse):
        if not repeats(fewer := [other for other in needed if other != i]):
            needed = fewer
    return needed


def _heads_its_rows(name: str, texts: list[str], times: Sequence[object], beside: list[list[str]]) -> bool:
    """Say whether each label stands for the empty cells under it, where they could also be a series apart."""
    tops, filled = [row for row, text in enumerate(texts) if text], _filled(texts)
    rows = list(zip(filled, times, *beside, strict=True))
    if len(tops) > len({texts[row] for row in tops}) or len(set(rows)) < len(rows):
        return False
    restarts = len(set(zip(filled, times, strict=True))) > len(set(times))
    seconded = any(all(other[row] != other[row - 1] for row in tops[1:]) for other in beside)
    if len(tops) == 1 or seconded or (restarts and 2 * len(tops) <= len(texts)):
        return True
    raise InputError(
        f"an empty cell under {quoted(name)} could belong to the label above it, or to none. Fill "
        "those cells in."
    )
