"""The options of `epitwin experiment`, and the scenario that they give a script."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import abm
import ode
from abm.ensembles.users_code import UsersCode
from experiments.study.adapting import at_most, first_cases, resized
from ode.errors import InputError, located, require_known
from ode.schema.fields import whole
from ode.schema.formulas import parameter_names
from ode.schema.limits import MAX_POPULATION

_MOST_PEOPLE, _MOST_WITH_BEHAVIOUR = (500_000, 20_000), (5000, 1500)  # at full and at quick sizes


@dataclass(frozen=True)
class Conditions:
    """The options of `epitwin experiment`. `inputs` are those of --set."""

    quick: bool
    data: Path | None
    seed: int
    workers: int | None
    inputs: Mapping[str, float] = field(default_factory=dict)
    scenario: str | None = None
    population: float | None = None
    days: int | None = None
    agents: Mapping[type[abm.Person], float] | None = None

    @property
    def own_model(self) -> bool:
        """Whether there are options that only a script with a `SCENARIO` takes."""
        return bool(self.scenario or self.agents) or (self.population, self.days) != (None, None)

    @property
    def behaviour(self) -> bool:
        """Whether any of the classes has more than fixed factors."""
        return any(each.behaviour for each in UsersCode({}, [self.agents]).profiles[0])


class Setting(NamedTuple):
    """What a script runs with.

    Attributes:
        inputs: Its `ASSUMPTIONS`, as --set changes them.
        scenario: Its `SCENARIO` or the user's, if it has one, at the size that is run.
        adapted: Whether the user changed either, or gave classes.
        notes: Sentences that say so.
    """

    inputs: dict[str, float]
    scenario: ode.Scenario | None
    adapted: bool
    notes: list[str]


def assumptions_of(script: ModuleType) -> dict[str, float]:
    """Return the values that a script assumes."""
    return dict(getattr(script, "ASSUMPTIONS", {}))


def setting_for(script: ModuleType, conditions: Conditions, alone: bool) -> Setting:
    """Share --set out between a script's assumptions and its scenario. Among others, it takes only those."""
    assumed, given = assumptions_of(script), conditions.inputs
    inputs = {name: given.get(name, value) for name, value in assumed.items()}
    for name in set(given).intersection(assumed):
        if given[name] <= 0 and _is_ours(script):
            raise InputError(f"--set {name}={given[name]:g}: give a number above zero.")
    parameters = {name: value for name, value in given.items() if name not in assumed and alone}
    adapted = inputs != assumed or bool(parameters) or conditions.own_model
    if (default := getattr(script, "SCENARIO", None)) is None:
        require_known("assumption", parameters, assumed)
        return Setting(inputs, None, adapted, [])
    source = conditions.scenario or default
    scenario = source if isinstance(source, ode.Scenario) else ode.load(source)
    require_known("name", parameters, [*assumed, *parameter_names(scenario)])
    for name in set(given).intersection(assumed, parameter_names(scenario)):
        raise InputError(f"--set {name} may mean an assumption, or the scenario's parameter. Rename that.")
    scenario = scenario.with_parameters(**parameters) if parameters else scenario
    scenario = scenario if conditions.days is None else scenario.replace(days=conditions.days)
    sized = _sized(scenario, conditions)
    values = "".join(f", with {name} = {value:g}" for name, value in parameters.items())
    note = f"The model is {scenario.name}{values}: {sized.population:,} people, for {sized.days:,} days."
    if sized is not scenario:
        note += (
            f" It was scaled from {scenario.population:,} people, and has {first_cases(sized):,.0f} first "
            "cases. --population chooses the size."
        )
    if conditions.agents:
        shares = ", ".join(f"{100 * share:.4g}% {kind.__name__}" for kind, share in conditions.agents.items())
        note += f" Its agent classes are {shares}."
    return Setting(inputs, sized, adapted, [note])


def _is_ours(script: ModuleType) -> bool:
    return script.__package__ == "experiments"


def _sized(scenario: ode.Scenario, conditions: Conditions) -> ode.Scenario:
    """Return the scenario with the people that were asked for, or else with no more than are affordable."""
    if conditions.population is None:
        full, quick = _MOST_WITH_BEHAVIOUR if conditions.behaviour else _MOST_PEOPLE
        return at_most(scenario, quick if conditions.quick else full)
    with located("--population"):
        return resized(scenario, whole(1, MAX_POPULATION)(conditions.population))
