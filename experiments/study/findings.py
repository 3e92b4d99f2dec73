"""Findings: a measured value, the target that it is checked against, and the verdict."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from abm.comparison.pairing import mean_interval
from experiments.report.wording import shown
from ode.arrays import Floats

BOUND = 4.5  # standard errors, so that a correct result fails about 7 checks in a million
UNCHECKED = ("not checkable", "left out")  # verdicts


@dataclass(frozen=True, eq=False)
class Value:
    """One quantity, measured on the ODE and on each stochastic run.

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

    def columns(self, name: str) -> dict[str, float]:
        """Return a table's columns: the ODE's value, and the runs' with its 95% interval."""
        return dict(zip((f"ode_{name}", name, "low", "high"), (self.exact, *self.interval), strict=True))

    def __add__(self, number: float) -> "Value":
        return Value(self.exact + number, self.runs + number, self.slack)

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


def with_interval(value: Value, unit: str = "%", digits: int = 2) -> str:
    """Return the runs' mean and its 95% interval."""
    mean, low, high = value.interval
    return f"{mean:.{digits}f}{unit} ({low:.{digits}f} to {high:.{digits}f})"


def signed(change: Value | float, up: str, down: str, digits: int = 0) -> str:
    """Return the words that suit a change's sign, with its size in place of their {}.

    A `Value` gives its deterministic value, or else the runs' mean with half its 95% interval.
    """
    margin = ""
    if isinstance(change, Value):
        mean, low, _ = change.interval
        margin = f" ± {mean - low:,.{digits}f}" * math.isnan(change.exact)
        change = mean if margin else change.exact
    return (up if round(change, digits) >= 0 else down).format(f"{abs(change):,.{digits}f}{margin}")


def spanning(values: Iterable[float], form: str) -> str:
    """Return the least and the most of some numbers, or one number if they look alike."""
    ordered = sorted(map(float, values))
    return " to ".join(
        dict.fromkeys(f"{x:{form}}".replace("-", "−", x < 0) for x in (ordered[0], ordered[-1]))
    )


class Target(NamedTuple):
    """A range, and how a table shows it."""

    text: str
    low: float
    high: float

    def met_by(self, value: float) -> bool:
        """Say whether a value is in the range. NaN never is."""
        return self.low <= value <= self.high


def near(value: str | float, within: float | None = None) -> Target:
    """Return the target of a check: the numbers near one.

    Args:
        value: The number, perhaps as text.
        within: How far off it may be. By default, one unit in its last digit.
    """
    if within is None:
        within = 1.0001 * 10.0 ** -len(str(value).partition(".")[2])
        return Target(str(value), float(value) - within, float(value) + within)
    text = f"{value if isinstance(value, str) else shown(value)}{f' ± {shown(within, 2)}' if within else ''}"
    text = text.replace("-", "−", text.startswith("-"))  # a spreadsheet would take a hyphen for a formula
    return Target(text, float(value) - within, float(value) + within)


def above(value: float) -> Target:
    """Return the target of a check: the numbers over one.

    Args:
        value: The number.
    """
    return Target(f"over {shown(value)}", math.nextafter(value, math.inf), math.inf)


def below(value: float) -> Target:
    """Return the target of a check: the numbers under one.

    Args:
        value: The number.
    """
    return Target(f"under {shown(value)}", -math.inf, math.nextafter(value, -math.inf))


def between(low: float, high: float) -> Target:
    """Return a range with both its ends."""
    return Target(f"{shown(low)} to {shown(high)}", low, high)


class Finding(NamedTuple):
    """A row of findings.csv. `agents` is the mean of the runs, with its 95% interval."""

    experiment: str
    finding: str
    expected: str
    measured: float
    verdict: str
    printed: str = ""
    agents: float = math.nan
    agents_low: float = math.nan
    agents_high: float = math.nan
    note: str = ""


def judge(
    experiment: str,
    finding: str,
    value: Value | float,
    expected: Target | None,
    printed: Target | None,
    slip: str,
) -> Finding:
    """Return a finding with its verdict.

    It has `failed` if it misses what we expect, if the runs miss the ODE, or if it misses what a
    paper prints and we know of no slip. Otherwise a printed claim is `reproduced` or `corrected`, and
    a prediction of ours `holds`.
    """
    agents = value.interval if isinstance(value, Value) else (math.nan,) * 3
    exact = value.exact if isinstance(value, Value) else float(value)
    measured = agents[0] if math.isnan(exact) else exact
    target = expected or printed
    if target is None and (math.isnan(exact) or not isinstance(value, Value)):
        raise ValueError(f"{finding}: there is nothing to check it against")
    if isinstance(value, Value) and not value.agrees:
        verdict, note = "failed", "The runs are further from the ODE than sampling error allows."
    elif target and not target.met_by(measured):
        verdict, note = "failed", ""
    elif printed is None:
        verdict, note = "holds", ""
    elif printed.met_by(measured):
        verdict, note = "reproduced", ""
    else:
        verdict, note = "corrected" if slip else "failed", slip
    wanted = target.text if target else "runs match the ODE"
    return Finding(
        experiment, finding, wanted, measured, verdict, printed.text if printed else "", *agents, note
    )
