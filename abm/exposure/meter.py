"""Stopping a run several times a day to see who is where, and adding up the exposure."""

from collections.abc import Callable

import numpy as np

from abm.compiling import kernel
from abm.exposure.quadrature import Stretch, weights
from abm.exposure.sampling import HELD_NUMBERS, Sampling, sampling_for
from abm.exposure.terms import period_starts, terms_of
from ode.arrays import Floats
from ode.results.result import Exposure
from ode.tables.course import Engine
from ode.tables.tables import Rates, Tables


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
        self._states, self._exposure = tables.graph.states, Exposure()
        # Samples wait until there are many, or until the triggers or the sampling change.
        self._samples: list[Floats] = []
        self._stretches: list[Stretch] = []
        self._held = 0
        self._regime: tuple[frozenset[int], Sampling] | None = None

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
        states, sampling = self._states, sampling_for(self._tables, rates, length, self._steps)
        if self._regime is None or (self._regime[0], self._regime[1].key) != (triggered, sampling.key):
            self._integrate()
            self._regime = triggered, sampling
        parts, block = sampling.parts, HELD_NUMBERS // (sampling.parts * rows[0].size) + 1
        for first in range(0, len(rows), block):
            coarse, begin = rows[first : first + block], start + first * length
            if self._held > HELD_NUMBERS and not begin % 1:
                self._integrate()
            fine = np.zeros((len(coarse) * parts + 1, *coarse.shape[1:]))
            fine[0, :, :states] = engine.census()
            samples = self._sample(engine, rates, begin, length / parts, fine)
            _gather(fine, coarse, states)
            if self._keep:
                self._samples.append(samples)
                self._stretches.append((begin, length / parts, len(fine) - 1))
                self._held += fine.size
            del fine, samples  # or two blocks would be held at once

    def finish(self) -> Exposure | None:
        """Return the exposure so far, if it is wanted."""
        self._integrate()
        return self._exposure if self._keep else None

    def _sample(self, engine: Engine, rates: Rates, start: float, length: float, fine: Floats) -> Floats:
        """Fill all rows but the first, and return the samples by time, kind, cell and state."""
        counts = fine[:, None, :, : self._states]
        if self._drawn is None:
            engine.advance(rates, start, length, fine[1:])
            return counts
        drawn = [self._drawn()] if self._keep else []
        for row in range(1, len(fine)):  # even if nothing is kept, as a run's draws depend on where it stops
            engine.advance(rates, start + (row - 1) * length, length, fine[row : row + 1])
            drawn += [self._drawn()] if self._keep else []
        return np.concatenate([counts, np.array(drawn) * (counts > 0)], axis=1) if self._keep else counts

    def _integrate(self) -> None:
        if self._regime is None or not self._samples:
            return
        tables, stretches, (triggered, sampling) = self._tables, tuple(self._stretches), self._regime
        if (known := tables.derived.get("weights")) is None or known[0] != stretches:
            known = tables.derived["weights"] = stretches, *weights(stretches, period_starts(tables))
        _, periods, matrix = known
        values = terms_of(tables).exposures(sampling.constants, np.concatenate(self._samples))
        if sampling.unseen.any():
            values[..., sampling.unseen] = np.nan
        key, shape = sum(1 << trigger for trigger in triggered), values.shape[1:]
        if key not in self._exposure:
            self._exposure[key] = np.zeros((2, len(period_starts(tables)), *shape))
        integrals = matrix @ values.reshape(len(values), -1)
        self._exposure[key][:, periods] += integrals.reshape(2, len(integrals) // 2, *shape)
        self._samples, self._stretches, self._held = [], [], 0


@kernel
def _gather(fine: Floats, coarse: Floats, states: int) -> None:
    """Give each coarse row the moves of its fine ones, and the people of the last. `fine[0]` is the start."""
    parts = (len(fine) - 1) // len(coarse)
    for row in range(1, len(fine)):
        for cell in range(fine.shape[1]):
            into = coarse[(row - 1) // parts, cell]
            for column in range(len(into)):
                into[column] = fine[row, cell, column] + (into[column] if column >= states else 0.0)
