"""Whether each flow made as many moves as its rate leads one to expect.

Moves less the integrated hazard are a martingale whose variance is that integral. So the moves are judged as
a Poisson count, and the judgement has no bias from a finite population or from early or late take-off.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from abm.exposure.expected import expected_moves
from ode.results.result import Result
from ode.scenario.scenario import Scenario

FALSE_ALARM = 0.001
_ON_SPANS = 0.1  # the share of the false alarms that is spent on spans of days, and not on whole runs
_NUMERICAL = 1e-4  # as a share of the expected moves; it covers the step law's own error
_NUMERICAL_IN_A_SPAN = 0.01
_UNSEEN = 0.25  # moves, expected of those few whose whole stay falls between two samples
_MOST_SPANS = 50
_LEAST_MOVES = 25
_LEAST_SHARE = 1 / 400


class FlowCheck(NamedTuple):
    """The tables that `Comparison` describes, and why any flow is not judged.

    `lapses` has the worst span of days for each flow that is right on the whole, but not throughout.
    """

    totals: pd.DataFrame
    daily: pd.DataFrame
    lapses: pd.DataFrame
    reasons: dict[str, str]

    @property
    def judged(self) -> pd.DataFrame:
        """The rows that have a ratio."""
        return self.totals.dropna(subset="ratio")

    @property
    def off(self) -> pd.DataFrame:
        """The rows whose interval leaves out 1."""
        return _off(self.totals)

    @property
    def follows_rates(self) -> bool | None:
        """Whether no flow is found off; `None` if none is judged."""
        return self.off.empty and self.lapses.empty if len(self.judged) else None


def check_flows(scenario: Scenario, runs: Result) -> FlowCheck:
    """Set each flow's moves against those expected, over the whole run and over spans of days."""
    names, expected = [flow.name for flow in scenario.flows], expected_moves(scenario, runs)
    observed = np.round(runs.mean[names].to_numpy() * runs.replicates)
    if observed.sum() < 2**63:
        observed = observed.astype(np.int64)
    columns = {"observed": observed, "expected": expected.moves, "error": expected.error}
    totals = pd.DataFrame({"flow": names, **{name: values.sum(axis=0) for name, values in columns.items()}})
    days = pd.MultiIndex.from_product([range(1, len(observed)), names], names=["day", "flow"])
    daily = pd.DataFrame({name: values[1:].ravel() for name, values in columns.items()}, days).reset_index()
    totals["error"] += _NUMERICAL * totals["expected"] + _UNSEEN * expected.possible
    totals = _with_ratios(totals, (1 - _ON_SPANS) * FALSE_ALARM)
    fine = totals["flow"][(totals["expected"] > 0) & ~totals.index.isin(_off(totals).index)]
    lapses = pd.DataFrame()
    if len(fine):
        by_flow = {name: by_span(daily[daily["flow"] == name]) for name in fine}
        spans = pd.concat(by_flow, names=["flow", None]).reset_index("flow").reset_index(drop=True)
        spans["error"] += _NUMERICAL_IN_A_SPAN * spans["expected"] + _UNSEEN
        lapses = _off(_with_ratios(spans, _ON_SPANS * FALSE_ALARM))
        lapses = lapses.sort_values("ratio", key=lambda ratio: -abs(ratio - 1)).drop_duplicates("flow")
    return FlowCheck(totals, daily.drop(columns="error"), lapses, expected.reasons)


def _with_ratios(table: pd.DataFrame, false_alarm: float) -> pd.DataFrame:
    """Add Garwood's intervals, with Bonferroni's correction, and widened by the `error` in `expected`."""
    observed, expected, error = (table[name].to_numpy(float) for name in ("observed", "expected", "error"))
    judged = observed + expected > 0
    tail = false_alarm / 2 / max(judged.sum(), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "ratio": observed / expected,
            "low": np.where(observed > 0, special.gammaincinv(observed, tail) / (expected + error), 0),
            "high": special.gammainccinv(observed + 1, tail) / np.maximum(expected - error, 0),
        }
    return table.drop(columns="error").assign(
        **{name: np.where(judged, x, np.nan) for name, x in columns.items()}
    )


def _off(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["low"] > 1) | (table["high"] < 1)]


def by_span(daily: pd.DataFrame) -> pd.DataFrame:
    """Add up one flow's days into spans with enough moves for a ratio, from `first` to `last`."""
    enough = max(_LEAST_MOVES, _LEAST_SHARE * daily["expected"].sum())
    shortest, spans, moves, days, span = math.ceil(len(daily) / _MOST_SPANS), [], 0.0, 0, 0
    for expected in daily["expected"]:
        spans.append(span)
        moves, days = moves + expected, days + 1
        if moves >= enough and days >= shortest:
            span, moves, days = span + 1, 0.0, 0
    groups = daily.groupby(np.minimum(spans, max(span - 1, 0)))  # what is left over joins the last span
    table = (
        groups[daily.columns.drop(["day", "flow"])]
        .sum()
        .assign(first=groups["day"].min() - 1, last=groups["day"].max())
    )
    return table.assign(ratio=table["observed"] / table["expected"])
