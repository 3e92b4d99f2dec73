"""Whether a layered ODE is the limit of the runs, for infinitely many people.

It is for one layer of cliques, or of couples, beside any that are mixed. With a graph or with more layers,
it needs a person's contacts to be independent while that person is at risk. They are, if the layers are
drawn independently, and if all who are at risk have been in their state since day 0.
"""

from collections.abc import Iterator

import numpy as np

from ode.errors import listed, quoted
from ode.mean_field.cliques.closure import MOST_COMPOSITIONS, MOST_MEMBERS, Closure, can_happen, closures_of
from ode.tables.distributions import anyone_differs
from ode.tables.tables import Tables

_LIMITS = f"past the limits of {MOST_MEMBERS} members and {MOST_COMPOSITIONS:,} compositions"
_AS_RANDOM = {
    "edges": "its edges are taken to be drawn at random, and all of one weight",
    "small_world": "a small world is taken for a random graph, which has no clusters",
    "scale_free": "a scale-free graph is taken for a random one with the same degrees",
}


def left_out(tables: Tables) -> list[str]:
    """Return what the ODE leaves out of the layers."""
    return [
        f"the times of the contacts{_where(tables, each)}, and who has them"
        if each.layer.kind == "timed"
        else f"who meets whom{_where(tables, each)}, as even pairs are over the limit of "
        f"{MOST_COMPOSITIONS:,} compositions"
        for each in closures_of(tables)
        if each.layer.kind == "timed" or each.cut_to == 1
    ]


def approximations(tables: Tables) -> list[str]:
    """Return each reason why the ODE of the layers that it follows is not exact."""
    followed = [each for each in closures_of(tables) if each.sizes[-1] > 1]
    reasons = [f"{why}{_where(tables, each, ' (', ')')}" for each in followed for why in _own(tables, each)]
    if not followed:
        return reasons
    if any(each.has_turnover for each in followed) or tables.scenario.moves:
        reasons.append("people come, go or move, and are taken to do so at random")
    if anyone_differs(tables.individuals):
        reasons.append("mates are taken to have the mean susceptibility and infectiousness")
    if sum(each.layer.is_listed for each in followed) > 1:
        reasons.append("layers from files are taken to be independent of each other")
    if _pulses_in_a_circle(tables):
        reasons.append("pulses that fall together, and lead back to each other, are taken in turn")
    one_each = followed[0].layer.kind == "cliques" or followed[0].layer.settings.get("most") == 1
    if (len(followed) > 1 or not one_each) and (names := _entered_while_at_risk(tables, followed)):
        reasons.append(f"people enter {listed(names)}, and their contacts are still taken to be independent")
    return reasons


def _where(tables: Tables, closure: Closure, before: str = " in ", after: str = "") -> str:
    return f"{before}layer {quoted(closure.layer.name)}{after}" * tables.graph.layered


def _own(tables: Tables, closure: Closure) -> Iterator[str]:
    layer = closure.layer
    if layer.kind in _AS_RANDOM:
        yield _AS_RANDOM[layer.kind]
    if layer.settings.get("most", 1) > 1:
        yield "a limit of several partners is followed only on average"
    if closure.cut_to:
        yield f"cliques of over {closure.cut_to} are {_LIMITS}, so they are cut to that size and partly mixed"
    if closure.pooled:
        yield f"{listed(closure.pooled)} are pooled, as apart they are {_LIMITS}"
    if closure.spans_places:
        yield "places are pooled, as contacts span them"
    if layer.clique is not None and (abs(closure.listed_members - 0.5) < 0.5 - 1e-9).any():
        yield "all in a clique are taken to be in its groups"


def _entered_while_at_risk(tables: Tables, followed: list[Closure]) -> list[str]:
    """Return the compartments in which these layers can infect, and that people or their stages enter."""
    graph, used = tables.graph, can_happen(tables)
    entered = {*graph.to_state[used[graph.flow] & (graph.migration < 0)], *graph.flow_target[used]}
    at_risk = {state for each in followed for state in graph.from_state[each.own].tolist()}
    return list(dict.fromkeys(graph.names[graph.compartment[state]] for state in sorted(at_risk & entered)))


def _pulses_in_a_circle(tables: Tables) -> bool:
    graph = tables.graph
    for flows in {tuple(flows) for flows in tables.pulses.values()}:
        feeds = graph.with_ends(graph.flow_source[list(flows)])[:, graph.flow_target[list(flows)]]
        if np.linalg.matrix_power(feeds & ~np.eye(len(flows), dtype=bool), len(flows)).any():
            return True
    return False
