"""What a person in each state can do: move, make a contact, or give birth.

Contacts are driven by their source, which proposes a target that may turn out not to be at risk. So
an event changes only the rates of the one person who moved, however many groups and places there are.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, indices
from ode.arrays import Array, Floats, Ints
from ode.tables.tables import Tables


class Channels(NamedTuple):
    """Channels in order of the state that owns them: those of s are `first[s]` up to `first[s + 1]`."""

    first: Array
    owner: Array
    transition: Array
    source: Array  # the state of the person who moves, who is the owner unless this is a contact or birth
    target: Array
    flow: Array
    counted: Array
    contact: Ints  # the number of the contact flow, or -1
    route: Ints  # the number among the contact transitions, or -1
    routed: Array  # by route, its transition
    routed_source: Array  # by route, the state at risk
    key: Array  # a hash of the names, which is the same in any scenario that has this channel


def channels_of(tables: Tables) -> Channels:
    """Return a scenario's channels."""
    if "channels" not in tables.derived:
        tables.derived["channels"] = _build(tables)
    return Channels(*tables.derived["channels"])


def name_key(*names: object) -> int:
    """Return 64 bits that depend on these names alone."""
    return int.from_bytes(hashlib.blake2b(repr(names).encode(), digest_size=8).digest())


def _build(tables: Tables) -> Channels:
    graph, scenario = tables.graph, tables.scenario
    pairs = []
    for transition, flow in enumerate(scenario.flows[index] for index in graph.flow):
        owners = np.flatnonzero(graph.within(flow.contact or flow.per or ())).tolist()
        pairs += [(owner, transition) for owner in owners or [graph.source[transition]]]
    owner, chosen = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2).T
    routed = np.flatnonzero(graph.contact >= 0)
    names = [
        (scenario.compartments[c], state - int(graph.entry[c])) for state, c in enumerate(graph.compartment)
    ]
    names.append(("", 0))
    keys = [
        name_key(scenario.flows[graph.flow[t]].name, names[state], names[graph.source[t]])
        for state, t in zip(owner, chosen, strict=True)
    ]
    return Channels(
        indices(np.searchsorted(owner, np.arange(graph.states + 3))),
        indices(owner),
        indices(chosen),
        indices(graph.source[chosen]),
        indices(graph.target[chosen]),
        indices(graph.flow[chosen]),
        indices(graph.counted[chosen]),
        graph.contact[chosen],
        np.where(graph.contact[chosen] >= 0, np.searchsorted(routed, chosen), -1),
        indices(routed),
        indices(graph.source[routed]),
        np.array(keys, dtype=np.uint64),
    )


@helper
def set_paces(channels: Channels, rate: Floats, weight: Floats, reach: Floats, pace: Floats) -> None:
    """Set how often one owner in each cell uses each channel, given each route's `reach` from that cell."""
    for cell in range(len(pace)):
        for channel in range(len(channels.owner)):
            route = channels.route[channel]
            if route < 0:
                pace[cell, channel] = rate[cell, channels.transition[channel]]
            else:
                source_weight = weight[cell, channels.contact[channel], channels.owner[channel]]
                pace[cell, channel] = source_weight * reach[route, cell]
