"""The gap between an ensemble's mean and the ODE: how much chance allows, and how much would matter."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ode.arrays import Floats
from ode.results.result import Result

FALSE_ALARM = 0.01
LEAST_REPLICATES = 5
NEGLIGIBLE = 0.005  # of a compartment's scale
NO_POWER = 0.2  # a test that would pass an error of this share of a scale, or of a rate, tells nothing
_NUMERICAL = 1e-9  # as a share of the population
_ROUND_NUMBERS: list[int] = [first * 10**power for power in range(1, 6) for first in (2, 4, 10)]


class Gaps(NamedTuple):
    """The gap and what could account for it, in people, each by day and compartment."""

    gap: Floats
    sampling_error: Floats
    step_error: Floats
    finite_population: Floats


def allowance(runs: Result, predicted_sd: Floats | None = None, control: Result | None = None) -> Floats:
    """Return the sampling error, by day and compartment, that chance passes anywhere in 1% of ensembles.

    It is a Student's t bound with Bonferroni's correction, widened in two ways for skewed counts. The
    predicted spread stands in where the runs happen to show less, and a few people are added for
    events so rare that no run shows one. With a `control`, it is for the difference of the two means.
    """
    size = runs.replicates
    error = (spread := _bound(runs, size, predicted_sd)) ** 2 / size
    if control is not None:
        other = _bound(control, control.replicates)
        error = np.maximum(spread**2, other**2) / size + other**2 / control.replicates
    return np.asarray(np.sqrt(error) - np.log(_tail(runs)) / size + _NUMERICAL * runs.scenario.population)


def _tail(runs: Result) -> float:
    return FALSE_ALARM / 2 / (runs.scenario.days * len(runs.scenario.compartments))


def _bound(runs: Result, size: int, predicted_sd: Floats | None = None) -> Floats:
    """Return the bound on the mean of `size` runs like these, times the root of that size."""
    sd = np.nan_to_num(runs.sd[list(runs.scenario.compartments)].to_numpy())
    spread = -special.stdtrit(max(size - 1, 1), _tail(runs)) * sd
    if predicted_sd is not None:
        spread = np.maximum(spread, -special.ndtri(_tail(runs)) * predicted_sd)
    return np.asarray(spread)


def replicates_for(runs: Result, predicted_sd: Floats | None, scale: Floats) -> int:
    """Return a round number of runs that would give the test power, even if these understate the spread."""
    for size in _ROUND_NUMBERS:
        error = _bound(runs, size, predicted_sd) / np.sqrt(size) - np.log(_tail(runs)) / size
        if size >= 2 * runs.replicates and has_power(2 * error, scale):
            break
    return size


def scales(curves: Result) -> Floats:
    """Return what to measure each compartment's gap against: its peak in the ODE.

    That is capped at the moves of the busiest flow, so that a small outbreak is not measured against all
    who are susceptible.
    """
    scenario = curves.scenario
    busiest = curves.mean[[flow.name for flow in scenario.transfers]].sum().max()
    return np.asarray(np.minimum(curves.mean[list(scenario.compartments)].max().to_numpy(), busiest))


def has_power(sampling_error: Floats, scale: Floats) -> bool:
    """Say whether a large gap would show, in the compartment that chance moves most."""
    widest = sampling_error.max(axis=0)
    chosen = np.lexsort((scale, widest))[-1]
    return bool(widest[chosen] <= NO_POWER * scale[chosen] or not scale.any())


def size_of(result: Result) -> float:
    """Return the population that shares are of: the starting one or, if that is empty, the largest."""
    largest = result.mean[list(result.scenario.compartments)].sum(axis=1).max()
    return float(result.scenario.population or largest or 1)


def beyond_step(gap: Floats, step: Floats) -> Floats:
    """Return what the step's error leaves of a gap. Runs that cut their steps show only part of it."""
    return np.asarray(gap - np.clip(gap, np.minimum(step, 0), np.maximum(step, 0)))
