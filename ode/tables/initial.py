"""Where everyone is on day 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, located, quoted
from ode.schema.arithmetic import evaluate
from ode.schema.data import ScenarioData
from ode.schema.limits import MAX_ENVIRONMENT_VALUE
from ode.tables.graph import Graph
from ode.tables.strata import Strata

_ROUNDING = 1e-9
_GOLDEN = 0.6180339887498949  # its multiples fall evenly between 0 and 1
_FRACTION = 0.5  # of a person. A start that is written in full may be so far from the whole population.


def initial_people(scenario: ScenarioData, strata: Strata, values: Mapping[str, Any]) -> Floats:
    """Return the people by cell and compartment, not rounded."""
    people = np.zeros((strata.cells, len(scenario.compartments)))
    written = scenario.compartments[0] in scenario.initial
    most = scenario.population * (1 + _ROUNDING) + written * _FRACTION
    for name, placements in scenario.initial.items():
        with located(f"initial {quoted(name)}"):
            for part in placements:
                amount, shares = evaluate(part.people, values), strata.shares
                if part.group or part.place:
                    shares = shares * strata.select(*([x] if x else None for x in (part.group, part.place)))
                if np.min(amount) < 0:
                    raise InputError(f"{np.min(amount):g} people is negative. Give zero or more.")
                if np.max(amount) > most:
                    raise _too_many(scenario, np.max(amount), scenario.population)
                if np.max(amount) > 0 and not shares.any():
                    raise InputError("nobody lives in that group and place. Choose another.")
                by_cell = amount * shares / (shares.sum() or 1)
                people[:, scenario.compartments.index(name)] += by_cell.ravel()
    residents = scenario.population * strata.shares.ravel()
    placed, first = people.sum(axis=1), quoted(scenario.compartments[0])
    with located("initial"):
        if placed.sum() > most:
            raise _too_many(scenario, placed.sum(), scenario.population)
        if (over := placed > most * strata.shares.ravel()).any():
            group, place = divmod(cell := int(over.argmax()), len(strata.places))
            where = f" of group {quoted(strata.groups[group])}" * bool(scenario.groups)
            where += f" in place {quoted(strata.places[place])}" * bool(scenario.places)
            raise _too_many(scenario, placed[cell], residents[cell], where)
        if written and placed.sum() < 2 * scenario.population - most:
            raise InputError(
                f"the compartments add up to {placed.sum():,.10g}, but the population is "
                f"{scenario.population:,}. Leave {first} out, and it takes the rest."
            )
    if not written or abs(placed.sum() - scenario.population) <= _ROUNDING * scenario.population:
        people[:, 0] = np.maximum(residents - people[:, 1:].sum(axis=1), 0)
    return people


def initial_environment(scenario: ScenarioData, strata: Strata, values: Mapping[str, Any]) -> Floats:
    """Return the environment by place and variable."""
    found = np.zeros((len(strata.places), len(scenario.environment)))
    for column, (name, variable) in zip(found.T, scenario.environment.items(), strict=True):
        by_place = variable.initial if isinstance(variable.initial, Mapping) else {None: variable.initial}
        with located(f'environment {quoted(name)}, key "initial"'):
            for place, formula in by_place.items():
                if np.ndim(value := evaluate(formula, values)):
                    raise InputError(
                        f"it is one number in each place, but {quoted(formula)} differs by group."
                    )
                if abs(value) > MAX_ENVIRONMENT_VALUE:
                    raise InputError(f"{value:g} is over the limit of {MAX_ENVIRONMENT_VALUE:g}.")
                column[slice(None) if place is None else strata.positions(None, [place])[1]] = value
    return found


def _too_many(scenario: ScenarioData, people: float, residents: float, where: str = "") -> InputError:
    # A formula may follow the population, and then a larger one is no help.
    fixed = all(isinstance(part.people, float) for parts in scenario.initial.values() for part in parts)
    return InputError(
        f"{people:,.10g} people are more than the population{where}, {residents:,.10g}. "
        f"Start with fewer{', or raise the population' * fixed}."
    )


def steady_shares(graph: Graph, stages: range, rate: Floats) -> Floats:
    """Return, by cell, the shares in a compartment's stages if people had long arrived at a constant rate.

    Each stage then holds those who reach it, times their stay in it. `rate` is by cell and transition, and
    contacts and migrations play no part.
    """
    plain = (graph.contact < 0) & (graph.migration < 0)
    leaves = plain[:, None] & (graph.from_state[:, None] == stages)
    rate = rate + 1e-100 * graph.speed  # so a stay that has no end on day 0 keeps its shape
    leaving, onward = rate @ leaves, rate @ (leaves & ~graph.counted[:, None])
    held = np.cumprod(np.insert((onward / leaving)[:, :-1], 0, 1, axis=1), axis=1) / leaving
    return np.asarray(held / held.sum(axis=1, keepdims=True))


def whole_people(people: Floats, graph: Graph, strata: Strata, population: int) -> Floats:
    """Round the start to whole people. Groups that are parts of one are rounded together, and share that."""
    parts = people.reshape(*strata.shape, -1)
    joined = np.eye(strata.broad.max() + 1)[strata.broad].T @ parts.reshape(len(parts), -1)
    rounded = _rounded_by_state(joined.reshape(-1, people.shape[1]), graph, population).reshape(joined.shape)
    exact, whole = (values[strata.broad].reshape(parts.shape) for values in (joined, rounded))
    shares = np.where(exact > 0, parts / np.where(exact > 0, exact, 1), strata.part[:, None, None])
    return np.asarray((whole * shares).reshape(people.shape))


def _rounded_by_state(people: Floats, graph: Graph, population: int) -> Floats:
    """Round the compartments, and then deal each one's people into its stages.

    Each cell rounds at another offset, or the lone cases of many places would all be in one stage.
    """
    rounded = np.zeros_like(people)
    rounded[:, graph.entry] = _rounded(graph.by_compartment(people), population)
    for stages in (graph.states_of[name] for name in graph.chains):
        cells = np.flatnonzero(people[:, stages[1:]].any(axis=1) & (rounded[:, stages[0]] > 0))
        shares, whole = np.cumsum(people[cells][:, stages], axis=1), rounded[cells, stages[0], None]
        offsets = (0.5 + _GOLDEN * np.arange(len(cells))[:, None]) % 1
        ends = np.minimum(np.floor(whole * (shares / shares[:, -1:]) + offsets), whole)
        rounded[cells[:, None], stages] = np.diff(ends, prepend=0)
    return rounded


def _rounded(people: Floats, population: int) -> Floats:
    """Round each compartment's total to whole people, and spread it by largest remainder."""
    totals = np.floor(people.sum(axis=0) + 0.5)
    while totals[1:].sum() > population:
        totals[1 + (totals - people.sum(axis=0))[1:].argmax()] -= 1
    totals[0] = population - totals[1:].sum()
    rounded = np.zeros_like(people)
    for column in np.flatnonzero(totals[1:]) + 1:
        rounded[:, column] = largest_remainder(people[:, column], totals[column])
    if totals[0]:
        rounded[:, 0] = largest_remainder(np.maximum(people.sum(axis=1) - rounded.sum(axis=1), 0), totals[0])
    return rounded


def largest_remainder(weights: Floats, total: float) -> Floats:
    """Split a whole number in proportion to weights, into whole numbers."""
    quotas = weights / weights.sum() * total
    parts = np.floor(quotas)
    parts[np.argsort(parts - quotas, kind="stable")[: round(total - parts.sum())]] += 1
    return np.asarray(parts)
