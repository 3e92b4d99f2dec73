"""Contact networks as lists of edges: from a file or a graph to text, and from that text to arrays.

The text has a line `i j weight` for each pair, with people numbered from 0.
"""

import numbers
from collections import Counter
from pathlib import Path
from typing import Any

from ode.errors import InputError, quoted
from ode.files.headings import candidates
from ode.files.numbers import is_number, parse_numbers
from ode.files.sheet import Row, Sheet, cell, plain

_ROLES = {
    "i": ("i", "source", "from", "u", "a", "id1", "node1", "person1"),
    "j": ("j", "target", "to", "v", "b", "id2", "node2", "person2"),
    "weight": ("weight", "w", "duration"),
    "t": ("t", "time"),
}
_RECORD_SECONDS = 20


def edges_from_file(path: Path, columns: str | None = None, weighted: bool = True) -> tuple[int, str]:
    """Return the number of people and the edge text. A pair's weights, or its records, add up."""
    sheet = Sheet(path)
    roles, rows = _roles_and_edges([row for row in sheet.whole() if not row[1][0].startswith(("#", "%"))])
    if not rows:
        raise InputError("the file lists no edges.")
    roles = columns.split() if columns else roles or _guess_roles(rows)
    if not {"i", "j"} <= set(roles):
        raise InputError('"columns" must include i and j, as in "t i j" or "i j weight".')
    weights = [1.0] * len(rows)
    if "weight" in roles:
        weights = parse_numbers([(n, cell(row, roles.index("weight"))) for n, row in rows], sheet.delimiter)
    people: dict[str, int] = {}
    pairs: dict[tuple[int, int], float] = Counter()  # type: ignore[assignment]
    for (line, cells), weight in zip(rows, weights, strict=True):
        one, other = cell(cells, roles.index("i")), cell(cells, roles.index("j"))
        if not (one and other and weight >= 0):
            raise InputError(f"line {line}: an edge needs two people, and a weight of zero or more.")
        if one == other:
            raise InputError(
                f"line {line}: {quoted(one)} meets themself, a self-loop. Check the columns, or remove "
                "the line."
            )
        low, high = sorted(people.setdefault(name, len(people)) for name in (one, other))
        pairs[low, high] = pairs[low, high] + weight if weighted else 1.0
    return len(people), "".join(f"{i} {j} {float(weight)!r}\n" for (i, j), weight in pairs.items())


def _roles_and_edges(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the role of each column, if a header gives them, and the rows under any header and titles."""
    roles: list[str] = []
    for head in candidates(rows, most=10):
        named = [next((role for role in _ROLES if plain(text) in _ROLES[role]), "") for text in head.cells]
        if {"i", "j"} <= set(named) and not {"a", "b"} & set(map(plain, head.cells)):
            roles, rows = named, rows[len(head.above) + 1 :]
            break
    if len(rows) > 2 and all(map(is_number, rows[-1][1][:2] + rows[-2][1][:2])):  # people have numbers
        rows = rows[next(k for k, (_, cells) in enumerate(rows) if is_number(cells[0])) :]
    return roles, rows


def _guess_roles(rows: list[Row]) -> list[str]:
    if len(rows[0][1]) == 2:
        return ["i", "j"]
    times = [int(cells[0]) if cells[0].isdecimal() and len(cells[0]) < 18 else 1 for _, cells in rows]
    if len(rows[0][1]) >= 3 and any(times) and not any(time % _RECORD_SECONDS for time in times):
        return ["t", "i", "j"]
    raise InputError(
        f"its {len(rows[0][1])} columns are unclear. Say what each is, in order: i and j for the two "
        'people, weight, t for a time, or - for one to skip, as in columns = "t i j -".'
    )


def edges_from_graph(graph: Any) -> tuple[int, str]:
    """Return the number of people and the edge text of a NetworkX graph, in the order of its nodes."""
    if not hasattr(graph, "adj") or graph.is_directed():
        raise InputError('"graph" must be an undirected NetworkX graph. Use graph.to_undirected().')
    people = {node: index for index, node in enumerate(graph)}
    lines = []
    for one, other, weight in graph.edges(data="weight", default=1.0):
        if one == other:
            raise InputError(f"node {quoted(one)} has a self-loop. Remove that edge.")
        if not isinstance(weight, numbers.Real):
            raise InputError(f"the weight of an edge at node {quoted(one)} is not a number.")
        lines.append(f"{people[one]} {people[other]} {float(weight)!r}\n")
    return len(people), "".join(lines)
