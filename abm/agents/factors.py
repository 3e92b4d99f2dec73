"""People's factors on their rates: their own where they have been assigned, and otherwise their class's."""

import math
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np

from abm.agents.columns import Column, starting_values
from abm.classes.profile import personal_flow
from abm.population.individuals import FACTORS, Factor, Individuals
from ode.arrays import Bools, Ints
from ode.errors import InputError, located, quoted, warn


def checked(what: str, values: Any) -> Any:
    """Return a number as a float, or numbers as an array of them, if they can multiply a rate."""
    array = np.asarray(values)
    try:
        numbers = (
            array.astype(float, copy=False) if array.dtype.kind in "biufO" else np.full(array.shape, np.nan)
        )
    except (TypeError, ValueError):
        numbers = np.full(array.shape, np.nan)
    if not 0 <= numbers.min(initial=0) <= numbers.max(initial=0) < math.inf:
        wrong = array[~((numbers >= 0) & (numbers < math.inf))].item(0)
        raise InputError(
            f"{what} multiplies a rate, so it must be a finite number of zero or more, not {wrong!r}."
        )
    return numbers if numbers.ndim else float(numbers)


def one_checked(what: str, value: Any) -> float:
    """Do the same for one person's factor."""
    if isinstance(
        number := value if type(value) is float and 0 <= value < math.inf else checked(what, value), float
    ):
        return number
    raise InputError(f"{what} must be one number, not {quoted(value)}. For a value each, use a Column.")


def class_factor(what: str, value: Any) -> float | Column:
    """Return a class's factor, which may be drawn for each agent."""
    return value if isinstance(value, Column) else one_checked(what, value)


def multipliers_of(kind: type) -> Mapping[str, Any]:
    """Return a class's multipliers."""
    if not isinstance(table := kind.multipliers, Mapping):  # type: ignore[attr-defined]
        raise InputError(
            f'{kind.__name__}.multipliers must be a dict by flow, as in {{"death": 2}}, not {quoted(table)}.'
        )
    return table


def _all_one(values: Any) -> bool:
    return values == 1 if isinstance(values, float) else bool(np.all(values == 1))  # NumPy is slow for one


def _mask(flags: bytearray) -> Bools:
    return np.frombuffer(flags, bool)


class Factors:
    """Reads and writes the factors in a population's arrays.

    Attributes:
        open: By factor, views of everyone's value and of whether it is their own. Whoever assigns to one
            person may write to these. They last until `close`.
        flows: The numbers of the flows that a multiplier can scale, by name.
    """

    def __init__(self, population: Individuals, rng: np.random.Generator) -> None:
        self._population, self._rng = population, rng
        self._own: dict[Factor, bytearray] = {}  # by row
        self.open: dict[Factor, tuple[Any, bytearray]] = {}
        flows = enumerate(population.numeric.scenario.flows)
        self.flows = {flow.name: number for number, flow in flows if flow.source and flow.rate is not None}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "open": {}}  # a view cannot be copied

    def close(self) -> bool:
        """Return whether anyone has been changed since the last call, other than by a kernel."""
        self.open.clear()
        changed, self._population.changed = self._population.changed, False
        return changed

    def flow(self, name: str) -> int:
        """Return the number of a flow that a multiplier can scale."""
        return self.flows[name] if name in self.flows else personal_flow(self._population.numeric, name)

    def is_own(self, factor: Factor, row: int) -> bool:
        """Say whether someone's factor has been assigned."""
        return factor in self._own and bool(self._own[factor][row])

    def assign(self, factor: Factor, rows: int | Ints | slice, values: Any) -> None:
        """Give people their own values, which have been checked."""
        if isinstance(factor, int) and factor not in self._population.scaled_flows and _all_one(values):
            _mask(self._owners(factor))[rows] = True  # every flow that is scaled slows the step
            return
        if (
            factor == "infectiousness"
            and factor not in self._own
            and self._population.numeric.roles.reservoir.any()
        ):
            warn(
                "what is shed into a reservoir has its class's infectiousness, so assigning to a person's "
                "does not change it. Move them to a compartment that does not shed."
            )
        if factor not in self.open:
            self.before_change(factor)
            self.open[factor] = self._population.factor_to_set(factor).data, self._owners(factor)
        everyone, own = self.open[factor]
        if isinstance(rows, int):
            everyone[rows], own[rows] = values, True
        else:
            np.asarray(everyone)[rows], _mask(own)[rows] = values, True

    def before_change(self, factor: Factor) -> None:
        """Have the infectors so far drawn, if a factor that they depend on is about to change."""
        if factor == "infectiousness":
            self._population.log.flush()

    def inherited(self, factor: Factor, rows: int | Ints | slice) -> Any:
        """Return people's values, with 1 for those who have been assigned their own."""
        values = self._population.factor(factor)[rows]
        return np.where(_mask(self._own[factor])[rows], 1.0, values) if factor in self._own else values

    def _owners(self, factor: Factor) -> bytearray:
        if factor not in self._own:
            self._own[factor] = bytearray(len(self._population))
        return self._own[factor]

    def forget(self, factor: Factor, row: int, declared: Mapping[Factor, tuple[str, Any]]) -> None:
        """Give someone their class's factor again."""
        if self.is_own(factor, row):
            self.before_change(factor)
            self._own[factor][row] = False
            self.inherit({factor: declared.get(factor, ("", 1.0))}, np.array([row]))

    def admit(self, rows: Ints) -> None:
        """Make room for newcomers, who have no factors of their own."""
        self.open.clear()
        for own in self._own.values():
            own.extend(bytes(len(self._population) - len(own)))
            _mask(own)[rows] = False

    def declared(self, kind: type) -> dict[Factor, tuple[str, Any]]:
        """Return what a class sets each factor to, where that is not 1, and what messages call it."""
        found: dict[Factor, tuple[str, Any]] = {
            x: (f"{kind.__name__}.{x}", getattr(kind, x)) for x in FACTORS
        }
        for name, value in multipliers_of(kind).items():
            with located(what := f"{kind.__name__}.multipliers"):
                found[self.flow(name)] = f"{what}[{quoted(name)}]", value
        return {
            key: (what, x) for key, (what, value) in found.items() if (x := class_factor(what, value)) != 1
        }

    def inherit(self, declared: Mapping[Factor, tuple[str, Any]], rows: Ints) -> None:
        """Give a class's factors, times any draw from `[individuals]`, to those without their own."""
        for factor, (what, value) in declared.items():
            heirs = rows[~_mask(self._own[factor])[rows]] if factor in self._own else rows
            values = checked(what, starting_values(what, value, self._rng, len(heirs)))
            everyone = self._population.factor_to_set(factor)
            everyone[heirs] = values * self._population.draws(factor, heirs)


class Multipliers(MutableMapping[str, Any]):
    """The factor on each flow's rate, by the flow's name, for the flows that have a `from` and a `rate`.

    A subclass says how to read and write one by the flow's number, for one person or for many.
    """

    _factors: Factors
    _read: Callable[[int], Any]
    _write: Callable[[int, str, Any], None]

    def __getitem__(self, flow: str) -> Any:
        try:
            return self._read(self._factors.flow(flow))
        except InputError as error:
            raise _UnknownFlowError(str(error)) from None

    def __setitem__(self, flow: str, value: Any) -> None:
        self._write(self._factors.flow(flow), f'multipliers["{flow}"]', value)

    def __delitem__(self, flow: str) -> None:
        self[flow] = 1.0

    def __iter__(self) -> Iterator[str]:
        return iter(self._factors.flows)

    def __len__(self) -> int:
        return len(self._factors.flows)

    def __repr__(self) -> str:
        return repr(dict(self))

    def clear(self) -> None:
        """Set every factor to 1."""
        self.replace({})

    def replace(self, values: Mapping[str, Any]) -> None:
        """Set these factors, and all others to 1."""
        if not isinstance(values, Mapping):
            raise InputError(
                f'multipliers must be a dict by flow, as in {{"death": 2}}, not {quoted(values)}.'
            )
        self.update({**dict.fromkeys(self, 1.0), **values})


class _UnknownFlowError(InputError, KeyError):
    __str__ = InputError.__str__
