"""The forecast hubs' quantiles, score and baseline."""

import numpy as np

from ode.arrays import Array, Floats, Ints
from ode.fitting.observations import Observed
from ode.reports.periods import Spacing

HUB_QUANTILES = {"q01": 0.01, "q025": 0.025, **{f"q{x:02}": x / 100 for x in range(5, 100, 5)}}
HUB_QUANTILES |= {"q975": 0.975, "q99": 0.99}
QUANTILES = {name: HUB_QUANTILES[name] for name in "q025 q05 q10 q25 q50 q75 q90 q95 q975".split()}  # noqa: SIM905
_WEEK = 7
_DRAWS = 10_000


def interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Return the weighted interval score (Bracher et al. 2021), as twice the mean quantile loss.

    The quantiles are by report, and then all of `HUB_QUANTILES` or of `QUANTILES`.
    """
    levels, excess = (
        QUANTILES if quantiles.shape[1] == len(QUANTILES) else HUB_QUANTILES,
        quantiles - observed[:, None],
    )
    return np.asarray(2 * np.mean(excess * ((excess > 0) - np.array(list(levels.values()))), axis=1))


def baseline(known: Observed, coming: Observed, spacing: Spacing) -> Floats:
    """Return the `HUB_QUANTILES` of the coming reports, if the last week or longer period repeats.

    For each period ahead, it gets one of all past changes from period to period, or its negative. A daily
    report repeats that of the same weekday.
    """
    cycle, slack = max(_WEEK, spacing.about), 3 if spacing.months else 0
    daily = (
        spacing.months and known.kind != "size"
    )  # months differ in length, so they are compared by the day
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
    quantiles = (values[latest(coming.days - cycle * ahead), None] + spread) * (
        coming.spans[:, None] if daily else 1
    )
    return np.asarray(np.maximum(quantiles, 0))
