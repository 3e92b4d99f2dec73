"""The reproduction number of many runs at once, each with its own rates and people."""

from dataclasses import replace

import numpy as np

from ode.arrays import Floats, Ints
from ode.mean_field.equations import Field, field_of
from ode.tables.rates import Rates
from ode.tables.tables import Tables
from ode.theory.reproduction import Invasion

_MOST_STATES = 40  # infected, over all cells
_GROUPS = 5


def is_exact(tables: Tables) -> bool:
    """Say whether each run's number is worked out on its own."""
    graph, infected = tables.graph, tables.roles.infected
    born = graph.with_ends(infected)[graph.to_state[graph.births]] & (graph.per[graph.births] @ infected)
    reading = tables.program.reads[: tables.program.rates] @ infected
    plain = not (born.any() or reading.any() or infected[graph.environment].any())
    return bool(plain and tables.strata.cells * infected.sum() <= _MOST_STATES)


def reproduction_numbers(tables: Tables, rates: Rates, people: Floats, along: Floats, time: float) -> Floats:
    """Return them by run, or raise `Undefined`.

    Unless the scenario `is_exact`, the runs are sorted `along` some number in which they differ. The means of
    a few groups of them have their own numbers, and the rest are interpolated on the log scale.
    """
    field = field_of(tables)

    def mean_of(runs: slice | np.ndarray) -> Invasion:
        own = rates.changed(lambda x: x[runs].mean(axis=0))
        return Invasion(tables, own.at(time), field.spread(people[runs].mean(axis=0)))

    if is_exact(tables):
        rate = field.live_rates(rates, field.outputs(rates, people[:, None], rates.at(time).time))
        # Which states bear on the next generation depends only on what is zero.
        zeros = b"".join(x.any(axis=0).tobytes() for x in (rate, rates.weight, people))
        used = tables.derived.once(f"used {zeros!r}", lambda: mean_of(slice(None)).used)
        return _each(tables, field, replace(rates, rate=rate), people, used)
    groups = np.array_split(np.argsort(along), _GROUPS if np.ptp(along) else 1)
    places = np.array([along[runs].mean() for runs in groups])
    logs = np.log(np.maximum([mean_of(runs).reproduction_number() for runs in groups], 1e-300))
    slope = (logs[-1] - logs[0]) / (np.ptp(places) or 1)
    return np.asarray(np.exp(np.interp(along, places, logs - slope * places) + slope * along))


def _each(tables: Tables, field: Field, rates: Rates, people: Floats, used: Ints) -> Floats:
    """Build the next-generation matrices, with the runs last. `used` are as for `Invasion`."""
    graph, (runs, cells, _), infected = tables.graph, people.shape, np.flatnonzero(tables.roles.infected)
    if not len(used):
        return np.zeros(runs)
    index = np.full((cells, graph.width), len(used))  # one more, for all that is left out
    homes, states = used // len(infected), infected[used % len(infected)]
    index[homes, states] = range(len(used))
    meetings = [x.force(np.broadcast_to(np.eye(cells), (runs, cells, cells)), people) for x in field.layers]
    leaving, infecting = np.zeros((2, len(used) + 1, len(used) + 1, runs))
    for transition, flow in enumerate(graph.flow):
        source, contact = graph.from_state[transition], graph.contact[transition]
        hazard = rates.rate[..., transition]
        ends = index[tables.destinations(flow), graph.to_state[transition]]
        if contact >= 0:
            weight, meeting = rates.weight[:, :, contact], meetings[graph.layer[transition]]
            if tables.roles.infection[flow]:
                at_risk = hazard * people[..., source]
                caused = at_risk[..., None] * meeting[..., homes] * weight[:, None, homes, states]
                infecting[ends, :-1] += np.moveaxis(caused, 0, -1)
            if (index[:, source] < len(used)).any():
                hazard = hazard * np.einsum("rcd,rds,rds->rc", meeting, weight, people)
        leaving[index[:, source], index[:, source]] += hazard.T
        leaving[ends, index[:, source]] -= hazard.T
    entries = np.flatnonzero(infecting[:-1, :-1].any(axis=(1, 2)))
    days = np.linalg.solve(np.moveaxis(leaving[:-1, :-1], -1, 0), np.eye(len(used))[None][..., entries])
    generation = np.einsum("eur,ruf->ref", infecting[entries, :-1], days)
    if len(entries) <= 1:
        return np.asarray(generation.sum(axis=(1, 2)))
    return np.asarray(np.linalg.eigvals(generation).real.max(axis=1))
