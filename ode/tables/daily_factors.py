"""Spans of days over which rates change only by a factor for each day, as with a season or a series.

An engine prepares once for such a span, and can run through it in one call. Preparing for each day's rates
costs more than that day's events.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from ode.arrays import Bools, Floats
from ode.errors import InputError
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates, Triggered

_SHORTEST = 8  # days
_LEAST_BREAKS_A_DAY = 0.05
_LEAST_DAYS_AT_ONCE = 64  # a scenario too large for that spends its time on its cells, and not on stopping


def spans_of(numeric: NumericModel, triggered: Triggered = frozenset()) -> dict[int, Rates]:
    """Return, for each day that is in a span, that span's rates, which have `factors`. They have no noise."""
    if any(trigger.each_place for trigger in numeric.triggers):
        return {}
    return numeric.derived.once(f"spans {sorted(triggered)}", lambda: dict(_spans(numeric, triggered)))


def _spans(numeric: NumericModel, triggered: Triggered) -> Iterator[tuple[int, Rates]]:
    last, at_once = numeric.days, numeric.timetable.times_at_once
    if len(numeric.breaks) < max(_SHORTEST, _LEAST_BREAKS_A_DAY * last) or at_once < _LEAST_DAYS_AT_ONCE:
        return
    interrupted = [int(time) for time in numeric.breaks if time % 1 or time in numeric.pulses]
    for first in range(0, last, at_once):
        days = np.arange(first, min(first + at_once, last))
        try:
            by_day = numeric.timetable.rates_at(days.astype(float), triggered)
        except InputError:  # which is a fault only if a run comes to that day with these triggers on
            continue
        whole = ~np.isin(days, interrupted)
        starts = np.flatnonzero(~(_differ_by_a_factor(by_day) & whole[1:] & whole[:-1])) + 1
        for start, stop in itertools.pairwise([0, *starts.tolist(), len(days)]):
            if stop - start >= _SHORTEST:
                rate = by_day.rate[start:stop]
                span = dataclasses.replace(
                    by_day.of_run(start).changed(np.copy),
                    rate=rate.max(axis=0),
                    factors=_shares(rate.max(axis=1), axis=0),
                    first_day=first + start,
                )
                yield from ((day, span) for day in range(first + start, first + stop))


def _differ_by_a_factor(by_day: Rates) -> Bools:
    """Say, for each day but the first, whether its rates are the day before's times some factors."""
    pattern = _shares(by_day.rate, axis=1)
    alike = [np.isclose(pattern[1:], pattern[:-1], rtol=1e-12, atol=0)]
    alike += [fixed[1:] == fixed[:-1] for fixed in (by_day.weight, by_day.constants)]
    return np.asarray(np.all([each.all(axis=tuple(range(1, each.ndim))) for each in alike], axis=0))


def _shares(values: Floats, axis: int) -> Floats:
    """Return values as shares of the largest along an axis, or zeros."""
    largest = values.max(axis=axis, keepdims=True)
    return np.asarray(values / np.where(largest > 0, largest, 1))
