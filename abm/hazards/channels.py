"""Reaction channels: each transition, listed under the state of the person who causes it, its owner.

A plain move is owned by the person who moves, a birth by the parent, a fixed inflow by `outside`, and a
contact by its source, who proposes a target that may turn out not to be at risk (the phantom processes of
Cota and Ferreira 2017). So an event changes only the channels of the one person who moved, however many
groups and places there are. A route is a transition that needs a contact.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import indices
from abm.seeds import name_key
from ode.arrays import Array, Ints
from ode.tables.numeric import NumericModel

NOWHERE, HERE, EVERYWHERE = range(3)


class Channels(NamedTuple):
    """Channels in order of the state that owns them: those of s are `first[s]` up to `first[s + 1]`."""

    first: Array
    owner: Array
    transition: Array
    from_state: Array  # that of the person who moves, who is the owner unless this is a contact or birth
    to_state: Array
    flow: Array
    counted: Array
    column: Array  # where a record counts it
    contact: Ints  # the number of the contact, or -1
    layer: Ints  # that contact's layer, or -1
    route: Ints  # the number of the route, or -1
    output: Ints  # its live factor, or -1
    migration: Ints  # its number, or -1
    uses_susceptibility: Array  # whether susceptibility multiplies it
    affects: Array  # where live rates can change when it fires: `NOWHERE`, `HERE` or `EVERYWHERE`
    destination: Ints  # by migration and cell
    route_transition: Array
    route_layer: Array
    route_at_risk: Array  # by route, the state that it takes people from
    key: Array  # a hash of the names, which is the same in any scenario that has this channel


def channels_of(numeric: NumericModel) -> Channels:
    """Return a scenario's channels."""
    return numeric.derived.once("channels", lambda: _build(numeric))


def _build(numeric: NumericModel) -> Channels:
    graph = numeric.graph
    pairs = []
    for transition, contact in enumerate(graph.contact):
        causes = graph.named_sources[contact] if contact >= 0 else graph.per[transition]
        owners = np.flatnonzero(causes).tolist()
        pairs += [(owner, transition) for owner in owners or [graph.from_state[transition]]]
    owner, chosen = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2).T
    routes = np.flatnonzero(graph.contact >= 0)
    names = [(name, stage) for name, states in graph.states_of.items() for stage in range(len(states))]
    names.append(("", 0))
    flows, counted = [graph.flow_names[flow] for flow in graph.flow], graph.counted.tolist()
    layers = [*(layer.name for layer in numeric.layers), None]
    keys = [
        name_key(flows[t], names[state], names[graph.from_state[t]], counted[t], layers[graph.layer[t]])
        for state, t in zip(owner, chosen, strict=True)
    ]
    read = np.full(graph.width, NOWHERE)
    for kind, (first, end, _) in (numeric.program.operations[register] for register in numeric.live.reads):
        read[first:end] = np.maximum(read[first:end], HERE if kind == "read" else EVERYWHERE)
    return Channels(
        indices(np.searchsorted(owner, np.arange(graph.width + 1))),
        indices(owner),
        indices(chosen),
        indices(graph.from_state[chosen]),
        indices(graph.to_state[chosen]),
        indices(graph.flow[chosen]),
        indices(graph.counted[chosen]),
        indices(graph.column[chosen]),
        graph.contact[chosen],
        graph.layer[chosen],
        np.where(graph.contact[chosen] >= 0, np.searchsorted(routes, chosen), -1),
        numeric.program.output_of[graph.flow[chosen]],
        graph.migration[chosen],
        indices(numeric.uses_susceptibility[graph.flow[chosen]]),
        indices(np.maximum(read[graph.from_state], read[graph.to_state])[chosen] * graph.counted[chosen]),
        numeric.destination,
        indices(routes),
        indices(graph.layer[routes]),
        indices(graph.from_state[routes]),
        np.array(keys, dtype=np.uint64),
    )
