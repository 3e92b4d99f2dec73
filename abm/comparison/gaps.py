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
    variance = runs.sd[names].to_numpy() ** 2
    if predicted_sd is not None:
        variance = np.maximum(variance, predicted_sd**2)
    error = variance / size
    if control is not None:
        other = control.sd[names].to_numpy() ** 2
        error = np.maximum(variance, other) / size + other / control.replicates
    tail = FALSE_ALARM / 2 / (runs.scenario.days * len(names))
    bound = -special.stdtrit(max(size - 1, 1), tail)
    return np.asarray(bound * np.sqrt(error) - np.log(tail) / size + _NUMERICAL * runs.scenario.population)
