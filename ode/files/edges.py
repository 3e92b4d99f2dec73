"""Lists of edges: from a file or a graph to the text that a scenario stores, and from that to an array.

The text has a line `i j weight` for each pair, or `i j seconds` for each timed record. People are numbered
from 0, and a listing of nodes gives their ids.
"""

import functools
import io
import itertools
import numbers
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, quoted, warn
from ode.files.headings import candidates
from ode.files.numbers import is_number, parse_numbers
from ode.files.people import Listing, by_column
from ode.files.sheet import Row, Sheet, plain

RECORD_SECONDS = 20
_ROLES = {
    "i": ("i", "source", "from", "u", "a", "id1", "node1", "person1", "ego", "infector"),
    "j": ("j", "target", "to", "v", "b", "id2", "node2", "person2", "alter", "infectee"),
    "weight": ("weight", "w", "duration"),
    "t": ("t", "time"),
}
_SAMPLE_ROWS = 1_000
_COMMENT = re.compile(r"%|#(?!N/A$|[A-Z/0]+[!?]$)")  # but for a spreadsheet's errors


def edges_from_file(
    path: Path, timed: bool, columns: str | None = None, weighted: bool = True, **how: str
) -> tuple[Listing, str]:
    """Return the nodes and the text. Unless it is `timed`, a pair's weights, or its records, add up."""
    sheet = Sheet(path, **how, of_people=True)
    rows = (row for row in sheet if not _COMMENT.match(row[1][0]))
    roles, top = _roles_and_edges(list(itertools.islice(rows, _SAMPLE_ROWS)))
    if not top:
        raise InputError("the file lists no edges.")
    headed, roles = bool(roles), columns.split() if columns else roles
    lines, values = by_column(itertools.chain(top, rows), max(len(roles), 3))
    roles = roles or _guess_roles(len(top[0][1]), values, timed)
    if not {"i", "j"} <= set(roles):
        raise InputError('"columns" must include i and j, as in "t i j" or "i j weight".')
    if timed and "t" not in roles:
        raise InputError('it has no column of times. If it does, name the "columns", as in "t i j".')
    by_role = {role: values[roles.index(role)] for role in roles}
    nodes, ends = _numbered(path, lines, by_role["i"], by_role["j"])
    if not headed:
        _check_first_row(path, lines[0], top[0][1], ends)
    if timed:
        if "weight" in roles:
            warn("weights-left-out", f"{path}: its weights are left out, as timed records all count alike.")
        return nodes, _text(ends, _amounts("time", by_role["t"], lines, sheet))
    if "t" in roles:
        remedy = 'To keep them, use a layer of kind "timed".'
        warn("times-left-out", f"{path}: its times are left out, so every edge is always there. {remedy}")
    elif weighted and "weight" not in roles and roles[2:] == [""] and is_number(values[2][0]):
        remedy = 'If it holds the weights, give columns = "i j weight".'
        warn("column-left-out", f"{path}: its third column is left out. {remedy}")
    weights = _amounts("weight", by_role["weight"], lines, sheet) if "weight" in roles else np.ones(len(ends))
    pair, codes = pd.factorize(ends.min(axis=1) << 32 | ends.max(axis=1))
    totals = np.bincount(pair, weights) if weighted else np.ones(len(codes))
    return nodes, _text(np.column_stack(np.divmod(codes, 1 << 32)), totals.astype(float))


def _numbered(path: Path, lines: Ints, one: pd.Categorical, other: pd.Categorical) -> tuple[Listing, Ints]:
    """Return the people in order of appearance, and each row's two ends by that number."""
    both = pd.api.types.union_categoricals([one, other])
    codes, found = pd.factorize(both.codes.reshape(2, -1).T.ravel())
    ends, ids = codes.reshape(-1, 2).astype(np.int64), both.categories[found]
    first_lines = lines[np.unique(codes, return_index=True)[1] // 2]
    if (ids == "").any():
        raise InputError(f"line {first_lines[(ids == '').argmax()]}: an edge needs two people.")
    for row in np.flatnonzero(ends[:, 0] == ends[:, 1])[:1]:
        raise InputError(
            f"line {lines[row]}: {quoted(one[row])} meets themself, a self-loop. Check the columns, or "
            "remove the line."
        )
    return Listing.of(pd.DataFrame({"id": ids}), path, first_lines), ends


def _check_first_row(path: Path, line: int, cells: list[str], ends: Ints) -> None:
    """Warn of a header in unknown words, which shows as the only pair who meet nobody else."""
    apart = (np.bincount(ends.ravel())[ends] == 1).all(axis=1)
    if apart[0] and apart.sum() == 1 < len(ends) and not is_number(cells[0]):
        text = f"line {line} is read as an edge. If it is a header, call the two people's columns i and j."
        warn("perhaps-a-header", f"{path}: {text}")


def _amounts(what: str, column: pd.Categorical, lines: Ints, sheet: Sheet) -> Floats:
    first_lines = lines[np.unique(column.codes, return_index=True)[1]].tolist()
    cells = list(zip(first_lines, column.categories, strict=True))
    values = np.array(parse_numbers(cells, sheet.delimiter))[column.codes]
    if not (values >= 0).all():
        raise InputError(f"line {lines[(values >= 0).argmin()]}: an edge needs a {what} of zero or more.")
    return np.asarray(values)


def _text(ends: Ints, values: Floats) -> str:
    return "".join(f"{i} {j} {x!r}\n" for i, j, x in zip(*ends.T.tolist(), values.tolist(), strict=True))


def _roles_and_edges(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the role of each column, if a header gives them, and the rows under any header and titles."""
    roles: list[str] = []
    for head in candidates(rows, most=10):
        named = [next((role for role in _ROLES if plain(text) in _ROLES[role]), "") for text in head.cells]
        if {"i", "j"} <= set(named) and not {"a", "b"} & set(map(plain, head.cells)):
            roles, rows = named, rows[len(head.above) + 1 :]
            break
    numbered = len(rows) > 2 and all(map(is_number, rows[-1][1][:2] + rows[-2][1][:2]))
    if numbered and not roles:  # so words above the first number are headings
        rows = rows[next(k for k, (_, cells) in enumerate(rows) if is_number(cells[0])) :]
    return roles, rows


def _guess_roles(width: int, values: list[pd.Categorical], timed: bool) -> list[str]:
    if width == 2:
        return ["i", "j"]
    times = [int(text) if text.isdecimal() and len(text) < 18 else 1 for text in values[0].categories]
    by_record = any(times) and not any(time % RECORD_SECONDS for time in times)
    times_last = len(values[0]) > 20 and _ascends(values[2]) and not _ascends(values[0])
    if (width >= 3 and by_record) or (width == 3 and timed and not times_last):
        return ["t", "i", "j"]
    raise InputError(
        f"its {width} columns are unclear. Say what each is, in order: i and j for the two "
        'people, weight, t for a time, or - for one to skip, as in columns = "t i j -".'
    )


def _ascends(column: pd.Categorical) -> bool:
    values = pd.to_numeric(column.categories, errors="coerce").to_numpy()[column.codes]
    return bool((np.diff(values) >= 0).all() and values[-1] > values[0])


def edges_from_graph(graph: Any) -> str:
    """Return the text of a NetworkX graph, whose people are numbered in the order of its nodes."""
    if not hasattr(graph, "adj") or graph.is_directed():
        raise InputError('"graph" must be an undirected NetworkX graph. Use graph.to_undirected().')
    if not graph.number_of_edges():
        raise InputError("the graph has no edges. It needs at least one.")
    people = {node: index for index, node in enumerate(graph)}
    lines = []
    for one, other, weight in graph.edges(data="weight", default=1.0):
        if one == other:
            raise InputError(f"node {quoted(one)} has a self-loop. Remove that edge.")
        if not isinstance(weight, numbers.Real):
            raise InputError(f"the weight of an edge at node {quoted(one)} is not a number.")
        lines.append(f"{people[one]} {people[other]} {float(weight)!r}\n")
    return "".join(lines)


@functools.lru_cache(maxsize=8)  # each variant of a scenario asks again
def edge_arrays(text: str) -> tuple[Ints, Floats]:
    """Return the two ends of each line of the text, and its last number."""
    try:
        table = np.loadtxt(io.StringIO(text), ndmin=2, comments=None) if text.strip() else np.empty((0, 0))
    except ValueError:
        table = np.empty((0, 0))
    if table.shape[1] != 3 or not ((table >= 0) & (table < 1e100)).all() or (table[:, :2] % 1).any():
        raise InputError(
            '"edges" needs lines of "i j weight", with people numbered from 0, and at least one.'
        )
    if (loops := table[:, 0] == table[:, 1]).any():
        raise InputError(f"person {table[loops][0, 0]:.0f} has a self-loop. Remove that edge.")
    return table[:, :2].clip(max=2**62).astype(np.int64), table[:, 2].copy()
