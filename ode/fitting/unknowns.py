"""What a fit estimates, and how each estimate goes back into the scenario."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ode.errors import InputError, quoted, unknown
from ode.scenario.scenario import Scenario, tables_of
from ode.schema.arithmetic import evaluate
from ode.schema.formulas import idle_parameters, live_names
from ode.schema.limits import MAX_POPULATION

REPORTING = "reporting"
Estimate = Sequence[str] | Mapping[str, tuple[float, float] | None]
_WIDE = 1e6
_TINY = 1e-12  # so that placements which all start empty share equally


@dataclass(frozen=True)
class Unknown:
    """One number to estimate. The search works on its logarithm, unless it can be negative.

    Attributes:
        path: Where it goes among the scenario's keys, or `("reporting", variable or "")`.
        spread: How far from `start`, on the search's scale, other starts are tried.
        parts: For first cases in several placements, the share of each.
    """

    name: str
    path: tuple[Any, ...]
    start: float
    low: float
    high: float
    spread: float
    parts: tuple[float, ...] = ()

    def scaled(self, value: float) -> float:
        """Return a value on the search's scale."""
        return math.log(value) if self.low > 0 else value / (self.high - self.low)

    def natural(self, position: float) -> float:
        """Return the value at a position of the search, kept within its range."""
        value = math.exp(min(position, 700)) if self.low > 0 else position * (self.high - self.low)
        return min(max(value, self.low), self.high)


def _candidates(
    scenario: Scenario, observed: Sequence[str], reporting: Mapping[str, float]
) -> dict[str, Unknown]:
    tables, found = tables_of(scenario), {}

    def add(
        name: str, path: tuple[Any, ...], start: float, spread: float, low: float = 0, high: float = 0
    ) -> None:
        found[name] = Unknown(
            name, path, start, low or abs(start) / _WIDE, high or abs(start) * _WIDE, math.log(spread)
        )

    for variable in ("", *observed):
        kept = scenario.reporting.get(variable or observed[0], 1.0)
        share = min(0.5, reporting.get(variable, reporting.get("", kept)))
        add(f"{REPORTING}.{variable}".rstrip("."), (REPORTING, variable), share, 10, 1e-9, 1)
    add("population", ("population",), scenario.population, 100, 1, MAX_POPULATION)
    written = tables.schedule.written_values()
    people = tables.graph.by_compartment(tables.start(whole=False).sum(axis=0))
    for name, own in scenario.environment.items():
        if not isinstance(own.initial, Mapping):
            add(f"initial.{name}", ("environment", name, "initial"), evaluate(own.initial, written), 30)
    for name, count in zip(scenario.compartments[1:], people[1:], strict=True):
        for alias in (name, f"initial.{name}"):  # fewer than half a person could not be run as agents
            add(alias, ("initial", name), max(count, 1), 30, 0.5, MAX_POPULATION)
            parts = np.array(
                [np.mean(evaluate(part.people, written)) for part in scenario.initial.get(name, ())]
            )
            found[alias] = replace(found[alias], parts=tuple((parts + _TINY) / (parts + _TINY).sum()))
    for name in scenario.parameters:
        if isinstance(written.get(name), float):
            add(name, ("parameters", name), written[name], 3)
    for index, change in enumerate(scenario.changes):
        for name, formula in change.set.items():
            values = tables.schedule.values(min(change.day + change.ramp, scenario.days - 1)).get(
                name, math.nan
            )
            values = np.broadcast_to(values, tables.strata.shape)[
                tables.strata.select(change.groups, change.places)
            ]
            value = (
                formula if isinstance(formula, float) else math.nan if np.ptp(values) else float(values[0])
            )
            who = "".join(f"@{part}" for part in (*(change.groups or ()), *(change.places or ())))
            add(f"{name}@{change.day:g}{who}", ("changes", index, "set", name), value, 3)
    return found


def unknowns_of(
    scenario: Scenario, estimate: Estimate, observed: Sequence[str], reporting: Mapping[str, float]
) -> list[Unknown]:
    """Return the unknowns that these names, and perhaps their ranges, stand for."""
    ranges = (
        dict(estimate)
        if isinstance(estimate, Mapping)
        else dict.fromkeys([estimate] if isinstance(estimate, str) else estimate)
    )
    candidates, chosen = _candidates(scenario, observed, reporting), []
    for name, bounds in ranges.items():
        if name not in candidates and scenario.groups and name in scenario.groups.parameters:
            raise InputError(
                f"{quoted(name)} differs by group, so it is no one number. Multiply it by a new parameter "
                "where it is used, and estimate that."
            )
        if name not in candidates and name in scenario.parameters and name in live_names(scenario):
            raise InputError(
                f"{quoted(name)} changes with the counts or the time, so it is no one number. Estimate the "
                "parameters that it uses."
            )
        if name not in candidates:
            raise unknown("estimate", name, (key for key in candidates if key not in scenario.compartments))
        item = candidates[name]
        if item.path[0] == "parameters" and name in idle_parameters(scenario):
            raise InputError(
                f"{quoted(name)} cannot be estimated, as nothing in the scenario uses its value."
            )
        if math.isnan(item.start):
            raise InputError(
                f"{quoted(name)} differs by group, place or time, so it is no one number. Write the "
                "change with "
                'a parameter of its own, as in "cut * beta", and estimate that.'
            )
        if bounds is None and item.start <= 0:
            raise InputError(f"{quoted(name)} starts at {item.start:g}. Give it a range, as in {name}=0:1.")
        if bounds is not None:
            if np.shape(bounds) != (2,):
                raise InputError(f"give {quoted(name)} a range, (low, high), or None; not {quoted(bounds)}.")
            low, high = bounds
            if not -math.inf < low < high < math.inf or (
                item.path[0] == REPORTING and not 0 <= low < high <= 1
            ):
                raise InputError(
                    f"the range of {quoted(name)} must rise, and a share's must lie from 0 to 1."
                )
            start = item.start if low < item.start < high else (low + high) / 2
            spread = math.log(30) if low >= 0 else 1.0
            item = replace(item, start=start, low=low or high / _WIDE, high=high, spread=spread)
        chosen.append(item)
    if not chosen or len({item.path for item in chosen}) < len(chosen):
        raise InputError("name at least one thing to estimate, and each only once.")
    return chosen


def with_estimates(
    keys: dict[str, Any], unknowns: Sequence[Unknown], values: Sequence[float]
) -> dict[str, Any]:
    """Return a scenario's keys with these values in place."""
    keys = {
        **keys,
        **{name: copy.deepcopy(keys.get(name, {})) for name in ("parameters", "initial", "environment")},
    }
    keys["changes"] = copy.deepcopy(keys.get("changes", []))
    for item, value in zip(unknowns, values, strict=True):
        if item.path[0] == REPORTING:
            continue
        table: Any = keys
        for step in item.path[:-1]:
            table = table[step]
        placed = table.get(item.path[-1])
        if isinstance(placed, list):  # first cases in named groups or places stay there, in proportion
            shares = zip(placed, item.parts, strict=True)
            table[item.path[-1]] = [{**part, "people": value * share} for part, share in shares]
        else:
            table[item.path[-1]] = value
        if item.path[0] in ("initial", "population"):
            keys["initial"].pop(keys["compartments"][0], None)
    return keys
