"""The rates that some values of the parameters give."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import numpy as np

from ode.arrays import Bools, Floats
from ode.errors import InputError, listed, located, quoted
from ode.schema import limits
from ode.schema.arithmetic import evaluate, value_of
from ode.schema.data import ScenarioData
from ode.schema.expressions import Expression, names_in
from ode.schema.formulas import title
from ode.schema.parts import Flow, Move
from ode.tables.graph import Graph
from ode.tables.moves import route_of
from ode.tables.program import Program
from ode.tables.strata import Strata
from ode.tables.switches import INSIDE

BY_CELL = ("rate", "weight", "share", "constants")
ARRAYS = ("rate", "weight", "daily", "share", "constants")
T = TypeVar("T")


class Derived(dict[str, Any]):
    """What an engine works out from some tables or rates, kept so that it is worked out only once."""

    def once(self, key: str, build: Callable[[], T]) -> T:
        """Return the value under a key, building it if there is none."""
        if key not in self:
            self[key] = build()
        value: T = self[key]
        return value


@dataclasses.dataclass(eq=False)
class Rates:
    """The rates in force for a while. Those of several runs at once have a first axis for the run.

    Attributes:
        rate: By cell and transition: per person, or in people a day for a fixed inflow. If a rate is live,
            this is its plain factor.
        weight: By cell, contact flow and state, how much a person there counts as a source.
        daily: By flow, the people to be moved at the start of each day.
        share: By cell and flow, the share that a pulse moves. It has no columns if there is no pulse.
        constants: By cell and number, those of the `Program`.
        time: What `t` stands for in the theory, which holds it still. A run has its own clock.
        factors: By day from `first_day` and by transition, what multiplies `rate`, which is then the highest
            of those days. Only the rates of `daily_factors.spans_of` have any.
        first_day: The day of the first of those.
    """

    rate: Floats
    weight: Floats
    daily: Floats
    share: Floats
    constants: Floats
    time: float = INSIDE / 100
    factors: Floats = dataclasses.field(default_factory=lambda: np.zeros((0, 0)))
    first_day: int = 0
    derived: Derived = dataclasses.field(default_factory=Derived, init=False)

    def same_as(self, other: "Rates") -> bool:
        """Say whether the two would make people move alike."""
        return self is other or all(
            getattr(self, name).tobytes() == getattr(other, name).tobytes() for name in ARRAYS
        )

    def differ_from_last(self) -> Bools:
        """Say, for each run but the first, whether its rates are not the `same_as` the one's before."""
        bits = np.hstack([getattr(self, name).reshape(len(self.rate), -1) for name in ARRAYS]).view(np.uint64)
        return np.asarray((bits[1:] != bits[:-1]).any(axis=1))

    def changed(self, change: Callable[[Floats], Floats]) -> "Rates":
        """Return the rates with a function applied to each array."""
        arrays: dict[str, Any] = {name: change(getattr(self, name)) for name in ARRAYS}
        return Rates(**arrays, time=self.time)

    def of_run(self, run: int) -> "Rates":
        """Return one run's rates."""
        return self if self.rate.ndim == 2 else self.changed(lambda x: x[run])

    def by_run(self, runs: int) -> "Rates":
        """Return a copy with an axis for the run, unless the rates have one."""
        return self if self.rate.ndim > 2 else self.changed(lambda x: np.repeat(x[None], runs, axis=0))

    def at(self, time: float) -> Self:
        """Return the same rates, with `t` held just after a time."""
        return dataclasses.replace(self, time=time + INSIDE / 100)


class RateMaker:
    """Works out a scenario's rates, and checks each of them."""

    def __init__(self, scenario: ScenarioData, graph: Graph, strata: Strata, program: Program) -> None:
        self._scenario, self._graph, self._strata, self._program = scenario, graph, strata, program
        self._pulses = any(transfer.share is not None for transfer in scenario.transfers)
        self._factors = []  # by flow, on whatever is written for it, by group and place
        for index, transfer in enumerate(scenario.transfers):
            with located(title(transfer)):
                self._factors.append(self._factor(index, transfer))

    def _factor(self, index: int, transfer: Flow | Move) -> Any:
        """Return where a move or a pulse applies, or else each group's and place's share of an inflow."""
        strata = self._strata
        if isinstance(transfer, Move):
            return (route_of(transfer, strata) != np.arange(strata.cells)).reshape(strata.shape)
        chosen = strata.select(transfer.groups, transfer.places) if transfer.groups or transfer.places else 1
        if transfer.source or transfer.per:
            return chosen if transfer.source else 1
        groups, places = strata.shares_among(transfer.groups, transfer.places)
        if self._program.inputs_of(index).states:  # each place works out its own
            return groups[:, None] * chosen
        return np.outer(groups, places) if transfer.groups or transfer.places else strata.shares

    def rates(self, values: Mapping[str, Any], runs: tuple[int, ...] = ()) -> Rates:
        """Return the rates, given the plain parameters. `runs` is the shape of any axis before the cells."""
        graph, transfers = self._graph, self._scenario.transfers
        shape, flat = (*runs, *self._strata.shape), (*runs, self._strata.cells)
        rate, daily = np.zeros((*shape, len(transfers))), np.zeros((*runs, len(transfers)))
        share = np.zeros((*shape, len(transfers) * self._pulses))
        weight = np.zeros((*shape, len(graph.contact_flows), graph.states))
        for index, (each, factor) in enumerate(zip(transfers, self._factors, strict=True)):
            with located(title(each)):
                if each.share is not None:
                    share[..., index] = factor * _size("share", each.share, values, 1)
                elif isinstance(each, Flow) and each.daily is not None:
                    daily[..., index] = single("daily", each.daily, values, limits.MAX_POPULATION)
                else:
                    rate[..., index] = factor * self._rate(index, each, values)
                if isinstance(each, Flow) and each.contact:
                    self._weigh(each.contact, values, weight[..., graph.contact_flows.index(index), :])
        return Rates(
            np.ascontiguousarray(rate.reshape(*flat, -1)[..., graph.flow] * graph.speed),
            weight.reshape(*flat, *weight.shape[-2:]),
            daily,
            share.reshape(*flat, -1),
            self._constants(values, shape).reshape(*flat, -1),
        )

    def _rate(self, index: int, transfer: Flow | Move, values: Mapping[str, Any]) -> Any:
        if index not in self._program.plain_factor:
            people = isinstance(transfer, Flow) and transfer.source is None and transfer.per is None
            return _size("rate", transfer.rate, values, limits.MAX_POPULATION if people else limits.MAX_RATE)
        with np.errstate(all="ignore"):
            factor = abs(value_of(self._program.plain_factor[index], values))
        if not np.isfinite(factor).all():
            raise InputError(
                f"its rate {quoted(transfer.rate)} is never finite. Look for a division by zero."
            )
        return factor

    def _weigh(self, contact: Mapping[str, Any], values: Mapping[str, Any], weight: Floats) -> None:
        for name, written in contact.items():
            states = self._graph.states_of[name]
            if not isinstance(written, tuple):
                value = _size(f"contact weight of {name}", written, values, limits.MAX_RATE)
                weight[..., states.start : states.stop] = np.asarray(value)[..., None]
            elif len(written) != len(states):
                raise InputError(
                    f"it has {len(written)} weights for {quoted(name)}, which has {len(states)} in [stages]. "
                    "Give one for each stage."
                )
            else:
                for state, formula in zip(states, written, strict=True):
                    weight[..., state] = _size(f"contact weight of {name}", formula, values, limits.MAX_RATE)

    def _constants(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
        program = self._program
        constants = np.empty((*shape, len(program.constants)))
        for number, tree in enumerate(program.constants):
            with np.errstate(all="ignore"):
                constants[..., number] = value_of(tree, values)
        for name, register in zip(self._scenario.environment, program.outputs[program.rates :], strict=True):
            own = np.moveaxis(constants[..., list(program.inputs[register].constants)], -3, 0)
            if len(own) > 1 and not np.array_equal(own[1:], own[:-1], equal_nan=True):
                raise InputError(
                    f"environment {quoted(name)}: it is one number in each place, but its change uses a "
                    'parameter that differs by group. Name each group, as in "a * I[young] + b * I[old]".'
                )
        return constants


def _size(what: str, formula: Expression | None, values: Mapping[str, Any], most: float) -> Any:
    value = evaluate(formula or 0.0, values)
    low, high = (value, value) if isinstance(value, float) else (value.min(), value.max())
    if low < -1e-15 or high > most:  # 1/t - 1/t may round to just under zero
        names = names_in(formula or 0.0)
        problem = f"negative ({low:g})" if low < 0 else f"{high:g}, over the limit of {most:g}"
        remedy = f"Check {listed(dict.fromkeys(names))}." if names else f"Give a number from 0 to {most:g}."
        raise InputError(f"its {what} {quoted(formula)} is {problem}. {remedy}")
    return np.maximum(value, 0.0) + 0.0  # which turns -0 into 0


def single(key: str, formula: Expression, values: Mapping[str, Any], most: float) -> Any:
    """Return a setting that must be one number, from 0 to `most`; or one for each run, if it is by run."""
    value = _size(f'"{key}"', formula, values, most)
    by_run = np.reshape(value, (len(value) if np.ndim(value) == 3 else 1, -1))
    if np.ptp(by_run, axis=1).any():
        raise InputError(
            f'"{key}" is one number for everyone, but {quoted(formula)} differs by group or place.'
        )
    return by_run[:, 0] if len(by_run) > 1 else float(by_run[0, 0])
