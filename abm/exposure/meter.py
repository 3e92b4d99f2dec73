"""Stopping a run several times a day to see who is where, and adding up the exposure."""

from collections.abc import Callable, Sequence

import numpy as np

from abm.compiling import kernel
from abm.exposure.quadrature import Stretch, weights
from abm.exposure.sampling import HELD_NUMBERS, Sampling, sampling_for, unseen_when
from abm.exposure.terms import noise_ratio, period_starts, terms_of, yardsticks
from ode.arrays import Floats
from ode.results.result import Exposure
from ode.tables.course import Engine
from ode.tables.rates import INSIDE, Rates, Triggered, everywhere_on
from ode.tables.tables import Tables


class Meter:
    """Runs an engine in short intervals, and integrates the exposures over them.

    Args:
        tables: The scenario.
        grouped: The same with agent classes as groups, if its exposure is wanted too. That has the keys
            ~0, ~1 and so on, and the samples are by its cells.
        steps_a_day: For a stepped engine, whose steps it then leaves as they are.
        sample: Returns a sample, where the engine's rows do not hold it: by cell and state, the people and,
            if they differ, the sums of their drawn susceptibility and of their drawn infectiousness.
        keep: Whether the exposure is wanted. The run is the same either way.
        runs: Those that the engine holds, as more cells. Their exposures are summed.
        whole_steps: Whether the engine can stop only at the end of a step.

    Attributes:
        other_rates: Whether the engine may be given rates that are not the scenario's.
    """

    def __init__(
        self,
        tables: Tables,
        grouped: Tables | None,
        steps_a_day: int | None = None,
        sample: Callable[[], Floats] | None = None,
        keep: bool = True,
        runs: int = 1,
        whole_steps: bool = False,
    ) -> None:
        self._tables, self._steps, self._look, self._keep = tables, steps_a_day, sample, keep
        self._whole_steps, self.other_rates = whole_steps, False
        self._judges = [tables] if grouped is None else [tables, grouped]
        self._states, self._exposure, self._runs = tables.graph.states, Exposure(), runs
        self._by_place = keep and any(trigger.each_place for trigger in tables.triggers)
        # Samples wait until there are many, or until the triggers or the sampling change.
        self._samples: list[Floats] = []
        self._stretches: list[Stretch] = []
        # By stretch and judge, what noise multiplies the terms' constants by; and the same for now.
        self._noise: list[list[Floats]] = []
        self._noise_now: list[Floats] = []
        self._held = 0
        self._regime: tuple[Triggered, list[Sampling]] | None = None

    def advance(
        self,
        engine: Engine,
        rates: Rates,
        triggered: Triggered,
        factors: Floats | None,
        start: float,
        length: float,
        rows: Floats,
    ) -> None:
        """Do what `engine.advance` does."""
        states, parts = self._states, self._prepare(rates, triggered, factors, start, length)
        block = HELD_NUMBERS // (parts * rows[0].size) + 1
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
                self._noise.append(self._noise_now)
                self._held += max(fine.size, samples.size)
            del fine, samples  # or two blocks would be held at once

    def finish(self) -> Exposure | None:
        """Return the exposure so far, if it is wanted."""
        self._integrate()
        return self._exposure if self._keep else None

    def _prepare(
        self, rates: Rates, triggered: Triggered, factors: Floats | None, start: float, length: float
    ) -> int:
        """Integrate the samples so far if they were taken otherwise. Return the parts of an interval."""
        given = len(self._judges) == 1 and not self.other_rates
        in_force = [rates] if given else [x.rates(start, triggered, factors) for x in self._judges]
        if len(rates.factors):  # the sampling must do for the highest rates of all those days
            in_force[-1] = rates
        samplings = [
            sampling_for(tables, own, length, self._steps, self._whole_steps)
            for tables, own in zip(self._judges, in_force, strict=True)
        ]
        for number, tables in enumerate(self._judges if self._by_place else ()):
            constants = terms_of(tables).constants(in_force[number], yardsticks(tables, start, triggered))
            samplings[number] = samplings[number].with_constants(constants)
        if factors is not None and self._keep:
            self._noise_now = [
                noise_ratio(tables, sampling.constants.scale, start, triggered)
                for tables, sampling in zip(self._judges, samplings, strict=True)
            ]
        on, before = self._regime or (None, [])
        if (on, [each.key for each in before]) != (triggered, [each.key for each in samplings]):
            self._integrate()
            self._regime = triggered, samplings
        return samplings[-1].parts  # the classes' own rates say how fast things change

    def _sample(self, engine: Engine, rates: Rates, start: float, length: float, fine: Floats) -> Floats:
        """Fill all rows but the first, and return the samples by time, kind, cell and state."""
        if self._look is None:
            engine.advance(rates, start, length, fine[1:])
            return fine[:, None, :, : self._states]
        seen = [self._look()] if self._keep else []
        for row in range(1, len(fine)):  # even if nothing is kept, as a run's draws depend on where it stops
            engine.advance(rates, start + (row - 1) * length, length, fine[row : row + 1])
            seen += [self._look()] if self._keep else []
        samples = np.array(seen)
        return samples * (samples[:, :1] != 0) if self._keep else samples

    def _integrate(self) -> None:
        if self._regime is None or not self._samples:
            return
        tables, stretches, (triggered, samplings) = self._tables, tuple(self._stretches), self._regime
        if (known := tables.derived.get("weights")) is None or known[0] != stretches:
            known = tables.derived["weights"] = stretches, *weights(stretches, period_starts(tables))
        _, periods, matrix = known
        samples, bits = np.concatenate(self._samples), sum(1 << x for x in everywhere_on(triggered))
        runs, (moments, kinds, _, states) = self._runs, samples.shape
        samples = np.moveaxis(samples.reshape(moments, kinds, runs, -1, states), 2, 0).reshape(
            runs * moments, kinds, -1, states
        )
        for number, (judge, sampling) in enumerate(zip(self._judges, samplings, strict=True)):
            key = ~bits if number else bits
            terms, own, leaps = terms_of(judge), _by_cells_of(judge, samples), None
            if judge.program.rates:
                live = terms.live_factors(
                    sampling.constants, own[:, 0], times := np.tile(_times(stretches), runs)
                )
                values = terms.exposures(sampling.constants, own, live)
                unseen = unseen_when(judge, sampling._replace(spacing=samplings[-1].spacing), live)
                values, leaps = np.where(unseen[:, None], np.nan, values), _leaps(judge, live, values, times)
            else:
                values = terms.exposures(sampling.constants, own)
            values[..., samplings[-1].unseen] = np.nan
            values = values.reshape(runs, moments, *values.shape[1:]).sum(axis=0)
            if self._noise_now:
                ratios = [by_judge[number] for by_judge in self._noise]
                values = values * np.repeat(ratios, [count + 1 for *_, count in stretches], axis=0)
            if key not in self._exposure:
                self._exposure[key] = np.zeros((2, len(period_starts(tables)), *values.shape[1:]))
            integrals = (matrix @ values.reshape(len(values), -1)).reshape(
                2, matrix.shape[0] // 2, *values.shape[1:]
            )
            if leaps is not None:
                integrals[1] += (matrix @ leaps.reshape(runs, moments, -1).sum(axis=0)).reshape(
                    integrals.shape
                )[0]
            self._exposure[key][:, periods] += integrals
        self._samples, self._stretches, self._noise, self._held = [], [], [], 0


def _leaps(tables: Tables, live: Floats, values: Floats, times: Floats) -> Floats:
    """Return more error, shaped like the exposures, where a live factor drifts too fast for the samples."""
    program, flows = tables.program, terms_of(tables).flow
    drifting = [
        x.time or max(x.states, default=0) >= tables.graph.people.stop for x in map(program.inputs_of, flows)
    ]
    sharp = (np.maximum(live[1:], live[:-1]) > 2 * np.minimum(live[1:], live[:-1])).any(axis=1) & np.array(
        drifting
    )
    sharp &= (np.diff(times) > 3 * INSIDE)[:, None]
    return np.pad(3 * abs(np.diff(values, axis=0)) * sharp[:, None], ((0, 1), (0, 0), (0, 0)))


def _times(stretches: Sequence[Stretch]) -> Floats:
    """Return when the samples were taken. A rate may jump at the end of a stretch."""
    ends = [(start, start + spacing * count, count) for start, spacing, count in stretches]
    return np.concatenate([np.linspace(a, b, count + 1).clip(a + INSIDE, b - INSIDE) for a, b, count in ends])


def _by_cells_of(tables: Tables, samples: Floats) -> Floats:
    """Add up any classes within a scenario's groups."""
    if samples.shape[2] == tables.strata.cells:
        return samples
    (groups, places), ends = tables.strata.shape, samples.shape[:2]
    by_class = samples.reshape(*ends, groups, -1, places, samples.shape[3])
    return np.asarray(by_class.sum(axis=3).reshape(*ends, groups * places, -1))


@kernel
def _gather(fine: Floats, coarse: Floats, states: int) -> None:
    """Give each coarse row the moves of its fine ones, and the people of the last. `fine[0]` is the start."""
    parts = (len(fine) - 1) // len(coarse)
    for row in range(1, len(fine)):
        for cell in range(fine.shape[1]):
            into = coarse[(row - 1) // parts, cell]
            for column in range(len(into)):
                into[column] = fine[row, cell, column] + (into[column] if column >= states else 0.0)
