"""A scenario's theory in one object."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.distributions import varies
from ode.edge_based import is_edge_based
from ode.errors import located
from ode.scenario.scenario import Scenario, label, tables_of
from ode.solver import mean_field, omissions
from ode.tables.course import Course
from ode.tables.tables import Rates
from ode.theory import Undefined, long_run
from ode.theory.noise import expansion
from ode.theory.random_graph import GraphInvasion
from ode.theory.reproduction import Invasion, disease_free
from ode.theory.siir_paper import SiirPaper, siir_paper

T = TypeVar("T")
NUMBERS = (
    "r0",
    "growth_rate",
    "doubling_time",
    "critical_vaccination",
    "herd_immunity",
    "final_size",
    "fade_out",
)


def _quantity(compute: Callable[["Analysis"], T]) -> "cached_property[T | None]":
    """Make a property that is worked out once, and is `None`, with a reason, where it is undefined."""

    def attempt(analysis: "Analysis") -> T | None:
        try:
            with located(label(analysis.scenario)):
                return compute(analysis)
        except Undefined as reason:
            analysis.undefined[compute.__name__] = str(reason)
            return None

    attempt.__doc__ = compute.__doc__
    return cached_property(attempt)


class Analysis:
    """A scenario's theory. Each quantity is worked out when it is first read.

    All but `rt` and the noise are for day 0's parameters, with no later policy.

    Attributes:
        undefined: For each quantity that was read and is `None`, the reason.
        notes: What the theory leaves out of this scenario.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._tables = scenario, tables_of(scenario)
        self.undefined: dict[str, str] = {}
        self.notes = omissions(scenario)
        if self._tables.varies:
            self.notes.append(
                "Only Rt follows changes, triggers and daily flows; the rest is for day 0's rates."
            )

    def _invasion(self, rates: Rates, people: Floats) -> Invasion | GraphInvasion:
        return (GraphInvasion if is_edge_based(self._tables) else Invasion)(self._tables, rates, people)

    @cached_property
    def _early(self) -> Invasion | GraphInvasion:
        return self._invasion(self._tables.rates(0.0), disease_free(self._tables))

    @_quantity
    def r0(self) -> float:
        """The next-generation reproduction number, with everyone in the first compartment."""
        return self._early.reproduction_number()

    @_quantity
    def growth_rate(self) -> float:
        """The early exponential growth rate, per day."""
        return self._early.growth_rate()

    @_quantity
    def doubling_time(self) -> float:
        """The days in which early cases double."""
        if (rate := self._early.growth_rate()) <= 1e-12:
            raise Undefined("infections do not grow.")
        return math.log(2) / rate

    @_quantity
    def critical_vaccination(self) -> float:
        """The share to make immune, at random, for R0 to fall to 1. Without a reservoir, 1 - 1/R0."""
        if self._early.reproduction_number() <= 1:
            raise Undefined("R0 is not above 1, so no immunity is needed.")
        return 1 - self._early.critical_share()

    @_quantity
    def herd_immunity(self) -> float:
        """The share no longer susceptible when infection takes Rt to 1. If all are alike, 1 - 1/R0."""
        if (threshold := self.critical_vaccination) is None:
            raise Undefined(self.undefined["critical_vaccination"])
        if self._tables.strata.cells == 1 and not varies(self.scenario.individuals.susceptibility):
            return threshold
        rates = self._tables.rates(0.0)
        return long_run.herd_immunity(
            self._tables, lambda people: self._invasion(rates, people).reproduction_number()
        )

    @_quantity
    def final_size(self) -> float:
        """The share ever infected once the epidemic is over, however long that takes."""
        return long_run.epidemic_end(self._tables)[0]

    @_quantity
    def fade_out(self) -> float:
        """The chance that the first cases die out early, in a large and wholly susceptible population."""
        early, first_cases = self._early, self._tables.start(whole=True)
        if not first_cases[:, self._tables.graph.infected].any():
            raise Undefined("the first cases round to nobody.")
        return 1.0 if self.r0 is not None and self.r0 <= 1 else early.fade_out(first_cases)

    @_quantity
    def rt(self) -> pd.Series:
        """By day along the ODE, the reproduction number if that day's state and rates were to last."""
        course, values = Course(self._tables, engine := mean_field(self._tables, whole=False), None), []
        for day in range(self.scenario.days + 1):
            if day < self.scenario.days:
                course.begin_day(day)
            try:
                values.append(self._invasion(course.rates(day), engine.people).reproduction_number())
            except Undefined:
                if not day:
                    raise
                values.append(math.nan)
            if day < self.scenario.days:
                course.advance(day, day + 1)
        return pd.Series(values, name="rt").rename_axis("day")

    @_quantity
    def equilibria(self) -> pd.DataFrame:
        """The people in each compartment, indexed by the equilibrium's `kind` and `stability`."""
        found = list(long_run.equilibria(self._tables))
        if not found:
            raise Undefined("none was found: the population keeps growing or changing.")
        people = [np.add.reduceat(state.sum(axis=(0, 1)), self._tables.graph.entry) for _, _, state in found]
        index = pd.MultiIndex.from_tuples([row[:2] for row in found], names=["kind", "stability"])
        return pd.DataFrame(people, index, self.scenario.compartments)

    @cached_property
    def _expansion(self) -> tuple[Floats, Floats]:
        return expansion(self._tables)

    def _by_day(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.scenario.compartments).rename_axis("day")

    @_quantity
    def covariance(self) -> Floats:
        """The linear-noise covariance between runs, by day and two compartments, in people squared."""
        return self._expansion[0]

    @_quantity
    def noise_sd(self) -> pd.DataFrame:
        """The linear-noise standard deviation between runs, by day and compartment, in people."""
        return self._by_day(np.sqrt(np.maximum(np.einsum("dcc->dc", self._expansion[0]), 0)))

    @_quantity
    def mean_correction(self) -> pd.DataFrame:
        """The mean of many runs less the ODE, to first order in 1/N, by day and compartment, in people."""
        return self._by_day(self._expansion[1])

    @_quantity
    def siir_paper(self) -> SiirPaper:
        """The quantities that Tomochi and Kono (2020) define, for a scenario in their symbols."""
        return siir_paper(self.scenario)

    def to_dict(self) -> dict[str, Any]:
        """Return all but the covariance as plain values for JSON, with `None` for what is undefined."""

        def plain(value: Any) -> Any:
            if isinstance(value, SiirPaper):
                return {name: plain(item) for name, item in vars(value).items()}
            if isinstance(value, pd.DataFrame):
                return {name: plain(column) for name, column in value.items()}
            if isinstance(value, pd.Series):
                return [item if math.isfinite(item) else None for item in value]
            return value

        names = (*NUMBERS, "rt", "noise_sd", "mean_correction", "siir_paper")
        values = {name: plain(getattr(self, name)) for name in names}
        values["equilibria"] = None
        if self.equilibria is not None:
            values["equilibria"] = [
                {"kind": kind, "stability": stability, "people": people.to_dict()}
                for (kind, stability), people in self.equilibria.iterrows()
            ]
        return {**values, "undefined": dict(self.undefined), "notes": list(self.notes)}


def analyse(scenario: Scenario) -> Analysis:
    """Return a scenario's theory: R0, growth, herd immunity, final size, fade-out, equilibria and noise."""
    return Analysis(scenario)
