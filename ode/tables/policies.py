"""What acts on a run from outside: triggers, pulses, daily flows and noise.

Each function serves one run, or many along a first axis.
"""

import numpy as np

from ode.arrays import Bools, Floats
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates, Triggered

Movers = dict[int, Floats]  # by flow, the people who take it, by cell and state
_LEAST_SD = 1e-100


class Triggers:
    """A scenario's switches: one for each trigger or, with `each_place`, for each trigger and place."""

    def __init__(self, numeric: NumericModel) -> None:
        self._numeric, self._keys, limits = numeric, list[object](), []
        for index, trigger in enumerate(numeric.triggers):
            keys = [(index, x) for x in range(len(numeric.strata.places))] if trigger.each_place else [index]
            self._keys += keys
            limits += [(trigger.above, trigger.below)] * len(keys)
        self._above, self._below = np.reshape(limits, (-1, 2)).T
        self.off: Bools = np.zeros(len(self._keys), bool)

    def switched(self, on: Bools, report: Floats) -> Bools:
        """Return the switches that are on once they have seen a day's report, by cell and column."""
        numeric, levels, runs = self._numeric, [], report.shape[:-2]
        everyone = numeric.by_variable(report.sum(axis=-2, keepdims=True))
        for watched, each_place, *_ in numeric.triggers:
            if each_place:
                by_cell = numeric.by_variable(report)[..., watched].sum(axis=-1)
                levels.append(by_cell.reshape(*runs, *numeric.strata.shape).sum(axis=-2))
            else:
                levels.append(everyone[..., watched].sum(axis=-1))
        level = np.concatenate(levels, axis=-1)
        return np.asarray(np.where(on, level >= self._below, level > self._above))

    def named(self, on: Bools) -> Triggered:
        """Return one run's switches as `Triggered`."""
        return frozenset(self._keys[index] for index in np.flatnonzero(on))


def pulse_movers(
    numeric: NumericModel, rates: Rates, time: float, census: Floats, rng: np.random.Generator | None
) -> Movers:
    """Return whom the pulses that are due move. Each person takes one of them, or none, by their own draw."""
    flows = numeric.pulses[time]
    shares = numeric.pulse_shares(rates, flows, time)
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
    numeric: NumericModel, flow: int, census: Floats, supply: Floats, rng: np.random.Generator | None
) -> Floats:
    """Return whom a daily flow moves, tier by tier."""
    waiting = np.maximum(census, 0) * numeric.graph.flow_source[flow]
    served, left = np.zeros(waiting.shape), np.asarray(supply, float)[..., None]
    for tier in numeric.tiers[flow]:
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


def next_factors(walks: Bools, sds: Floats, before: Floats | None, rng: np.random.Generator) -> Floats:
    """Draw a day's factors, by any run and noise as `sds` are, given the day before's. A walk starts at 1."""
    factors = np.ones(sds.shape)
    variance = np.maximum(sds[..., ~walks], _LEAST_SD) ** 2
    factors[..., ~walks] = rng.gamma(1 / variance, variance)  # white noise, with mean 1
    if before is not None:
        factors[..., walks] = before[..., walks] * np.exp(rng.normal(0, sds[..., walks]))
    return factors
