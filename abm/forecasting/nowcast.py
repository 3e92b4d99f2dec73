"""What the latest reports will come to, once all of them are in.

Each report's final value is expected near the one before, as far as the series has kept near it lately. Each
draw takes its completeness from an earlier version, and is weighted by how well the two explain what is in.
The rest is then a Poisson count.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.filtering.filter import chosen
from abm.forecasting.futures import QUANTILES
from abm.seeds import resolve_seed
from ode.arrays import Floats
from ode.errors import InputError, quoted
from ode.fitting.reporting import Reporting
from ode.reports.delays import LEAST_VERSIONS, Completeness, given_completeness, learnt_completeness
from ode.reports.frames import reports_by_variable
from ode.reports.reports import Reports

_DRAWS = 10_000
_LEAST_SHOWN, _MEMORY = 8, 26  # reports
_STEADIEST = 30.0  # a negative binomial's size: the next value is never expected within under a fifth


def completeness_of(reports: Reports, stated: Sequence[float] | None) -> Completeness:
    """Return what is known of a series' completeness, or refuse it."""
    if "trials" in reports.table:
        raise InputError("a survey has no nowcast. Give counts of cases.")
    if stated is not None and 0 in np.atleast_1d(stated):
        raise InputError("a completeness of 0 leaves nothing to nowcast from. Give a share above it.")
    if known := learnt_completeness(reports) if stated is None else given_completeness(reports, stated):
        return known
    raise InputError(
        f"nothing says how complete {quoted(reports.name)} is. Give --completeness, or {LEAST_VERSIONS + 1} "
        'or more of its versions: a column "as_of", or a line list with --report-column.'
    )


def nowcast(
    reports: Reports | pd.Series, *, completeness: Sequence[float] | None = None, seed: int | None = 0
) -> pd.DataFrame:
    """Return what the last reports will come to: `date, reported, mean`, and quantiles `q025` to `q975`.

    It has every report that is still incomplete, and at least the last eight. It needs no model.

    Args:
        reports: From `ode.read_reports`, with versions; or any series, with `completeness`.
        completeness: As for `ode.fit`, but above 0.
        seed: Repeats the result.
    """
    (series,) = reports_by_variable({"the series": reports}, None).values()
    return completed(series, completeness_of(series, completeness), resolve_seed(seed))


def completed(reports: Reports, known: Completeness, seed: int) -> pd.DataFrame:
    """Return the table of `nowcast`."""
    table, rng = reports.table.dropna(subset="value"), np.random.default_rng(seed)
    values, days = table["value"].to_numpy(), table["days"].fillna(1).to_numpy()
    first, shown = len(values) - len(known.dates), max(len(known.dates), min(_LEAST_SHOWN, len(values)))
    draws = np.tile(values[len(values) - shown :], (_DRAWS, 1))
    shares = np.append(np.ones(first), known.shares)
    rates = np.divide(values.clip(0), shares * days, out=np.full(len(values), np.nan), where=shares >= 0.5)
    size, before = _steadiness(rates, days), np.full(_DRAWS, rates[max(first - 1, 0)])
    for number, at in enumerate(range(first, len(values))):
        past = rng.normal(rng.choice(known.past[:, number], _DRAWS), known.errors[number]).clip(0)
        if values[at] >= 0:  # a negative correction stays as it is
            expected = np.nan_to_num(before) * days[at] + 0.5
            most = max(known.past[:, number].max(), 1)
            final = _completed(rng, values[at], past.clip(0, most), expected, size)
            draws[:, at - len(values)], before = final, final / days[at]
    columns = {"date": table.index[-shown:], "reported": values[-shown:], "mean": draws.mean(axis=0)}
    quantiles = np.quantile(draws, list(QUANTILES.values()), axis=0)
    return pd.DataFrame(columns | dict(zip(QUANTILES, quantiles, strict=True)))


def _steadiness(rates: Floats, days: Floats) -> float:
    """Return the size of a negative binomial that gives each report from the one before."""
    seen, before = rates[1:] * days[1:], rates[:-1] * days[1:] + 0.5
    if len(usable := np.flatnonzero(~np.isnan(seen + before))[-_MEMORY:]) < _LEAST_SHOWN:
        return 1.0
    return min(Reporting().likeliest_scatter(seen[usable], before[usable]), _STEADIEST)


def _completed(
    rng: np.random.Generator, seen: float, shares: Floats, expected: Floats, size: float
) -> Floats:
    """Return draws of a report's final value, from draws of its completeness and of what was expected."""
    logs = Reporting(scatter=size).log_densities(seen, expected * shares.clip(1e-9))
    kept = rng.permutation(chosen(logs, len(logs), rng))
    shares, expected = shares[kept], expected[kept]
    level = rng.gamma(size + seen, 1 / (size / expected + shares))
    withdrawn = rng.binomial(int(seen), 1 - 1 / shares.clip(1))
    return np.asarray(seen + rng.poisson(level * (1 - shares).clip(0)) - withdrawn)
