"""Whether each flow made as many moves as its rate leads one to expect.

Moves less the integrated hazard are a martingale whose variance is that integral. So the moves are judged as
a Poisson count, and the judgement has no bias from a finite population or from early or late take-off.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from abm.exposure.expected import expected_moves
from ode.results.result import Result
from ode.scenario.scenario import Scenario

FALSE_ALARM = 0.001
_NUMERICAL = 1e-4  # as a share of the expected moves; it covers the step law's own error
_UNSEEN = 0.25  # moves, expected of those few whose whole stay falls between two samples


class FlowCheck(NamedTuple):
    """The tables that `Comparison` describes, and why any flow is not judged."""

    totals: pd.DataFrame
    daily: pd.DataFrame
    reasons: dict[str, str]

    @property
    def judged(self) -> pd.DataFrame:
        """The rows that have a ratio."""
        return self.totals.dropna(subset="ratio")

    @property
    def off(self) -> pd.DataFrame:
        """The rows whose interval leaves out 1."""
        return self.judged[(self.judged["low"] > 1) | (self.judged["high"] < 1)]


def check_flows(scenario: Scenario, runs: Result) -> FlowCheck:
    """Set each flow's moves against those expected, with Garwood's interval and Bonferroni's correction."""
    names, expected = [flow.name for flow in scenario.flows], expected_moves(scenario, runs)
    daily = np.round(runs.mean[names].to_numpy() * runs.replicates)
    observed, total = daily.sum(axis=0), expected.moves.sum(axis=0)
    judged = (observed + total) > 0
    tail = FALSE_ALARM / 2 / max(judged.sum(), 1)
    slack = expected.error + _NUMERICAL * total + _UNSEEN * expected.possible
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "ratio": observed / total,
            "low": np.where(observed > 0, special.gammaincinv(observed, tail) / (total + slack), 0),
            "high": special.gammainccinv(observed + 1, tail) / np.maximum(total - slack, 0),
        }
    totals = pd.DataFrame({"flow": names, "observed": _whole(observed), "expected": total})
    days = pd.MultiIndex.from_product([range(1, len(daily)), names], names=["day", "flow"])
    return FlowCheck(
        totals.assign(**{name: np.where(judged, values, np.nan) for name, values in columns.items()}),
        pd.DataFrame(
            {"observed": daily[1:].ravel(), "expected": expected.moves[1:].ravel()}, days
        ).reset_index(),
        expected.reasons,
    )


def _whole(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.int64) if counts.max() < 2**63 else counts
