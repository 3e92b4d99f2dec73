"""Whether a report also covers the days beside it that have none, be those blank or absent."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode.arrays import Floats, Ints
from ode.errors import warn
from ode.reports.periods import DAY, NO_GAP, Periods, by_the_month

GAP_RULES = ("covered", "missing", "dates")
_SURE = 3.0  # a log likelihood ratio
_NEAR = 14  # days, over which one report says what to expect of another
_WEEKDAY_VARIANCE = 0.04  # of the log of a weekday's share, which no number of weeks averages out


def over_gaps(
    values: pd.Series, periods: Periods, rule: str | None, forward: bool, ask: Callable[[str], str]
) -> tuple[pd.Series, Periods]:
    """Lengthen the periods of reports that cover a gap, and drop the blanks that they cover.

    Args:
        values: One for each period, NaN where it is blank.
        periods: As the rows' dates alone give them.
        rule: One of `GAP_RULES`. Without one, the schedule and the values decide, and a warning says how.
        forward: Whether a report would cover the gap after it, and not that before.
        ask: Says how the user can give a rule.
    """
    turn, firsts = slice(None, None, -1 if forward else 1), periods.lasts - (periods.days - 1) * DAY
    ends = (-firsts.astype(int) if forward else periods.lasts.astype(int))[turn]
    known, days = values.notna().to_numpy()[turn], periods.days[turn].copy()
    own, reach = days[known], np.diff(ends[known], prepend=ends[0] - days[0])
    if rule == "missing" and periods.weekly.any():
        return values, Periods(
            firsts if forward else periods.lasts, np.where(periods.weekly, 1, periods.days)
        )
    if rule in ("dates", "missing") or len(own) < 2 or (reach <= own * NO_GAP)[1:].all():
        return values, periods
    dates, unclear = (firsts if forward else periods.lasts)[turn][known], np.zeros(len(own), bool)
    if len(own) > 2 and own.max() == 1 and by_the_month(dates[turn]) and rule is None:
        days[known] = (Periods.starting if forward else Periods.ending)(dates[turn]).days[turn]
    elif rule == "covered":
        same_weekday = reach[1:][(ends[known][1:] - ends[known][0]) % 7 == 0]
        days[known] = [*(same_weekday[:1] if len(same_weekday) else own[:1]), *reach[1:]]
    else:
        days[known], unclear = _lengths(ends[known], own, values.to_numpy(float)[turn][known].clip(0))
    side, longer = "after" if forward else "before", days[known] > own
    if rule is None and longer.any():
        example = f"that of {dates[longer][-1]} covers {days[known][longer][-1]} days"
        said = f"reports taken to cover the gap {side} them: {longer.sum():,}. For one, {example}."
        warn("gaps-covered", f"{said} If the gaps' cases are in no report, {ask('missing')}.")
    if unclear.any():
        said = f"it is unclear whether the report of {dates[unclear][-1]} covers the gap {side} it."
        warn("unclear-gaps", f"{said} That stays missing. If reports cover such gaps, {ask('covered')}.")
    opens = np.append(ends[known] - days[known], ends[-1])[np.searchsorted(ends[known], ends)]
    kept, days = (known | (ends <= opens))[turn], days[turn]
    lasts = firsts + (days - 1) * DAY if forward else periods.lasts
    return values[kept], Periods(lasts[kept], days[kept], np.resize(periods.weekly, len(kept))[kept])


def _lengths(ends: Ints, own: Ints, values: Floats) -> tuple[Ints, NDArray[np.bool_]]:
    """Return the days that reports cover, and which are in doubt.

    Gaps that recur on a weekday, such as weekends, are judged together. Then each other gap is, alone.
    """
    reach = np.diff(ends, prepend=np.nan)
    gapped, usual = reach > own * NO_GAP, own.copy()
    for weekday in set(ends[gapped] % 7):
        at = np.flatnonzero(ends % 7 == weekday)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(reach[at], 3, constant_values=np.nan), 7)
        middle = np.floor(np.nanmedian(around, axis=1))
        usual[at] = np.where((around == middle[:, None]).sum(axis=1) >= 2 + (len(ends) > 3), middle, own[at])
    usual = np.fmin(usual, reach).astype(int)
    regular = ~(reach <= own * NO_GAP) & (usual != own)
    score = _evidence(ends, values, own, usual, reach <= own * NO_GAP, usual * 7 + ends % 7, regular)
    # Weekly totals are more common than weekly samples, and a gap shorter than a report is no lost report.
    likely = (usual < 2 * own) | ((own == 1) & ((usual >= 7) | np.isnan(score)))
    covers = regular & np.where(likely, ~(score < -_SURE), score > _SURE)
    days, unclear = np.where(covers, usual, own), regular & ~covers & ~(score < -_SURE)
    whole, reach = reach <= days * NO_GAP, np.nan_to_num(reach).astype(int)
    odd = (reach > days * NO_GAP) & (reach <= days + _NEAR) & ~(regular & (reach == usual))
    score = _evidence(ends, values, days, reach, whole, ends, odd) + 2 * (reach == 7 * days)  # a first week
    covers, sparse = score > _SURE, gapped.sum() > max(2, len(ends) / 2)
    unclear |= (score > _SURE / 2) | (odd & np.isnan(score) & sparse)
    return np.where(covers, reach, days), unclear & ~covers


def _evidence(
    ends: Ints,
    values: Floats,
    short: Ints,
    long: Ints,
    whole: NDArray[np.bool_],
    kinds: Ints,
    asked: NDArray[np.bool_],
) -> Floats:
    """Return how much likelier the `asked` values of each kind are over `long` than `short` days.

    It is a log likelihood ratio, by the level and scatter of the `whole` reports, or NaN without those.
    """
    if whole.sum() < 5 or not asked.any():
        return np.full(len(ends), np.nan)
    level = np.interp(ends, ends[whole], (values / short)[whole])
    low, high, seen = np.log(np.array([level * short, level * np.maximum(long, 0), values]) + 0.5)
    scatter = np.mean(np.diff(np.log((values + 0.5) / short)[whole]) ** 2)
    near = np.searchsorted(ends[whole], ends + _NEAR, "right") > np.searchsorted(ends[whole], ends - _NEAR)
    weights = asked * near / (scatter + np.exp(-low) + np.exp(-seen))
    kinds = np.unique(kinds, return_inverse=True)[1]
    total, weight = (
        np.bincount(kinds, x * weights)[kinds] for x in ((seen - (low + high) / 2) * (high - low), 1)
    )
    return np.where(asked & (weight > 0), total / (1 + _WEEKDAY_VARIANCE * weight), np.nan)
