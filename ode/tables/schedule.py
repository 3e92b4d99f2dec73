"""The value of every parameter at any time, by group and place.

A parameter is a stack of overrides. From the bottom up, they are its written value, its values by group, a
series, the changes in order of day, and the triggers that are on. Inside an override, the parameter's own
name means the value below. Seasons and noise multiply the result. Ramps, seasons, noise and series hold one
value for each day, so all rates are piecewise constant.

Each override is applied to a block of times at once. One time at a time, n changes that each build on the
last would take n² steps.
"""

import bisect
import graphlib
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError, listed, located, quoted
from ode.schema.arithmetic import evaluate
from ode.schema.data import ScenarioData
from ode.schema.expressions import Expression, names_in
from ode.schema.formulas import reach
from ode.schema.parts import Change
from ode.tables.strata import Strata

_HELD_NUMBERS = 4_000_000
_LONGEST_BLOCK = 4096
# By parameter: a number, or an array by time, group and place, with one entry on an axis if that is enough.
Values = dict[str, Any]
Where = tuple[Ints | range | None, ...]  # times, groups and places


class _Override(NamedTuple):
    """A formula, and where it applies. `None` is everywhere, or always."""

    formula: Expression | Floats
    groups: Ints | None = None
    places: Ints | None = None
    times: Ints | range | None = None
    weight: Floats | None = None  # at each of those times, how far a ramp has come from the value below


class _Block(NamedTuple):
    breaks: range
    values: Values


class Schedule:
    """Evaluates parameters. `breaks` holds the times at which any of them may jump, from 0 on."""

    def __init__(self, scenario: ScenarioData, strata: Strata) -> None:
        self._scenario, self._shape = scenario, strata.shape
        self._base = {name: [_Override(formula)] for name, formula in scenario.parameters.items()}
        for name, row in (scenario.groups.parameters if scenario.groups else {}).items():
            self._base[name] = [_Override(formula, np.array([group])) for group, formula in enumerate(row)]
        for name, overrides in self._base.items():
            if any(name in _names(override) for override in overrides):
                raise circular([name, name])
        with located("changes"):
            changes = sorted(scenario.changes, key=lambda change: change.day)
            self._changes = [(change, strata.positions(change.groups, change.places)) for change in changes]
        with located("triggers"):
            self._triggers = [(x, strata.positions(x.groups, x.places)) for x in scenario.triggers]
        times = {0.0, *(range(scenario.days) if scenario.seasons or scenario.series else ())}
        for change in scenario.changes:
            end = min(change.day + change.ramp, scenario.days)
            times |= {change.day, end, change.until or 0.0, *range(math.ceil(change.day), math.ceil(end))}
        self.breaks = sorted(float(time) for time in times if time < scenario.days)
        self._blocks_kept = 2 ** min(len(scenario.triggers), 5)  # one for each set of triggers
        fitting = _HELD_NUMBERS // (self._blocks_kept * self._numbers_at_a_time())
        self.block_length = min(max(fitting, 1), _LONGEST_BLOCK)
        self._blocks: dict[frozenset[int], _Block] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_blocks": {}}

    def _numbers_at_a_time(self) -> int:
        """Return at most how many numbers the parameters take up at one time."""
        measures = (*self._scenario.changes, *self._scenario.triggers)
        formulas = {(name, x.formula) for name, overrides in self._base.items() for x in overrides}
        formulas |= {item for measure in measures for item in measure.set.items()}
        uses = [(used, name) for name, x in formulas if isinstance(x, str) for used in names_in(x)]
        by_place = reach((name for measure in measures if measure.places for name in measure.set), uses)
        return self._shape[0] * (self._shape[1] * len(by_place) + len(self._base) + 1)

    def written_values(self) -> Values:
        """Return the parameters before anything that varies them over time."""
        values = self._evaluate(self._base, {}, 1)
        return {name: value if isinstance(value, float) else value[0] for name, value in values.items()}

    def values(self, time: float, triggered: frozenset[int] = frozenset()) -> Values:
        """Return each parameter from `time` on, as a number or an array over groups and places."""
        index = bisect.bisect_right(self.breaks, time) - 1
        if (block := self._blocks.get(triggered)) is None or index not in block.breaks:
            block = self._block_near(index, triggered)
            kept = self._blocks if len(self._blocks.keys() - {triggered}) < self._blocks_kept else {}
            self._blocks = {**kept, triggered: block}
        return _at(block.values, index - block.breaks.start)

    def values_at(self, times: Floats, triggered: frozenset[int] = frozenset()) -> Values:
        """Return each parameter from each of some times on, which are in order and at most `block_length`."""
        return self._evaluate(self._stacks(times, triggered), self._seasons(times), len(times))

    def noisy_values(self, time: float, triggered: frozenset[int], factors: Floats) -> Values:
        """Like `values`, with a factor for each noise. If those are by run, so are the values that vary."""
        times = np.array([self.breaks[bisect.bisect_right(self.breaks, time) - 1]])
        by_run, products = np.atleast_2d(factors), self._seasons(times)
        for noise, factor in zip(self._scenario.noise, by_run.T, strict=True):
            products[noise.parameter] = products.get(noise.parameter, 1.0) * factor[:, None, None]
        stacks = {  # the runs take the place of the times
            name: [x if x.times is None else x._replace(times=range(len(by_run))) for x in overrides]
            for name, overrides in self._stacks(times, triggered).items()
        }
        values = self._evaluate(stacks, products, len(by_run))
        return values if factors.ndim > 1 else _at(values, 0)

    def _block_near(self, index: int, triggered: frozenset[int]) -> _Block:
        """Return a block that has this break. Shorten it to leave out other breaks whose values fail."""
        first = max(index - 1, 0)  # callers also look one step back
        breaks = range(first, min(max(first + self.block_length, index + 1), len(self.breaks)))
        while True:
            try:
                times = np.array(self.breaks[breaks.start : breaks.stop])
                return _Block(breaks, self.values_at(times, triggered))
            except InputError:
                if len(breaks) == 1:
                    raise
                breaks = range(index, index + max(len(breaks) // 2, 1))[: len(self.breaks) - index]

    def _stacks(self, times: Floats, triggered: frozenset[int]) -> dict[str, list[_Override]]:
        """Return each parameter's overrides, each for the times at which it is on and not wholly covered."""
        stacks: dict[str, list[_Override]] = defaultdict(list)
        showing: dict[str, Any] = defaultdict(lambda: np.ones(len(times), bool))
        for name, override, progress in self._from_the_top(times, triggered):
            if len(when := (showing[name] & (progress > 0)).nonzero()[0]):
                weight = progress[when] if progress[when[0]] < 1 else None
                unbroken = range(when[0], when[-1] + 1)  # which is quicker to index with
                chosen = unbroken if len(unbroken) == len(when) else when
                stacks[name].append(override._replace(times=chosen, weight=weight))
            if override.groups is None and override.places is None and name not in _names(override):
                showing[name] &= progress < 1
        for name, open_times in showing.items():
            below = self._base[name] if open_times.any() else []
            stacks[name] += [override._replace(times=np.flatnonzero(open_times)) for override in below]
        return self._base | {name: overrides[::-1] for name, overrides in stacks.items()}

    def _from_the_top(
        self, times: Floats, triggered: frozenset[int]
    ) -> Iterator[tuple[str, _Override, Floats]]:
        """Yield the overrides above the written values, with how far each applies by time, from 0 to 1."""
        always = np.ones(len(times))
        for trigger, cells in (self._triggers[index] for index in sorted(triggered, reverse=True)):
            yield from ((name, _Override(formula, *cells), always) for name, formula in trigger.set.items())
        for change, cells in reversed(self._changes):
            if change.day <= times[-1] and times[0] < (change.until or math.inf):
                progress = _progress(change, times)
                for name, formula in change.set.items():
                    yield name, _Override(formula, *cells), progress
        for series in self._scenario.series:
            daily = np.array([series.values[int(time)] for time in times])
            yield series.parameter, _Override(daily[:, None, None]), always

    def _seasons(self, times: Floats) -> Values:
        factors: Values = {}
        for s in self._scenario.seasons:
            turns = (math.tau * (day + 0.5 - s.peak) / s.period for day in np.floor(times).tolist())
            cycle = 1 + s.amplitude * np.array([math.cos(turn) for turn in turns])[:, None, None]
            factors[s.parameter] = factors.get(s.parameter, 1.0) * cycle
        return factors

    def _evaluate(self, stacks: dict[str, list[_Override]], factors: Values, length: int) -> Values:
        needs = {
            name: [other for override in overrides for other in _names(override) if other != name]
            for name, overrides in stacks.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise circular(error.args[1]) from None
        values: Values = {"population": float(self._scenario.population), "pi": math.pi}
        for name in filter(stacks.__contains__, order):
            values[name] = 0.0
            try:
                for override in stacks[name]:
                    values[name] = _applied(override, name, values, (length, *self._shape))
            except InputError as error:
                raise InputError(f"parameter {quoted(name)}: {error}") from None
            values[name] = values[name] * factors.get(name, 1.0)
        return values


def _names(override: _Override) -> list[str]:
    return names_in(override.formula) if isinstance(override.formula, str) else []


def _progress(change: Change, times: Floats) -> Floats:
    """Return how far a change applies at each time. A ramp has its value at the middle of each day."""
    on = (change.day <= times) & (times < (change.until or math.inf))
    if not change.ramp:
        return on.astype(float)
    day, end = np.floor(times), change.day + change.ramp
    middle = (np.maximum(day, change.day) + np.minimum(day + 1, end)) / 2
    return np.asarray(on * np.where(times < end, (middle - change.day) / change.ramp, 1.0))


def _applied(override: _Override, name: str, values: Values, shape: tuple[int, ...]) -> Any:
    """Return a parameter's values under one more override. An array of them may be changed in place."""
    if isinstance(override.formula, float) and override.times is None and override.groups is None:
        return override.formula  # most parameters are one written number
    times = None if override.times is None or len(override.times) == shape[0] else override.times
    where, below = (times, override.groups, override.places), values[name]
    if isinstance(override.formula, np.ndarray):
        new = _part(override.formula, where)
    else:
        new = evaluate(override.formula, {other: _part(values[other], where) for other in _names(override)})
    if override.weight is not None:
        weight, old = override.weight[:, None, None], _part(below, where)
        new = np.where(weight == 1, new, old + weight * (new - old))
    if all(chosen is None for chosen in where):
        return new.copy() if isinstance(new, np.ndarray) else new
    shapes = np.shape(below) or (1, 1, 1), np.shape(new) or (1, 1, 1)
    varies = [chosen is not None or max(sizes) > 1 for chosen, *sizes in zip(where, *shapes, strict=True)]
    needed = tuple(size if wanted else 1 for size, wanted in zip(shape, varies, strict=True))
    if np.shape(below) != needed:
        below = np.broadcast_to(below, needed).copy()
    below[_index(needed, where)] = new
    return below


def _part(value: Any, where: Where) -> Any:
    """Return a value at some times, groups and places."""
    if isinstance(value, np.ndarray):
        return value[_index(value.shape, where)]
    return value


def _index(shape: tuple[int, ...], where: Where) -> tuple[Any, ...]:
    axes = [range(size) if x is None or size == 1 else x for size, x in zip(shape, where, strict=True)]
    if sum(not isinstance(axis, range) for axis in axes) > 1:
        return np.ix_(*map(np.asarray, axes))
    return tuple(slice(axis.start, axis.stop) if isinstance(axis, range) else axis for axis in axes)


def _at(values: Values, time: int) -> Values:
    """Return the values at one of a block's times, as plain numbers where all cells agree."""
    found = dict(values)
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            cells = value[time if len(value) > 1 else 0]
            found[name] = float(cells[0, 0]) if cells.size == 1 or not np.ptp(cells) else cells.copy()
    return found


def circular(names: list[str]) -> InputError:
    """Return the error for parameters that each depend on the next."""
    return InputError(
        f"parameters depend on each other in a circle: {listed(names).replace(', ', ' -> ')}. "
        "Give one of them a number."
    )
