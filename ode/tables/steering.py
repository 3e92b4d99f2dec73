"""Triggers, pulses and daily flows. Each function serves one run, or many along a first axis."""

import numpy as np

from ode.arrays import Bools, Floats
from ode.tables.rates import Rates
from ode.tables.tables import Tables, Triggered

Movers = dict[int, Floats]  # by flow, the people who take it, by cell and state


def by_variable(tables: Tables, columns: Floats) -> Floats:
    """Add up the stages of each compartment, along the last axis of a record."""
    graph = tables.graph
    if graph.states == len(graph.names):
        return columns
    return np.add.reduceat(columns, [*graph.entry, *range(graph.people.stop, tables.columns)], axis=-1)


class Triggers:
    """A scenario's switches: one for each trigger or, with `each_place`, for each trigger and place."""

    def __init__(self, tables: Tables) -> None:
        self._tables, triggers, places = tables, tables.scenario.triggers, len(tables.strata.places)
        self._watched = [np.isin(tables.scenario.variables, trigger.watch) for trigger in triggers]
        self._keys: list[object] = []
        for index, trigger in enumerate(triggers):
            self._keys += [(index, place) for place in range(places)] if trigger.each_place else [index]
        repeats = [places if trigger.each_place else 1 for trigger in triggers]
        self._above, self._below = np.repeat(np.reshape(tables.thresholds, (-1, 2)), repeats, axis=0).T
        self.off: Bools = np.zeros(len(self._keys), bool)

    def switched(self, on: Bools, report: Floats) -> Bools:
        """Return the switches that are on once they have seen a day's report, by cell and column."""
        if not self._keys:
            return on
        tables, levels, runs = self._tables, [], report.shape[:-2]
        everyone = by_variable(tables, report.sum(axis=-2, keepdims=True))
        for trigger, watched in zip(tables.scenario.triggers, self._watched, strict=True):
            if trigger.each_place:
                by_cell = by_variable(tables, report)[..., watched].sum(axis=-1)
                levels.append(by_cell.reshape(*runs, *tables.strata.shape).sum(axis=-2))
            else:
                levels.append(everyone[..., watched].sum(axis=-1))
        level = np.concatenate(levels, axis=-1)
        return np.asarray(np.where(on, level >= self._below, level > self._above))

    def named(self, on: Bools) -> Triggered:
        """Return one run's switches in the form that `Tables` takes."""
        return frozenset(self._keys[index] for index in np.flatnonzero(on))


def pulse_movers(
    tables: Tables, rates: Rates, time: float, census: Floats, rng: np.random.Generator | None
) -> Movers:
    """Return whom the pulses that are due move. Each person takes one of them, or none, by their own draw."""
    flows = tables.pulses[time]
    shares = tables.pulse_shares(rates, flows, time)
    people = np.maximum(census, 0) * shares.any(axis=0)
    if rng is None:
        return dict(zip(flows, shares * people, strict=True))
    chances = np.stack([*shares / np.maximum(shares.sum(axis=0), 1) * (1 - 1e-15), 0 * shares[0]], axis=-1)
    drawn = rng.multinomial(people.astype(np.int64), chances).astype(float)
    return {flow: drawn[..., number] for number, flow in enumerate(flows)}


def whole_doses(before: Floats, supply: Floats) -> Floats:
    """Return a day's whole doses, which never add up to more than the supply so far."""
    return np.asarray(np.floor(before + supply + 1e-9) - np.floor(before + 1e-9))


def rationed(
    tables: Tables, flow: int, census: Floats, supply: Floats, rng: np.random.Generator | None
) -> Floats:
    """Return whom a daily flow moves, tier by tier."""
    waiting = np.maximum(census, 0) * tables.graph.flow_source[flow]
    served, left = np.zeros(waiting.shape), np.asarray(supply, float)[..., None]
    for tier in tables.tiers[flow]:
        queue = ((waiting - served) * tier[:, None]).reshape(*census.shape[:-2], -1)
        total = queue.sum(axis=-1, keepdims=True)
        if (short := total > left).any():
            queue = np.where(short, _share_out(queue, np.where(short, total, 1), left, rng), queue)
        served += queue.reshape(served.shape)
        if not (left := np.maximum(left - total, 0)).any():
            break
    return served


def _share_out(queue: Floats, total: Floats, supply: Floats, rng: np.random.Generator | None) -> Floats:
    if rng is None:
        return np.asarray(queue * (supply / total))
    # One random offset rounds every share up or down, without bias, and keeps the total.
    ends = np.cumsum(queue, axis=-1) / total * supply
    whole = np.floor(ends) + (ends % 1 > rng.random(total.shape))
    return np.asarray(np.minimum(np.diff(whole, prepend=0), queue))
