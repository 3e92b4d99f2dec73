"""The value of every parameter at any time, by group and place.

A parameter is a stack of layers: its written value, its values by group, a series, the changes in
order of day, the triggers that are on, and seasons. Inside a layer its own name means the value
below. Ramps, seasons and series hold one value for each day, so all rates are piecewise constant.
"""

from __future__ import annotations

import graphlib
import math
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ode.errors import InputError, listed, located, quoted
from ode.scenario.expressions import Expression, evaluate, names_in
from ode.scenario.parts import Measure
from ode.tables.strata import Strata

if TYPE_CHECKING:
    from ode.scenario.scenario import Scenario


class _Layer(NamedTuple):
    formula: Expression
    weight: Any = 1.0  # how far each cell has moved from the value below to this one


class Schedule:
    """Evaluates parameters. `breaks` holds the times at which any of them may jump, from 0 on."""

    def __init__(self, scenario: Scenario, strata: Strata) -> None:
        self._scenario = scenario
        self._base = {name: [_Layer(formula)] for name, formula in scenario.parameters.items()}
        for name, row in (scenario.groups.parameters if scenario.groups else {}).items():
            masks = np.eye(len(row))[:, :, None]
            self._base[name] = [_Layer(0.0), *map(_Layer, row, masks)]
        for name, layers in self._base.items():
            if any(name in names_in(layer.formula) for layer in layers):
                raise _circular([name, name])

        def cells(measure: Measure) -> Any:
            return (
                strata.select(measure.groups, measure.places) * 1.0
                if measure.groups or measure.places
                else 1.0
            )

        with located("changes"):
            self._changes = [(c, cells(c)) for c in sorted(scenario.changes, key=lambda change: change.day)]
        with located("triggers"):
            self._triggers = [(trigger, cells(trigger)) for trigger in scenario.triggers]
        times = {0.0, *(range(scenario.days) if scenario.seasons or scenario.series else ())}
        for change in scenario.changes:
            end = min(change.day + change.ramp, scenario.days)
            times |= {change.day, end, change.until or 0.0, *range(math.ceil(change.day), math.ceil(end))}
        self.breaks = sorted(float(time) for time in times if time < scenario.days)

    def written_values(self) -> dict[str, Any]:
        """Return the parameters before anything that varies them over time."""
        return self._evaluate(self._base, lambda _: 1.0)

    def values(self, time: float, triggered: frozenset[int] = frozenset()) -> dict[str, Any]:
        """Return each parameter from `time` on, as a number or an array over groups and places."""
        scenario, day = self._scenario, math.floor(time)
        stacks = defaultdict(list, {name: list(layers) for name, layers in self._base.items()})
        for series in scenario.series:
            stacks[series.parameter] = [_Layer(series.values[day])]
        measures: list[tuple[Measure, Any]] = []
        for change, cells in self._changes:
            if change.day <= time < (change.until or math.inf):
                end = change.day + change.ramp
                middle = (max(day, change.day) + min(day + 1, end)) / 2
                measures.append(
                    (change, cells * ((middle - change.day) / change.ramp if time < end else 1.0))
                )
        for measure, weight in (*measures, *(self._triggers[i] for i in sorted(triggered))):
            for name, formula in measure.set.items():
                if isinstance(weight, float) and weight == 1 and name not in names_in(formula):
                    stacks[name].clear()
                stacks[name].append(_Layer(formula, weight))

        def season(name: str) -> float:
            cycles = (s for s in scenario.seasons if s.parameter == name)
            return math.prod(
                1 + s.amplitude * math.cos(math.tau * (day + 0.5 - s.peak) / s.period) for s in cycles
            )

        return self._evaluate(stacks, season)

    def _evaluate(self, stacks: dict[str, list[_Layer]], factor: Callable[[str], float]) -> dict[str, Any]:
        needs = {
            name: [other for layer in layers for other in names_in(layer.formula) if other != name]
            for name, layers in stacks.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise _circular(error.args[1]) from None
        values: dict[str, Any] = {"population": float(self._scenario.population)}
        for name in filter(stacks.__contains__, order):
            values[name] = 0.0
            for formula, weight in stacks[name]:
                try:
                    new = evaluate(formula, values)
                except InputError as error:
                    raise InputError(f"parameter {quoted(name)}: {error}") from None
                if not isinstance(weight, float):
                    new = np.where(weight == 1, new, values[name] + weight * (new - values[name]))
                elif weight != 1:
                    new = values[name] + weight * (new - values[name])
                values[name] = new
            values[name] = values[name] * factor(name)
        return values


def _circular(names: list[str]) -> InputError:
    return InputError(
        f"parameters depend on each other in a circle: {listed(names).replace(', ', ' -> ')}. "
        "Give one of them a number."
    )
