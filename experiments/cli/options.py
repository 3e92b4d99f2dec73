"""The options that commands share, and how their text becomes values.

Options that go together are declared once, as the fields of a dataclass: a *group*. A command takes a group
as one parameter, and `spread` shows Typer its fields. A group may hold other groups, and a subclass may add
options or reword them.
"""

from __future__ import annotations

import datetime
import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast, get_type_hints

from typer import Argument, Context, Option

import abm
import ode
from experiments.cli.progress import progress_bar
from experiments.report.invocation import Invocation
from ode.errors import InputError, quoted

if TYPE_CHECKING:
    from experiments.report.folder import Folder

_NOT_REPEATED = ("out", "workers", "scheduler", "seed")  # the seed that was used is added in the end

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A built-in model's name, or a scenario file.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The output folder. Default: one under results/.")]
Seed = Annotated[
    int | None, Option(help="The same seed repeats a result. It is always recorded in run.json.")
]
Step = Annotated[float | None, Option(help="Days in a step of mesa and counts. Default: 0.25.")]
Workers = Annotated[
    int | None, Option(help="The number of processes. Default: every core, unless the work is brief.")
]
Agents = Annotated[
    list[str] | None,
    Option(
        metavar="FILE.py:CLASS=SHARE",
        help="Make this share of the people agents of a class in that file, which is run. Repeatable.",
    ),
]


@dataclass
class Overrides:
    """What replaces a scenario's own values."""

    population: Annotated[
        float | None, Option(metavar="PEOPLE", help="Replace the population, such as 1e6.")
    ] = None
    days: Annotated[int | None, Option(help="Replace the number of days.")] = None
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Replace a parameter. Repeatable.")
    ] = None

    def load(self, name: str, start: datetime.date | None = None) -> ode.Scenario:
        """Return a scenario, with these values in it."""
        from ode.scenario.loading import load_with

        texts = pairs(self.settings, "--set", "NAME=VALUE")
        values = {key: _number_or_formula(text) for key, text in texts.items()}
        keys = without_none({"population": self.population, "days": self.days})
        return load_with(name, keys, values, start)


@dataclass
class Ensemble:
    """How to run an ensemble. These are keywords of `abm.Options`."""

    engine: Annotated[
        str | None,
        Option(help="The engine: mesa, events, counts or ode. Default: the first that is quick enough."),
    ] = None
    replicates: Annotated[int | None, Option(help="The number of runs.")] = None
    seed: Seed = None
    step: Step = None
    workers: Workers = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None

    @contextmanager
    def options(self, folder: Folder, **more: Any) -> Iterator[abm.Options]:
        """Give the options for an ensemble that shows its progress, and is saved in the folder as it goes."""
        with progress_bar() as progress:
            options = vars(self) | more | {"progress": progress, "checkpoint": folder.checkpoint}
            yield cast("abm.Options", options)


@dataclass
class OwnCode:
    """The user's own agent classes, and their own Mesa model."""

    agents: Agents = None
    model: Annotated[
        str | None,
        Option(
            metavar="FILE.py:CLASS",
            help="Run the Mesa model of that class, in that file, in place of abm.Model. Or write plain, for "
            "abm.PlainModel.",
        ),
    ] = None

    def load(self, folder: Folder, others: dict[str, list[str]] | None = None) -> dict[str, Any]:
        """Return the classes as keywords of `abm.Options`, and record them in the folder.

        `others` has the classes of a contrast's other scenarios, by name, if they are not the base's.
        """
        options: dict[str, Any] = {}
        if not (self.agents or others or self.model is not None):
            return options
        from abm.agents.loading import Loader

        loader = Loader()
        if self.agents:
            folder.details["agents"], options["agents"] = self.agents, loader.agents(self.agents)
        if others:
            own = {name: loader.agents(choices, "--other-agents") for name, choices in others.items()}
            folder.details["other_agents"], options["agents"] = others, {"base": options.get("agents"), **own}
        if self.model is not None:
            folder.details["model_option"], options["model"] = self.model, loader.model(self.model)
        return options


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Return a command that takes each option by itself, as Typer needs, and gathers them into its groups."""

    @functools.wraps(command)
    def gathering(**values: Any) -> None:
        given = {x.name: values[x.name] for x in options if values[x.name] != x.default}
        with _invocation(given.pop("context"), given).running():
            _call(command, values)

    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=Context)
    options = [context, *(x for x in _options_of(command) if x.name != context.name)]
    options.sort(key=lambda x: x.default is not x.empty)  # the required ones first
    gathering.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
    gathering.__annotations__ = {option.name: option.annotation for option in options}
    return gathering


def _invocation(context: Context, given: dict[str, Any]) -> Invocation:
    """Spell out a command, from the values that were typed or came from the environment."""
    values = {name: value for name, value in given.items() if name not in _NOT_REPEATED}
    words = ["epitwin", command := str(context.info_name)]
    if context.obj:  # an experiment's script, which runs itself
        words = ["python", sys.argv[0]]
        values.pop("name", None)
    for parameter in (x for x in context.command.params if x.name in values):
        value = values[str(parameter.name)]
        for item in value if isinstance(value, list) else [value]:
            text = str(item).removesuffix(".0") if isinstance(item, float) else str(item)
            if parameter.param_type_name == "argument":
                words.append(f"./{text}" if text.startswith("-") else text)  # a file, and not an option
            elif isinstance(item, bool):
                words.append((parameter.opts if item else parameter.secondary_opts)[0])
            else:
                words += [parameter.opts[0], text]
    return Invocation(command, words, values, "seed" in context.params)


@functools.cache
def _parameters(taker: Any) -> list[inspect.Parameter]:
    """Return the parameters of a command or a group, with their annotations evaluated."""
    hints, parameters = get_type_hints(taker, include_extras=True), inspect.signature(taker).parameters
    return [x.replace(kind=x.KEYWORD_ONLY, annotation=hints[name]) for name, x in parameters.items()]


def _options_of(taker: Any) -> Iterator[inspect.Parameter]:
    for parameter in _parameters(taker):
        yield from _options_of(parameter.annotation) if is_dataclass(parameter.annotation) else [parameter]


def _call(taker: Any, values: Mapping[str, Any]) -> Any:
    arguments = {
        each.name: _call(each.annotation, values) if is_dataclass(each.annotation) else values[each.name]
        for each in _parameters(taker)
    }
    return taker(**arguments)


def flattened(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return a command's arguments by name, with each group's options in its place."""
    values: dict[str, Any] = {}
    for name, value in arguments.items():
        values |= flattened(vars(value)) if is_dataclass(value) else {name: value}
    return values


def refuse_changed(group: Any, reason: str, *names: str) -> None:
    """Refuse any of these options, or else of the whole group, that is not at its default."""
    for option in fields(group):
        if (not names or option.name in names) and getattr(group, option.name) != option.default:
            raise InputError(f"--{option.name.removesuffix('_steps').replace('_', '-')} {reason}.")


def without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options that were not given, so that a function's own defaults hold."""
    return {name: value for name, value in values.items() if value is not None}


def _number_or_formula(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def pairs(items: list[str] | None, option: str, form: str) -> dict[str, str]:
    """Return the two sides of each NAME=VALUE."""
    found: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not (name and value):
            raise InputError(f"{option} {quoted(item)}: write it as {form}.")
        if name in found:
            raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")
        found[name] = value
    return found


def numbers(text: str, separator: str, option: str, form: str, count: int | None = None) -> list[float]:
    """Return the finite numbers in a list such as 0.1:0.5."""
    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)) or count not in (None, len(values)):
        raise InputError(f"{option}: cannot read {quoted(text)}. Write it as {form}.")
    return values


def span(text: str, option: str) -> tuple[float, float]:
    """Return the two ends of LOW:HIGH."""
    low, high = numbers(text, ":", option, "NAME=LOW:HIGH", 2)
    return low, high


def classes(choices: list[str] | None) -> dict[type[abm.Person], float] | None:
    """Return the classes and shares of --agents, if it was given."""
    if not choices:
        return None
    from abm.agents.loading import Loader

    return Loader().agents(choices)
