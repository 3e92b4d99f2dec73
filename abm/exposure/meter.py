"""Stopping a run several times a day to see who is where, and adding up the exposure."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.exposure.quadrature import Stretch, weights
from abm.exposure.terms import Constants, period_starts, terms_of
from abm.stepping.paths import MOST_HAZARD_A_STEP, hazard_bounds
from ode.arrays import Floats
from ode.results.result import Exposure
from ode.tables.course import Engine
from ode.tables.tables import Rates, Tables

MOST_SAMPLES_A_DAY = 64
_HAZARD_A_SAMPLE = 0.25
_HELD_NUMBERS = 2_000_000


class _Sampling(NamedTuple):
    """How to sample under some rates."""

    constants: Constants
    patterns: bytes  # the same for any rates that give the same exposures
    wanted: int  # samples a day
    pace: float  # as the step law has it
    turnover: Floats  # by term, the fastest that its carriers or sources leave their state


class Meter:
    """Runs an engine in short intervals, and integrates the exposures over them.

    Args:
        tables: The scenario.
        steps_a_day: For a stepped engine, whose steps it then leaves as they are.
        drawn: If people differ, returns the sums of their drawn susceptibility and infectiousness, each by
            cell and state.
        keep: Whether the exposure is wanted. The run is the same either way.
    """

    def __init__(
        self,
        tables: Tables,
        steps_a_day: int | None = None,
        drawn: Callable[[], Floats] | None = None,
        keep: bool = True,
    ) -> None:
        self._tables, self._steps, self._drawn, self._keep = tables, steps_a_day, drawn, keep
        self._exposure: Exposure = {}
        self._samples: list[Floats] = []
        self._stretches: list[Stretch] = []
        self._held = 0
        self._regime: tuple[frozenset[int], bytes, bytes] | None = None

    def advance(
        self,
        engine: Engine,
        rates: Rates,
        triggered: frozenset[int],
        start: float,
        length: float,
        rows: Floats,
    ) -> None:
        """Do what `engine.advance` does."""
        states, sampling = self._tables.graph.states, _sampling(self._tables, rates)
        parts = self._parts(sampling, length)
        # Where a stay can begin and end between two samples, they may miss all of it.
        unseen = sampling.turnover * length > parts
        regime, block = (
            (triggered, sampling.patterns, unseen.tobytes()),
            _HELD_NUMBERS // (parts * rows[0].size) + 1,
        )
        for first in range(0, len(rows), block):
            coarse, begin = rows[first : first + block], start + first * length
            if regime != self._regime or (self._held > _HELD_NUMBERS and not begin % 1):
                self._integrate()
                self._regime, self._constants, self._unseen = regime, sampling.constants, unseen
            fine = np.zeros((len(coarse) * parts + 1, *coarse.shape[1:]))
            fine[0, :, :states] = engine.census()
            samples = self._sample(engine, rates, begin, length / parts, fine)
            coarse[..., :states] = fine[parts::parts, :, :states]
            for part in range(1, parts + 1):
                coarse[..., states:] += fine[part::parts, :, states:]
            if self._keep:
                self._samples.append(samples)
                self._stretches.append((begin, length / parts, len(fine) - 1))
                self._held += fine.size

    def finish(self) -> Exposure | None:
        """Return the exposure so far, if it is wanted."""
        self._integrate()
        return self._exposure if self._keep else None

    def _parts(self, sampling: _Sampling, length: float) -> int:
        """Return how many samples to take in an interval. On a stepped engine they fall where its steps end."""
        wanted = math.ceil(length * sampling.wanted - 1e-9) or 1
        if self._steps is None:
            return wanted
        steps = math.ceil(length * self._steps - 1e-9) or 1
        if wanted <= steps:
            return next(parts for parts in range(wanted, steps + 1) if not steps % parts)
        cuts = math.ceil(length / steps * sampling.pace / MOST_HAZARD_A_STEP - 1e-9) or 1
        return steps * min(cuts, math.ceil(2 * wanted / steps))

    def _sample(self, engine: Engine, rates: Rates, start: float, length: float, fine: Floats) -> Floats:
        """Fill all rows but the first, and return the samples by time, kind, cell and state."""
        counts = fine[:, None, :, : self._tables.graph.states]
        if self._drawn is None or not self._keep:
            engine.advance(rates, start, length, fine[1:])
            return counts
        drawn = [self._drawn()]
        for row in range(1, len(fine)):
            engine.advance(rates, start + (row - 1) * length, length, fine[row : row + 1])
            drawn.append(self._drawn())
        return np.concatenate([counts, np.array(drawn) * (counts > 0)], axis=1)

    def _integrate(self) -> None:
        if self._regime is None or not self._samples:
            return
        tables, stretches = self._tables, tuple(self._stretches)
        if (known := tables.derived.get("weights")) is None or known[0] != stretches:
            known = tables.derived["weights"] = stretches, *weights(stretches, period_starts(tables))
        _, periods, matrix = known
        samples = np.concatenate(self._samples) if len(self._samples) > 1 else self._samples[0]
        values = terms_of(tables).exposures(self._constants, samples)
        if self._unseen.any():
            values[..., self._unseen] = np.nan
        key, shape = sum(1 << trigger for trigger in self._regime[0]), values.shape[1:]
        if key not in self._exposure:
            self._exposure[key] = np.zeros((2, len(period_starts(tables)), *shape))
        integrals = matrix @ values.reshape(len(values), -1)
        self._exposure[key][:, periods] += integrals.reshape(2, len(integrals) // 2, *shape)
        self._samples, self._stretches, self._held = [], [], 0


def _sampling(tables: Tables, rates: Rates) -> _Sampling:
    if "sampling" not in rates.derived:
        graph, terms, start = tables.graph, terms_of(tables), tables.start(whole=False)
        bounds, pace = hazard_bounds(tables, rates.rate, rates.weight)
        # Where few of the people are in "mixing", one source infects that much faster.
        spread = (
            bounds[graph.contact >= 0].max(initial=0) * start.sum() / max(start[:, graph.mixing].sum(), 1)
        )
        most = min(MOST_SAMPLES_A_DAY, 10 * _HELD_NUMBERS // (tables.strata.cells * tables.columns))
        wanted = max(2, math.ceil(min(max(pace, spread) / _HAZARD_A_SAMPLE, most)))
        leaving = np.bincount(graph.source, bounds, graph.states + 1)[: graph.states, None]
        turnover = (leaving * (terms.carriers + terms.sources > 0)).max(axis=0)
        constants = terms.constants(rates)
        patterns = constants.rate_pattern.tobytes() + constants.weight_pattern.tobytes()
        rates.derived["sampling"] = _Sampling(constants, patterns, wanted, pace, turnover)
    return rates.derived["sampling"]  # type: ignore[no-any-return]
