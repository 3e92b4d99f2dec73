"""How daily reports rise and fall with the day of the week."""

import numpy as np

from ode.arrays import Floats, Ints
from ode.fitting.observations import Observed

_WEEK = 7
_MEMORY, _LEAST_DAYS = 8 * _WEEK, 4 * _WEEK
_LEAST_FACTOR = 0.01


def weekday_factors(series: Observed, days: Ints, spans: Ints) -> Floats:
    """Return the factor on each of these reports, from the weeks before it. That of a longer period is 1.

    Reports in the first weeks have the factors of those weeks.
    """
    daily, factors = series.spans <= 1, np.ones(len(days))
    if not daily.any():
        return factors
    first = int(series.days[daily][0])
    values = np.full(series.days[daily][-1] + 1 - first, np.nan)
    values[series.days[daily] - first] = series.values[daily]
    for index in np.flatnonzero(spans <= 1):
        end = min(max(days[index] - first, _LEAST_DAYS), len(values))
        start = max(end - _MEMORY, 0)
        factors[index] = _pattern(values[start:end])[(days[index] - first - start) % _WEEK]
    return factors


def _pattern(values: Floats) -> Floats:
    """Return each weekday's reports over their running mean, nearer to 1 as far as chance explains it."""
    if len(values) < 3 * _WEEK:
        return np.ones(_WEEK)
    known, week = ~np.isnan(values), np.ones(_WEEK)
    level = np.convolve(np.nan_to_num(values), week, "valid") / np.convolve(known, week, "valid").clip(1)
    used = known[3:-3] & (level > 0)
    seen, level, weekday = values[3:-3][used], level[used], np.arange(3, len(values) - 3)[used] % _WEEK
    weight = np.sqrt(level)  # between what suits counts and what suits ratios
    weights = np.bincount(weekday, weight, _WEEK)
    if (present := weights > 0).sum() < 2 or len(seen) < 2 * present.sum():
        return np.ones(_WEEK)
    ratios = np.bincount(weekday, weight * seen / level, _WEEK) / np.where(present, weights, 1)
    if not (mean := ratios[present].mean()):
        return np.ones(_WEEK)
    between = weights @ (ratios - mean) ** 2 / (present.sum() - 1)
    within = weight @ (seen / level - ratios[weekday]) ** 2 / (len(seen) - present.sum())
    kept = 1 - within / between if between > within else 0.0
    return np.asarray(np.maximum(1 + kept * present * (ratios / mean - 1), _LEAST_FACTOR))
