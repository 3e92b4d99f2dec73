"""A scenario's flow diagram and equations, as data for the template."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import ode
from experiments.report.style import colours
from ode.errors import listed
from ode.scenario.scenario import tables_of
from ode.schema.expressions import FUNCTIONS, Expression, tree_of
from ode.schema.formulas import label_of, live_names, parameter_names
from ode.schema.parts import Flow, Move
from ode.tables.notes import start_notes, stay_notes

_ROW, _GAP, _HEIGHT, _LETTER, _MARGIN = 120, 130, 46, 9, 70
_SMALL_LETTER, _MOST_LETTERS = 6.2, 24
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _written(formula: Expression | None) -> str:
    return (
        f"{formula:g}"
        if isinstance(formula, float)
        else re.sub(r"\s*\*\s*", "·", str(formula).replace("**", "^")).replace(" - ", " − ")
    )


def _factor(formula: Expression | None) -> str:
    """Return an expression as it can stand before a dot."""
    plain = tree_of(formula or 0.0).kind in ("number", "name", "*", "^", *FUNCTIONS)
    return _written(formula) if plain else f"({_written(formula)})"


def _sources(flow: Flow) -> Iterator[str]:
    for name, weights in (flow.contact or {}).items():
        stages = enumerate(weights, 1) if isinstance(weights, tuple) else [("", weights)]
        for stage, weight in stages:
            source = name + str(stage).translate(_SUBSCRIPTS)
            yield from [source if weight == 1 else f"{_factor(weight)}·{source}"] if weight else []


def term(flow: Flow, mixing: str) -> str:
    """Return the people a day that a flow moves, given what the people who mix are called."""
    if flow.daily is not None:
        return f"min({_factor(flow.daily)}, {flow.source})"
    carriers = flow.source or (f"({' + '.join(flow.per)})" if flow.per else "")
    product = "·".join(filter(None, [_factor(flow.rate), carriers]))
    if not flow.contact:
        return product
    sources = list(_sources(flow)) or ["0"]
    return f"{product}·{sources[0] if len(sources) == 1 else '(' + ' + '.join(sources) + ')'}/{mixing}"


def equations(scenario: ode.Scenario) -> list[str]:
    """Return the ODE, line by line; then N, the live parameters, pulses and moves."""
    lines, live = [], live_names(scenario)
    mixing = "N"
    while mixing in (*scenario.variables, *parameter_names(scenario)):
        mixing += "′"
    for name in scenario.compartments:
        own = [flow for flow in scenario.flows if name in (flow.source, flow.target) and flow.share is None]
        terms = " ".join(f"{'+' if flow.target == name else '−'} {term(flow, mixing)}" for flow in own)
        lines.append(f"d{name}/dt = {terms.removeprefix('+ ') or 0}")
    lines += [f"d{name}/dt = {_written(variable.change)}" for name, variable in scenario.environment.items()]
    if any(flow.contact for flow in scenario.flows):
        lines.append(f"{mixing} = {' + '.join(scenario.mixing or scenario.compartments)}")
    lines += [
        f"{name} = {_written(formula)}" for name, formula in scenario.parameters.items() if name in live
    ]
    scheduled = (x for x in scenario.transfers if isinstance(x, Move) or x.share is not None)
    lines += start_notes(tables_of(scenario))
    return [*lines, *map(_in_words, scheduled), *stay_notes(tables_of(scenario)).values()]


def _in_words(transfer: Flow | Move) -> str:
    if isinstance(transfer, Move):
        way = listed((f"{a} → {b}" for a, b in zip(transfer.source, transfer.target, strict=True)), 6)
        way += f", in {listed(transfer.compartments)}" if transfer.compartments else ""
    else:
        way = f"{transfer.source} → {transfer.target or 'out'}"
    if transfer.share is None:
        return f"{transfer.name}: {way}, at {_written(transfer.rate)} a day"
    again = f" and every {transfer.every:g} days" if transfer.every else ""
    return f"{transfer.name}: {way}, a share of {_written(transfer.share)} on day {transfer.day:g}{again}"


def _positions(scenario: ode.Scenario, pitch: float) -> dict[str, tuple[float, float]]:
    """Put each compartment in the column of its distance from the first."""
    depth: dict[str, int] = {}
    for origin in scenario.compartments:
        queue = [] if origin in depth else [origin]
        depth.setdefault(origin, 0)
        for name in queue:
            for flow in scenario.flows:
                if flow.source == name and flow.target and flow.target not in depth:
                    depth[flow.target] = depth[name] + 1
                    queue.append(flow.target)
    filled: Counter[int] = Counter()
    positions = {}
    for name in scenario.compartments:
        positions[name] = (pitch * depth[name], float(_ROW * filled[depth[name]]))
        filled[depth[name]] += 1
    below = max(y for _, y in positions.values()) + _ROW
    return positions | {name: (pitch * (n + 0.5), below) for n, name in enumerate(scenario.environment)}


def diagram(scenario: ode.Scenario) -> dict[str, Any]:
    """Return the boxes, the arrows and the frame of the flow diagram."""
    names = (*scenario.compartments, *scenario.environment)
    labels = {name: scenario.labels[name] for name in names if scenario.labels.get(name, name) != name}
    width = max(
        30 + _LETTER * min(max(map(len, names)), _MOST_LETTERS),
        16 + _SMALL_LETTER * min(max(map(len, labels.values()), default=0), _MOST_LETTERS),
    )
    at, arrows, repeats = _positions(scenario, width + _GAP), [], Counter[frozenset[str | None]]()

    def rim(centre: tuple[float, float], towards: tuple[float, float]) -> tuple[float, float]:
        dx, dy = towards[0] - centre[0], towards[1] - centre[1]
        part = 1 / max(abs(dx) / (width / 2 + 3), abs(dy) / (_HEIGHT / 2 + 3))
        return centre[0] + part * dx, centre[1] + part * dy

    def link(name: str, end: tuple[float, float]) -> str:
        return "M{:.0f} {:.0f} L{:.0f} {:.0f}".format(*rim(at[name], end), *end)

    tables, points, links = tables_of(scenario), list(at.values()), []
    read = [
        {tables.graph.names[x] for x in tables.graph.compartment[states]} for states in tables.program.reads
    ]
    for name, sources in zip(scenario.environment, read[tables.program.rates :], strict=True):
        links += [link(source, rim(at[name], at[source])) for source in sorted(sources - {name})]
    for flow, output, exposed in zip(scenario.flows, tables.program.output_of, tables.exposed, strict=False):
        home = at[flow.source or flow.target or ""]
        earlier = repeats[pair := frozenset([flow.source, flow.target])]
        repeats[pair] += 1
        if flow.source and flow.target:
            (x0, y0), (x1, y1) = home, at[flow.target]
            length = math.hypot(x1 - x0, y1 - y0)
            passes_others = abs(x1 - x0) > 1.5 * (width + _GAP) or (x0 == x1 and abs(y1 - y0) > _ROW)
            bend = 45.0 * earlier + (min(0.42 * length, 220) if passes_others else 0)
            control = ((x0 + x1) / 2 - bend * (y1 - y0) / length, (y0 + y1) / 2 + bend * (x1 - x0) / length)
            start, end = rim(home, control), rim((x1, y1), control)
            spot = [(a + 2 * c + b) / 4 for a, c, b in zip(start, control, end, strict=True)]
        else:
            outside = (
                (home[0] - 70 - width / 2, home[1] + 22 * earlier)
                if flow.target
                else (home[0] - 25, home[1] - 62 - 14 * earlier)
            )
            start, end = (outside, rim(home, outside))[:: 1 if flow.target else -1]
            spot = [outside[0] + 25 * bool(flow.target), outside[1]]
            control = ((start[0] + end[0]) / 2, (start[1] + end[1]) / 2)
        path = "M{:.0f} {:.0f} Q{:.0f} {:.0f} {:.0f} {:.0f}".format(*start, *control, *end)
        arrows.append(
            {
                "path": path,
                "x": round(spot[0]),
                "y": round(spot[1]) - 6,
                "name": label_of(scenario, flow.name),
                "contact": bool(exposed),
                "pulse": flow.share is not None,
            }
        )
        points.append((spot[0], spot[1]))
        acting = read[output].intersection(scenario.environment) if output >= 0 else ()
        links += [link(name, (spot[0], spot[1] + 4)) for name in sorted(acting)]
    left, top = min(x for x, _ in points) - max(_MARGIN, width / 2 + 10), min(y for _, y in points) - 30
    size = (
        max(x for x, _ in points) + max(_MARGIN, width / 2 + 10) - left,
        max(y for _, y in points) + 30 - top,
    )
    boxes = [
        {
            "x": x,
            "y": y,
            "name": name,
            "label": labels.get(name, ""),
            "colour": colours(scenario)[name],
            "round": name in scenario.environment,
        }
        for name, (x, y) in at.items()
    ]
    return {
        "boxes": boxes,
        "arrows": arrows,
        "links": links,
        "frame": (left, top, *size),
        "letters": _MOST_LETTERS,
        "width": width,
        "height": _HEIGHT,
    }
