"""What a fit estimates, and how each estimate goes back into the scenario."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ode.errors import InputError, quoted, unknown
from ode.scenario.scenario import Scenario, tables_of
from ode.schema.arithmetic import evaluate
from ode.schema.fields import as_list
from ode.schema.formulas import idle_parameters, live_names
from ode.schema.limits import MAX_POPULATION
from ode.schema.parts import written_day

REPORTING = "reporting"
Estimate = Sequence[str] | Mapping[str, tuple[float, float] | None]
Path = tuple[Any, ...]
_WIDE = 1e6
_TINY = 1e-12  # so that placements which all start empty share equally


@dataclass(frozen=True)
class Unknown:
    """One number to estimate. The search works on its logarithm, unless it can be negative."""

    name: str
    path: Path  # where it goes among the scenario's keys, or `("reporting", variable or "")`
    start: float
    low: float
    high: float
    spread: float  # how far from `start`, on the search's scale, other starts are tried
    parts: tuple[float, ...] = ()  # for first cases in several placements, the share of each

    def scaled(self, value: float) -> float:
        """Return a value on the search's scale."""
        return math.log(value) if self.low > 0 else value / (self.high - self.low)

    def natural(self, position: float) -> float:
        """Return the value at a position of the search, kept within its range."""
        value = math.exp(min(position, 700)) if self.low > 0 else position * (self.high - self.low)
        return min(max(value, self.low), self.high)


def _unknown(name: str, path: Path, start: float, spread: float, low: float = 0, high: float = 0) -> Unknown:
    return Unknown(name, path, start, low or abs(start) / _WIDE, high or abs(start) * _WIDE, math.log(spread))


def _candidates(scenario: Scenario, shares: Mapping[str, float]) -> Iterator[Unknown]:
    """Yield all that can be estimated, with these shares reported. The last of a name counts."""
    tables = tables_of(scenario)
    for variable, share in shares.items():
        name = f"{REPORTING}.{variable}".rstrip(".")
        yield _unknown(name, (REPORTING, variable), min(0.5, share), 10, 1e-9, 1)
    yield _unknown("population", ("population",), scenario.population, 100, 1, MAX_POPULATION)
    written = tables.schedule.written_values()
    people = tables.graph.by_compartment(tables.start(whole=False).sum(axis=0))
    for name, own in scenario.environment.items():
        if not isinstance(own.initial, Mapping):
            start = evaluate(own.initial, written)
            yield _unknown(f"initial.{name}", ("environment", name, "initial"), start, 30)
    for name, count in zip(scenario.compartments[1:], people[1:], strict=True):
        placements = scenario.initial.get(name, ())
        parts = np.array([np.mean(evaluate(part.people, written)) for part in placements]) + _TINY
        for alias in (name, f"initial.{name}"):  # fewer than half a person could not be run as agents
            item = _unknown(alias, ("initial", name), max(count, 1), 30, 0.5, MAX_POPULATION)
            yield replace(item, parts=tuple(parts / parts.sum()))
    for name in scenario.parameters:
        if isinstance(written.get(name), float):
            yield _unknown(name, ("parameters", name), written[name], 3)
    for name, row in (scenario.groups.parameters if scenario.groups else {}).items():
        for index, (group, value) in enumerate(zip(tables.strata.groups, row, strict=True)):
            if isinstance(value, float):
                yield _unknown(f"{name}[{group}]", ("groups", "parameters", name, index), value, 3)
    for index, change in enumerate(scenario.changes):
        after = tables.schedule.values(min(change.day + change.ramp, scenario.days - 1))
        cells = tables.strata.select(change.groups, change.places)
        who = "".join(f"@{part}" for part in (*(change.groups or ()), *(change.places or ())))
        for name, formula in change.set.items():
            values = np.broadcast_to(after.get(name, math.nan), tables.strata.shape)[cells]
            common = math.nan if np.ptp(values) else float(values[0])
            start = formula if isinstance(formula, float) else common
            yield _unknown(
                f"{name}@{written_day(change.day)}{who}", ("changes", index, "set", name), start, 3
            )


def can_estimate(scenario: Scenario, name: str) -> bool:
    """Say whether a scenario has something of this name to estimate, other than a share reported."""
    return any(item.name == name for item in _candidates(scenario, {}))


def unknowns_of(scenario: Scenario, estimate: Estimate, shares: Mapping[str, float]) -> list[Unknown]:
    """Return the unknowns that these names, and perhaps their ranges, stand for."""
    ranges = estimate if isinstance(estimate, Mapping) else dict.fromkeys(as_list(estimate))
    candidates = {item.name: item for item in _candidates(scenario, shares)}
    chosen = [_within(_chosen(scenario, candidates, name), bounds) for name, bounds in ranges.items()]
    if not chosen or len({item.path for item in chosen}) < len(chosen):
        raise InputError("name at least one thing to estimate, and each only once.")
    return chosen


def _chosen(scenario: Scenario, candidates: dict[str, Unknown], name: str) -> Unknown:
    """Return the candidate of a name, or say why it cannot be estimated."""
    if (item := candidates.get(name)) is None:
        if scenario.groups and name in scenario.groups.parameters:
            raise InputError(
                f"{quoted(name)} differs by group, so it is no one number. Estimate a group's, as in "
                f"{name}[{scenario.groups.names[0]}], or multiply it by a new parameter where it is used."
            )
        if name in scenario.parameters and name in live_names(scenario):
            raise InputError(
                f"{quoted(name)} changes with the counts or the time, so it is no one number. Estimate the "
                "parameters that it uses."
            )
        raise unknown("estimate", name, (key for key in candidates if key not in scenario.compartments))
    if "parameters" in item.path[:2] and name.partition("[")[0] in idle_parameters(scenario):
        raise InputError(f"{quoted(name)} cannot be estimated, as nothing in the scenario uses its value.")
    if math.isnan(item.start):
        raise InputError(
            f"{quoted(name)} differs by group, place or time, so it is no one number. Write the change with "
            'a parameter of its own, as in "cut * beta", and estimate that.'
        )
    return item


def _within(item: Unknown, bounds: tuple[float, float] | None) -> Unknown:
    """Return an unknown with the range that the user gave, if any."""
    name = quoted(item.name)
    if bounds is None:
        if item.start <= 0:
            raise InputError(f"{name} starts at {item.start:g}. Give it a range, as in {item.name}=0:1.")
        return item
    if np.shape(bounds) != (2,):
        raise InputError(f"give {name} a range, (low, high), or None; not {quoted(bounds)}.")
    low, high = bounds
    if not -math.inf < low < high < math.inf or (item.path[0] == REPORTING and not 0 <= low < high <= 1):
        raise InputError(f"the range of {name} must rise, and a share's must lie from 0 to 1.")
    start = item.start if low < item.start < high else (low + high) / 2
    spread = math.log(30) if low >= 0 else 1.0
    return replace(item, start=start, low=low or high / _WIDE, high=high, spread=spread)


def with_estimates(keys: dict[str, Any], unknowns: list[Unknown], values: list[float]) -> dict[str, Any]:
    """Return a scenario's keys with these values in place."""
    edited = {"initial", *(item.path[0] for item in unknowns)} - {REPORTING}
    keys = keys | {name: copy.deepcopy(keys.get(name, {})) for name in edited}
    for item, value in zip(unknowns, values, strict=True):
        if item.path[0] == REPORTING:
            continue
        table: Any = keys
        for step in item.path[:-1]:
            table = table[step]
        placed = table.get(item.path[-1]) if item.parts else None
        if isinstance(placed, list):  # first cases in named groups or places stay there, in proportion
            shares = zip(placed, item.parts, strict=True)
            table[item.path[-1]] = [{**part, "people": value * share} for part, share in shares]
        else:
            table[item.path[-1]] = value
        if item.path[0] in ("initial", "population"):
            keys["initial"].pop(keys["compartments"][0], None)
    return keys
