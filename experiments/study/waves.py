"""Waves of infection, found in each run."""

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from abm.comparison.outbreaks import infected
from experiments.study.values import Twin, Value
from ode.arrays import Floats
from ode.results.result import Result, run_batches

_PROMINENCE = 1.0  # % of the population
_WINDOW = 7  # days
DEFINITION = (
    f"A wave is a peak in the {_WINDOW}-day mean of the infected, with a prominence of at least "
    f"{_PROMINENCE:g}% of the population: on each side the curve falls that far before it climbs any higher."
)


def prevalence(result: Result) -> Floats:
    """Return the infected, as % of the population, by run and day."""
    people = np.concatenate([infected(result.scenario, batch) for batch in run_batches(result)])
    return 100 * people / result.scenario.population


def find_waves(curves: Floats) -> pd.DataFrame:
    """Return the `run`, `wave`, `day` and `height` of each wave in curves of `prevalence`.

    A run's highest wave is number 0, the one before it -1, and so on. Counted from the start, one small wave
    that a run lacks would renumber all the others.
    """
    rows = []
    for run, curve in enumerate(ndimage.uniform_filter1d(curves, _WINDOW, mode="nearest")):
        days = signal.find_peaks(curve, prominence=_PROMINENCE)[0]
        rows += [(run, index - curve[days].argmax(), day, curve[day]) for index, day in enumerate(days)]
    return pd.DataFrame(rows, columns=["run", "wave", "day", "height"])


def count_waves(twin: Twin, until: float = np.inf) -> Value:
    """Return the number of waves that peak by a day."""

    def count(result: Result) -> list[int]:
        waves = find_waves(curves := prevalence(result))
        return [((waves["run"] == run) & (waves["day"] <= until)).sum() for run in range(len(curves))]

    return twin.measure(count)
