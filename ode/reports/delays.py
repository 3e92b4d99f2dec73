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
_ENOUGH_WEEKS = 8  # of a daily series' versions on the latest's weekday, to leave out those of other days
_SAME_AGE = 0.11  # of a period, by which months differ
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
    now = versions[today]().table["value"].dropna()
    days = as_dates(now.index).astype(int)
    alike = [known for known in earlier if known.weekday() == today.weekday()]
    weekly = np.diff(days[-6:]).min(initial=7) >= 7
    earlier = (alike if len(alike) >= (LEAST_VERSIONS if weekly else _ENOUGH_WEEKS) else earlier)[-_MEMORY:]
    then = np.array([versions[known]().table["value"].reindex(now.index) for known in earlier])
    ages = np.array([(today - known).days for known in earlier])
    # Where cases are only ever added, every change is a delay. Elsewhere, whole stretches may be redefined.
    count = _LONGEST_IF_REVISED if (fell := (then > now.to_numpy()).any()) else _LONGEST
    longest = max(7 * count, days[-1] - days[-count - 1 :][0])
    first = int(np.searchsorted(days, days[-1] - longest, "right"))
    if fell:
        then *= _redefined(then, now.to_numpy(), days[-1] - ages[:, None] - days, longest)[:, None]
    then[np.isnan(then) & (days > as_dates(earlier).astype(int)[:, None])] = 0  # its period was not over
    shares, errors, past, used = np.ones(len(days)), np.zeros(len(days)), np.ones(then.shape), 0
    for report in range(max(first, 1), len(days)):
        # By version, the position of a report that was then as old. It may fall between two.
        at = np.interp(days[report] - ages, days, range(len(days)), left=np.nan)
        at = np.where(abs(at - at.round()) <= _SAME_AGE, at.round(), at)
        final = np.where(np.arange(len(days)) < report, now.to_numpy() / shares, np.nan)
        older, younger = (_share(then, final, peers) for peers in (np.floor(at), np.ceil(at)))
        if used := min(older.versions, younger.versions):
            way, step = float(np.nanmean(at % 1)), younger.share - older.share
            shares[report] = older.share + way * step
            errors[report] = older.error + abs(step) * np.sqrt(way * (1 - way)) / 3
            past[:, report] = (1 - way) * older.past + way * younger.past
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


class _Share(NamedTuple):
    share: float
    error: float
    past: Floats  # by version
    versions: int  # that it rests on


def _share(then: Floats, finals: Floats, peers: Floats) -> _Share:
    """Return the share that the versions had of their final values, in one report of each or NaN for none."""
    at = np.nan_to_num(peers).astype(int)
    seen, final = then[range(len(then)), at], finals[at]
    usable = (peers >= 0) & (seen >= 0) & (final >= 0) & (seen <= _MISTAKEN * (final + 2))
    seen, final = np.where(usable, [seen, np.maximum(final, 0.5 * (seen > 0))], 0)
    share, some, total = (seen.sum() + 0.5) / (final.sum() + 0.5), final > 0, max(final.sum(), 1)
    gaps = np.divide(seen, final, out=np.full(len(seen), share), where=some) - share
    chance = abs(share * (1 - share))  # the variance from one case
    real = max((final * gaps**2).sum() - some.sum() * chance, 0) / total  # and from one version to the next
    kept, count = np.sqrt(real * final / (real * final + chance + 1e-12)), int(usable.sum())
    return _Share(share, np.sqrt(real / max(count, 1) + chance / total), share + kept * gaps, count)
