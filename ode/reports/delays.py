"""How complete the last reports are: as the user says, or as the series' earlier versions show.

An earlier version's last report was as young then as today's is now. What it has come to since shows how much
of today's is in. What it will still come to is known from the reports that are older again, so the shares are
worked out from the oldest to the newest. That is the actuaries' chain ladder.
"""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.arrays import Floats, Ints
from ode.errors import InputError, quoted
from ode.reports.periods import as_dates
from ode.reports.reports import Reports
from ode.reports.versions import versions_in

_MEMORY = 26  # versions that are learnt from
_LONGEST, _LONGEST_IF_REVISED = 26, 8  # reports, or weeks if those are more, that may be incomplete
LEAST_VERSIONS = 3  # before the latest
_ENOUGH_WEEKS = 8  # of versions on the latest's weekday, to leave out those of other days
_MISTAKEN = 1.5  # a report that was so many times its final value was a mistake, and says nothing of delays
_NEGLIGIBLE, _FEW = 0.005, 20  # a share, and a count


class Completeness(NamedTuple):
    """The last reports' completeness.

    Attributes:
        dates: Those of the reports, oldest first.
        shares: By report, the share that is in. It is over 1 if reports are usually revised down.
        errors: Their standard errors.
        past: By version and report, the share that was in at the same age, without the chance in its counts.
    """

    dates: pd.DatetimeIndex
    shares: Floats
    errors: Floats
    past: Floats

    @property
    def learnt(self) -> bool:
        """Whether it comes from versions."""
        return len(self.past) > 1

    def doubts(self) -> Floats:
        """Return each share's variance over its square.

        A likelihood takes reports to be independent, but those of one week are slow together. So a variance
        is multiplied by the sum of its correlations within the week.
        """
        gaps = self.past - self.shares
        # The extreme is cut back, or one lost week would count for months.
        most = np.quantile(abs(gaps), 0.95, axis=0, method="nearest")
        gaps = gaps.clip(-most, most)
        covariance = gaps.T @ gaps / len(gaps)
        sds, days = np.sqrt(np.diag(covariance)) + 1e-12, as_dates(self.dates).astype(int)
        together = (covariance / np.outer(sds, sds) * (abs(days - days[:, None]) < 7)).sum(axis=1)
        return np.asarray((sds**2 * together.clip(1) + self.errors**2) / self.shares.clip(1e-6) ** 2)


def given_completeness(reports: Reports, shares: Sequence[float]) -> Completeness:
    """Return what the user says of the last report, the one before, and so on."""
    listed = np.ndim(shares) == 1 and all(isinstance(x, numbers.Real) and 0 <= float(x) <= 1 for x in shares)
    if not listed:
        raise InputError(
            "the completeness is a list of shares from 0 to 1, the last report's first, such as 0.6, 0.9; "
            f"not {quoted(shares)}."
        )
    dates = reports.table["value"].dropna().index
    if len(shares) > len(dates):
        raise InputError(f"the completeness has {len(shares)} shares, for only {len(dates)} reports.")
    values = np.array(shares, float)[::-1]
    return Completeness(pd.DatetimeIndex(dates[len(dates) - len(values) :]), values, 0 * values, values[None])


def learnt_completeness(reports: Reports) -> Completeness | None:
    """Return what the versions say, if there are enough. It starts at the first report that they revise."""
    versions = versions_in(reports)
    if len(versions) <= LEAST_VERSIONS:
        return None
    *earlier, today = versions
    alike = [known for known in earlier if known.weekday() == today.weekday()]
    earlier = (alike if len(alike) >= _ENOUGH_WEEKS else earlier)[-_MEMORY:]
    now = versions[today]().table["value"].dropna()
    then = np.array([versions[known]().table["value"].reindex(now.index) for known in earlier])
    days, ages = as_dates(now.index).astype(int), np.array([(today - known).days for known in earlier])
    # Where cases are only ever added, every change is a delay. Elsewhere, whole stretches may be redefined.
    count = _LONGEST_IF_REVISED if (fell := (then > now.to_numpy()).any()) else _LONGEST
    longest = max(7 * count, days[-1] - days[-count - 1 :][0])
    first = int(np.searchsorted(days, days[-1] - longest, "right"))
    if fell:
        then *= _redefined(then, now.to_numpy(), days[-1] - ages[:, None] - days, longest)[:, None]
    shares, errors, past, used = np.ones(len(days)), np.zeros(len(days)), np.ones(then.shape), 0
    for report in range(first, len(days)):
        peers = _peers(days, report, ages)
        seen, final = then[range(len(then)), peers], now.to_numpy()[peers] / shares[peers]
        usable = (peers >= 0) & (seen >= 0) & (final >= 0) & (seen <= _MISTAKEN * (final + 2))
        if used := int(usable.sum()):
            shares[report], errors[report], own = _share(seen[usable], final[usable])
            past[:, report] = shares[report]
            past[usable, report] = own
    if used < LEAST_VERSIONS:
        return None
    kept = np.maximum.accumulate(abs(past - 1).mean(axis=0) > _NEGLIGIBLE) & now.index.isin(
        reports.table.index
    )
    return Completeness(pd.DatetimeIndex(now.index[kept]), shares[kept], errors[kept], past[:, kept])


def _redefined(then: Floats, now: Floats, ages: Ints, longest: int) -> Floats:
    """Return the factor by which each version's complete reports have changed since. That is no delay."""
    old = (longest <= ages) & (ages < 2 * longest) & (then >= 0) & (now >= 0)
    return np.asarray(((old * now).sum(axis=1) + _FEW) / (np.where(old, then, 0).sum(axis=1) + _FEW))


def _peers(days: Ints, report: int, ages: Ints) -> Ints:
    """Return, for versions of these ages, the report that was then as old as this one is now; or -1."""
    if not report:
        return np.full(len(ages), -1)
    gaps = abs(days[: report + 1] - (days[report] - ages)[:, None])
    nearest, period = gaps.argmin(axis=1), np.median(np.diff(days[: report + 1][-6:]))
    return np.where((nearest < report) & (gaps.min(axis=1) <= period / 2), nearest, -1)


def _share(seen: Floats, final: Floats) -> tuple[float, float, Floats]:
    """Return the share that was seen, its standard error, and each version's own."""
    share, final = (seen.sum() + 0.5) / (final.sum() + 0.5), np.maximum(final, 0.5 * (seen > 0))
    some, total = final > 0, max(final.sum(), 1)
    gaps = np.divide(seen, final, out=np.full(len(seen), share), where=some) - share
    chance = abs(share * (1 - share))  # the variance from one case
    real = max((final * gaps**2).sum() - some.sum() * chance, 0) / total  # and from one version to the next
    kept = np.sqrt(real * final / (real * final + chance + 1e-12))
    return share, np.sqrt(real / len(seen) + chance / total), share + kept * gaps
