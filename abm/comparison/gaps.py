"""How far an ensemble's mean may stray by chance, with all days and compartments looked at together."""

import numpy as np
from scipy import special

from ode.arrays import Floats
from ode.results.result import Result

FALSE_ALARM = 0.01
LEAST_REPLICATES = 5
_NUMERICAL = 1e-9  # as a share of the population


def allowance(runs: Result, predicted_sd: Floats | None = None, control: Result | None = None) -> Floats:
    """Return the sampling error, by day and compartment, that chance passes anywhere in 1% of ensembles.

    It is a Student's t bound with Bonferroni's correction, widened in two ways for skewed counts. The
    predicted spread stands in where the runs happen to show less, and a few people are added for
    events so rare that no run shows one.
    """
    names, size = list(runs.scenario.compartments), runs.replicates
    tail = FALSE_ALARM / 2 / (runs.scenario.days * len(names))
    spread = -special.stdtrit(max(size - 1, 1), tail) * runs.sd[names].to_numpy()
    if predicted_sd is not None:
        spread = np.maximum(spread, -special.ndtri(tail) * predicted_sd)
    error = spread**2 / size
    if control is not None:
        other = special.stdtrit(control.replicates - 1, tail) * control.sd[names].to_numpy()
        error = np.maximum(spread**2, other**2) / size + other**2 / control.replicates
    return np.asarray(np.sqrt(error) - np.log(tail) / size + _NUMERICAL * runs.scenario.population)


def size_of(result: Result) -> float:
    """Return the population that shares are of: the starting one or, if that is empty, the largest."""
    largest = result.mean[list(result.scenario.compartments)].sum(axis=1).max()
    return float(result.scenario.population or largest or 1)


def beyond_step(gap: Floats, step: Floats) -> Floats:
    """Return what the step's error leaves of a gap. Runs that cut their steps show only part of it."""
    return np.asarray(gap - np.clip(gap, np.minimum(step, 0), np.maximum(step, 0)))
