"""Live parameters as stacks of expressions, with plain parameters to switch among them.

`Schedule` works out numbers, and a live parameter is none. So wherever the scenario gives one a value, by
group, change or trigger, the schedule instead sets a switch from 0 to 1, and the value becomes
`ifelse(switch, that expression, the value below)`.
"""

import itertools
import math
from collections import defaultdict
from typing import Any

from ode.errors import InputError, quoted
from ode.schema.data import ScenarioData, written_out
from ode.schema.expressions import Node, is_multiple, named, tree_of
from ode.schema.formulas import live_names, parameter_names
from ode.schema.parts import Change

_MOST_OVERRIDES = 200


class LiveParameters:
    """A scenario's parameters, split into the plain and the live.

    Attributes:
        plain: The scenario with no live parameter, and with each repeat of a change written out.
        stacks: By live parameter, its expressions from the bottom up. In each, its own name is the one below.
    """

    def __init__(self, scenario: ScenarioData) -> None:
        live = live_names(scenario).intersection(parameter_names(scenario))
        self.stacks: dict[str, list[Node]] = {name: [] for name in sorted(live)}
        self.plain = scenario
        if not live and not any(change.every for change in scenario.changes):
            return
        self._parameters = {name: x for name, x in scenario.parameters.items() if name not in live}
        keys: dict[str, Any] = {"parameters": self._parameters}
        for name in live.intersection(scenario.parameters):
            self.stacks[name] = [tree_of(scenario.parameters[name])]
        if scenario.groups:
            keys["groups"] = scenario.groups.model_copy(update={"parameters": self._by_group(scenario)})
        keys["series"] = [self._follow(series, "series") for series in scenario.series]
        keys["changes"] = self._changes(written_out(scenario))
        keys["triggers"] = [
            trigger.model_copy(update={"set": self._switched(trigger.set, f"trigger {number}")})
            for number, trigger in enumerate(scenario.triggers)
        ]
        keys["seasons"] = [self._follow(season, "season") for season in scenario.seasons]
        keys["noise"] = [self._follow(noise, "noise") for noise in scenario.noise]
        self.plain = scenario.model_copy(update=keys)
        for name, stack in self.stacks.items():
            if len(stack) > _MOST_OVERRIDES:
                raise InputError(
                    f"{quoted(name)} depends on the counts or the time, so it can be changed at most "
                    f"{_MOST_OVERRIDES} times. Change a plain parameter that it uses instead."
                )

    def _by_group(self, scenario: ScenarioData) -> dict[str, Any]:
        rows = dict(scenario.groups.parameters if scenario.groups else {})
        for name in self.stacks.keys() & rows.keys():
            first, *others = dict.fromkeys(row := rows.pop(name))
            self.stacks[name] = [tree_of(first)]
            for number, formula in enumerate(others):
                rows[switch := f"{name} in groups {number}"] = tuple(float(x == formula) for x in row)
                self.stacks[name].append(Node("ifelse", (named(switch), tree_of(formula), named(name))))
        return rows

    def _follow(self, part: Any, kind: str) -> Any:
        """Have a series, season or noise act on a plain parameter that replaces or scales a live one."""
        if (name := part.parameter) not in self.stacks:
            return part
        if (plain := f"{name} by {kind}") not in self._parameters:
            self._parameters[plain] = 1.0
            self.stacks[name].append(
                named(plain) if kind == "series" else Node("*", (named(name), named(plain)))
            )
        return part.model_copy(update={"parameter": plain})

    def _changes(self, changes: list[tuple[int, Change]]) -> list[Change]:
        """The repeats of a change share one switch, unless their order among the others matters."""
        by_name = defaultdict(list)
        for _, change in changes:
            for name in self.stacks.keys() & change.set.keys():
                by_name[name].append(change)
        shared = all(_in_any_order(name, own) for name, own in by_name.items())
        keys = (f"change {first if shared and x.until else (first, x.day)}" for first, x in changes)
        return [
            change.model_copy(update={"set": self._switched(change.set, key), "every": None})
            for key, (_, change) in zip(keys, changes, strict=True)
        ]

    def _switched(self, settings: Any, key: str) -> dict[str, Any]:
        plain = dict(settings)
        for name in self.stacks.keys() & plain.keys():
            formula, switch = plain.pop(name), f"{name} in {key}"
            plain[switch] = 1.0
            if switch not in self._parameters:
                self._parameters[switch] = 0.0
                self.stacks[name].append(Node("ifelse", (named(switch), tree_of(formula), named(name))))
        return plain


def _in_any_order(name: str, changes: list[Change]) -> bool:
    """Say whether some changes of a parameter, in order of day, never overlap or all multiply it."""
    apart = all((one.until or math.inf) <= other.day for one, other in itertools.pairwise(changes))
    return apart or all(is_multiple(formula, name) for formula in {change.set[name] for change in changes})
