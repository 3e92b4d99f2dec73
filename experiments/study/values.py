"""Numbers that are measured twice: on the ODE, and on each stochastic run."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import ode
from abm.comparison.contrast import mean_interval
from abm.comparison.outbreaks import run_outcomes
from ode.arrays import Floats
from ode.results.result import Batch

BOUND = 4.5  # standard errors, so that a correct result fails about 7 checks in a million


@dataclass(frozen=True, eq=False)
class Value:
    """One quantity.

    Attributes:
        exact: The deterministic value, or NaN if there is none.
        runs: Its value in each run.
        slack: How far the runs' mean may stray for reasons other than chance, such as daily sampling.
    """

    exact: float
    runs: Floats
    slack: float = 0.0

    @property
    def mean(self) -> float:
        """The runs' mean."""
        return float(np.mean(self.runs))

    @property
    def interval(self) -> tuple[float, float, float]:
        """The runs' mean, and the ends of its 95% interval."""
        return mean_interval(self.runs)

    @property
    def agrees(self) -> bool:
        """Whether the runs' mean is within sampling error of the deterministic value, if there is one."""
        mean, low, _ = mean_interval(self.runs, level=1 - 2 * special.ndtr(-BOUND))
        rounding = 1e-9 * max(abs(mean), 1)
        return math.isnan(self.exact) or abs(mean - self.exact) <= mean - low + self.slack + rounding

    def __sub__(self, other: "Value") -> "Value":
        return Value(self.exact - other.exact, self.runs - other.runs, self.slack + other.slack)

    def relative_to(self, other: "Value", scale: float = 1.0) -> "Value":
        """Return the ratio to another value, times a scale."""
        ratio = scale * self.exact / other.exact
        slack = abs(ratio) * (self.slack / abs(self.exact or 1) + other.slack / abs(other.exact))
        return Value(ratio, scale * self.runs / other.runs, slack)


def least_rise(values: Sequence[Value]) -> Value:
    """Return the smallest step from one value to the next, which is positive if they keep rising."""
    return min((after - before for before, after in itertools.pairwise(values)), key=lambda step: step.exact)


def least_fall(values: Sequence[Value]) -> Value:
    """Return the smallest step down, which is positive if the values keep falling."""
    return least_rise(values[::-1])


@dataclass(frozen=True, eq=False)
class Twin:
    """A scenario's ODE and its runs.

    Attributes:
        curves: The ODE, from the same whole numbers of people; `None` where it is no match for them.
        unit: What a number of people is multiplied by: 1, or what makes it a percentage.
    """

    curves: ode.Result | None
    runs: ode.Result
    unit: float

    @classmethod
    def with_own_ode(cls, runs: ode.Result, solution: Floats) -> "Twin":
        """Return runs beside a script's own ODE, whose solution is in people, by day and variable."""
        curves = ode.Result(runs.scenario, "ode", [Batch(solution[None], {})])
        return cls(curves, runs, 100 / runs.scenario.population)

    @property
    def scenario(self) -> ode.Scenario:
        """What was run."""
        return self.runs.scenario

    def measure(self, function: Callable[[ode.Result], Any], slack: float = 0.0) -> Value:
        """Apply a function that gives one number for each of a result's runs."""
        exact = math.nan if self.curves is None else float(np.asarray(function(self.curves))[0])
        return Value(exact, np.asarray(function(self.runs), dtype=float), slack)

    def on(self, day: int, variable: str) -> Value:
        """Return a variable on one day."""
        return self.measure(lambda result: self.unit * result.values(variable)[:, day])

    def final(self, variable: str) -> Value:
        """Return a variable on the last day."""
        return self.on(self.scenario.days, variable)

    def total(self, flow: str) -> Value:
        """Return a flow's sum over the run."""
        return self.measure(lambda result: self.unit * result.values(flow).sum(axis=1))

    def outcome(self, name: str) -> Value:
        """Return the `deaths`, `infections`, `peak` of all the infected, or its `peak_day`."""
        unit, slack = (1.0, 0.5) if name == "peak_day" else (self.unit, 0.0)
        return self.measure(lambda result: unit * run_outcomes(result)[name], slack)

    def peak(self, compartment: str, after: int = 0, lowest: bool = False) -> tuple[Value, Value]:
        """Return a peak's height and its day. The ODE's lies between days, and the runs' on one."""
        sign, found = -1 if lowest else 1, ode.peak(self.scenario, compartment, after=after, lowest=lowest)
        daily = self.measure(lambda runs: sign * (sign * runs.values(compartment)[:, after:]).max(axis=1))
        days = after + (sign * self.runs.values(compartment)[:, after:]).argmax(axis=1)
        slack = self.unit * abs(found.people - daily.exact)
        return Value(self.unit * found.people, self.unit * daily.runs, slack), Value(
            found.day, 1.0 * days, 0.5
        )

    def width(self, compartment: str) -> Value:
        """Return the days for which a compartment is above half of its peak."""

        def days_above_half(result: ode.Result) -> Any:
            values = result.values(compartment)
            return (values > values.max(axis=1, keepdims=True) / 2).sum(axis=1)

        return self.measure(days_above_half, slack=1.0)
