"""The ODE of a scenario with cliques, edges or partners, as an engine."""

import functools

import numpy as np
from threadpoolctl import ThreadpoolController

from ode.arrays import Floats
from ode.errors import InputError
from ode.machine.progress import Progress
from ode.mean_field.cliques.closure import closures_of
from ode.mean_field.cliques.equations import SOMEONE, CliqueEquations
from ode.mean_field.cliques.start import first_cliques
from ode.mean_field.engines import MeanField
from ode.mean_field.integration import ABSOLUTE_TOLERANCE, TOLERANCE, Explicit, integrate
from ode.mean_field.watch import Watch
from ode.tables.policies import Movers
from ode.tables.rates import Rates
from ode.tables.tables import Tables

_FINEST_TOLERANCE = 1e-9
_LARGEST_STIFF = 2000  # equations, for a method that needs their Jacobian
_MOST_WORK = 300_000_000  # equations times steps
_libraries = functools.cache(ThreadpoolController)


class Layered(MeanField):
    """The people, and beside them each layer's cliques, which give its force of infection."""

    def __init__(self, tables: Tables, whole: bool, tolerance: float = TOLERANCE) -> None:
        super().__init__(tables, whole, tolerance)
        self._layers = [CliqueEquations(tables, closure) for closure in closures_of(tables)]
        self._cliques = [first_cliques(tables, x.closure, self.census()) for x in self._layers]
        ends = np.cumsum([self._as_record().size, *(each.size for each in self._cliques)]).tolist()
        self._parts = list(map(slice, [0, *ends], ends))  # of the flat state
        self._floor = np.full(ends[-1], ABSOLUTE_TOLERANCE / max(tables.population, 1))
        self._floor[self._parts[0]] = ABSOLUTE_TOLERANCE
        self._step: float | None = None
        self._progress, self._start = Progress(tables.days), 0.0

    def move(self, movers: Movers) -> None:
        """Move people at once, whatever their cliques."""
        pairs = zip(self._layers, self._cliques, strict=True)
        self._cliques = [layer.after(cliques, self.census(), movers) for layer, cliques in pairs]
        super().move(movers)

    def _path(self, rates: Rates, start: float, times: Floats) -> Floats:
        self._ends: list[Floats] = []  # of each solution. The first is the path, and any more only check it
        self._start = start
        with _libraries().limit(limits=1):  # more threads gain nothing here, and crawl on a busy machine
            path = super()._path(rates, start, times)
        self._cliques = [np.maximum(each, 0) for each in self._cliques_in(self._ends[0])]
        return path

    def _solved(self, rates: Rates, watch: Watch, times: Floats, tolerance: float = TOLERANCE) -> Floats:
        def slope(flat: Floats, time: float) -> Floats:
            people = self._people_in(flat[self._parts[0]])
            return self._slope(rates, people, self._cliques_in(flat), watch.outputs(people, time))

        record, tolerance = self._as_record(), max(tolerance, _FINEST_TOLERANCE)
        state = np.concatenate([record, *self._cliques], axis=None)
        longest = np.inf if self.held else self._tables.longest_step
        # The stiff method, with its Jacobians, takes about as long as two steps for each equation.
        most_steps: float = 200 + 2 * state.size
        if state.size > _LARGEST_STIFF:  # this stretch's share of the run's limit
            most_steps = _MOST_WORK / state.size * min(times[-1] / self._tables.days, 1)
        explicit, path, last = Explicit(tolerance, self._floor, longest, self._step), [], state
        for time, last in zip(times, explicit.solution(slope, state, times, most_steps), strict=False):
            path.append(last[self._parts[0]].copy())
            self._report(time)
        self._step = explicit.step
        if len(path) < len(times):
            if state.size > _LARGEST_STIFF:
                raise InputError(
                    f"the ODE of {self._tables.structure} has {state.size:,} equations, and rates so fast "
                    f"that it would pass the limit of {_MOST_WORK // state.size:,} steps. "
                    "Use the events engine."
                )
            whole = integrate(
                slope, state, times, tolerance=tolerance, floor=self._floor, longest_step=longest
            )
            path, last = list(whole[:, self._parts[0]]), whole[-1]
            self._report(times[-1])
        self._ends.append(last)
        return np.reshape(path, (-1, *record.shape))

    def _report(self, time: float) -> None:
        if not self.held:
            self._progress.reached(self._start + time)

    def _cliques_in(self, flat: Floats) -> list[Floats]:
        return [flat[part].reshape(x.shape) for part, x in zip(self._parts[1:], self._cliques, strict=True)]

    def _slope(self, rates: Rates, people: Floats, cliques: list[Floats], outputs: Floats | None) -> Floats:
        field, counts = self._field, np.maximum(people.sum(axis=0), 0) + SOMEONE
        found = [x.pressure(rates.weight, counts, own) for x, own in zip(self._layers, cliques, strict=True)]
        force = np.zeros((1, *rates.rate.shape))
        force[:] = field.by_transition(rates, people)
        for layer, pressure in zip(self._layers, found, strict=True):
            force[0][:, layer.closure.own] = pressure.force
        flux, rate = field.flux_under(rates, people, outputs, force), field.live_rates(rates, outputs)
        if len(people) > 1:
            rate = rate * field.mean_susceptibility(people)
        moves = flux.sum(axis=0)
        slopes = [
            layer.slope(pressure, own, rate, force[0], moves)
            for layer, pressure, own in zip(self._layers, found, cliques, strict=True)
        ]
        return np.concatenate([field.effect(flux, outputs), *slopes], axis=None)
