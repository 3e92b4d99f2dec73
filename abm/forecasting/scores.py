"""The hubs' score for a forecast, and their baseline."""

import numpy as np
import pandas as pd

from abm.forecasting.futures import HUB_QUANTILES
from ode.arrays import Array, Floats, Ints
from ode.fitting.observations import Observed
from ode.reports.periods import Spacing

_WEEK = 7
_DRAWS = 10_000


def scores_of(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Return `Backtest.scores`, from the forecasts that have an observed value."""
    table = forecasts.dropna(subset="observed")
    seen, quantiles = table["observed"], table[list(HUB_QUANTILES)].to_numpy()
    marks = table[["variable", "method"]].assign(
        wis=interval_score(quantiles, seen.to_numpy()),
        coverage_50=seen.between(table["q25"], table["q75"]),
        coverage_90=seen.between(table["q05"], table["q95"]),
        log_wis=interval_score(np.log1p(quantiles), np.log1p(seen.clip(0).to_numpy())),
    )
    groups = marks.groupby(["variable", "method"], sort=False)
    scores = groups.size().to_frame("reports").join(groups.mean()).reset_index()
    plain = scores[scores["method"] == "last week"].set_index("variable")
    return scores.assign(
        **{f"relative_{x}": scores[x] / scores["variable"].map(plain[x]) for x in ("wis", "log_wis")}
    )


def interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Return the weighted interval score (Bracher et al. 2021), as twice the mean quantile loss.

    The quantiles are by report, and then all of `HUB_QUANTILES`.
    """
    excess = quantiles - observed[:, None]
    return np.asarray(2 * np.mean(excess * ((excess > 0) - np.array(list(HUB_QUANTILES.values()))), axis=1))


def baseline(known: Observed, coming: Observed, spacing: Spacing) -> Floats:
    """Return the `HUB_QUANTILES` of the coming reports, if the last week or longer period repeats.

    For each period ahead, it gets one of all past changes from period to period, or its negative. A daily
    report repeats that of the same weekday.
    """
    cycle, slack = max(_WEEK, spacing.about), 3 if spacing.months else 0
    daily = spacing.months and known.kind != "size"  # months differ in length, so they go by the day
    values = known.values / (known.spans if daily else 1)

    def latest(days: Array) -> Ints:
        return np.maximum(np.searchsorted(known.days, days + slack, "right") - 1, 0)

    before = latest(known.days - cycle)
    paired = abs(known.days - cycle - known.days[before]) <= max(slack, spacing.about / 2)
    changes = (values - values[before])[paired] if paired.any() else values - values[-1]
    ahead = np.ceil((coming.days - known.days[-1] - slack) / cycle).astype(int).clip(1)
    rng, sums, spreads = np.random.default_rng(0), np.zeros(_DRAWS), []
    for _ in range(ahead.max(initial=0)):
        sums += rng.permutation(np.resize(np.append(changes, -changes), _DRAWS))
        spreads.append(np.quantile(np.append(sums, -sums), list(HUB_QUANTILES.values())))
    spread = np.reshape(spreads, (-1, len(HUB_QUANTILES)))[ahead - 1]
    quantiles = values[latest(coming.days - cycle * ahead), None] + spread
    return np.asarray(np.maximum(quantiles * (coming.spans[:, None] if daily else 1), 0))
