"""How daily reports rise and fall with the day of the week, and stop on days off."""

from dataclasses import replace

import numpy as np

from ode.arrays import Floats, Ints
from ode.fitting.observations import Observed

_WEEK = 7
_MEMORY, _LEAST_DAYS = 8 * _WEEK, 4 * _WEEK
_LEAST_FACTOR = 1e-3
_DAY_OFF = 0.1  # a factor under which a weekday's reports come with the next day's
_BUSY = 20  # reports a day, among which a zero is a day off too


def weekday_factors(series: Observed, days: Ints, spans: Ints) -> Floats:
    """Return the factor on each of these reports, from the weeks before it. That of a longer period is 1.

    Reports in the first weeks have the factors of those weeks.
    """
    daily, factors = series.spans <= 1, np.ones(len(days))
    if series.is_survey or not daily.any():
        return factors
    first = int(series.days[daily][0])
    values = np.full(series.days[daily][-1] + 1 - first, np.nan)
    values[series.days[daily] - first] = series.completed[daily]
    for index in np.flatnonzero(spans <= 1):
        end = min(max(days[index] - first, _LEAST_DAYS), len(values))
        start = max(end - _MEMORY, 0)
        factors[index] = _pattern(values[start:end])[(days[index] - first - start) % _WEEK]
    return factors


def with_backlogs(series: Observed) -> Observed:
    """Return the reports with their factors in their completeness. A day off joins any next report."""
    days, spans, values, how = series.days, series.spans, series.values, series.reporting
    factors = weekday_factors(series, days, spans)
    if series.kind == "size":
        return replace(
            series, reporting=how._replace(completeness=how.completeness * factors.clip(_LEAST_FACTOR))
        )
    recent = np.convolve(values / spans, np.ones(2 * _WEEK) / (2 * _WEEK))[: len(values)]
    off = (spans == 1) & ((factors < _DAY_OFF) | ((values == 0) & (recent * how.completeness > _BUSY)))
    off &= np.convolve(off, np.ones(_WEEK + 1))[: len(off)] <= _WEEK  # a longer silence is no backlog
    follows = np.append(False, off[:-1] & (days[1:] - spans[1:] == days[:-1]))
    firsts = np.flatnonzero(~follows)
    lasts = np.append(firsts[1:], len(days)) - 1
    kept = ~off[lasts]
    parts = spans, values, factors * how.completeness * spans
    lengths, sums, weights = (np.add.reduceat(x, firsts)[kept] for x in parts)
    how = how.of(lasts[kept])._replace(completeness=np.maximum(weights / lengths, _LEAST_FACTOR))
    return replace(series, days=days[lasts][kept], spans=lengths, values=sums, reporting=how)


def _pattern(values: Floats) -> Floats:
    """Return each weekday's reports over their running mean, nearer to 1 as far as chance explains it."""
    if len(values) < 3 * _WEEK:
        return np.ones(_WEEK)
    known, week = ~np.isnan(values), np.ones(_WEEK)
    level = np.convolve(np.nan_to_num(values), week, "valid") / np.convolve(known, week, "valid").clip(1)
    typical = np.median(np.nan_to_num(values[: len(values) // _WEEK * _WEEK]).reshape(-1, _WEEK), axis=0)
    # A holiday, with its backlog, is no guide.
    holiday = (values == 0) & (np.resize(typical, len(values)) > _BUSY)
    used = (known & ~holiday & ~np.append(False, holiday[:-1]))[3:-3] & (level > 0)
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
    closed = present & (ratios < _DAY_OFF * mean) & (kept > 0.5)  # which needs no allowance for chance
    factors = np.where(closed, ratios / mean, 1 + kept * present * (ratios / mean - 1))
    return np.asarray(factors / factors.mean())
