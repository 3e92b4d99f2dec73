"""What agent classes change: which flows, by how much and when, and what that does to the epidemic."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from abm.comparison.flows import FlowCheck, by_span, off_spans
from abm.comparison.gaps import FALSE_ALARM, LEAST_REPLICATES, NO_POWER
from abm.comparison.outbreaks import run_outcomes, uncounted_note
from abm.comparison.verdict import MOST_NAMED, cannot_tell, closeness, flow_sentence, not_judged
from ode.errors import listed
from ode.results.result import Result
from ode.scenario.scenario import Scenario

_COLUMNS = ["flow", "ratio", "low", "high", "first_day", "last_day", "extreme_ratio", "extreme_day"]
_OUTCOMES = {"peak": "the peak of the infected", "infections": "infections", "deaths": "deaths"}
_WORTH_NAMING = 1.15  # the ratio of a flow's extreme to its whole, either way


class Effect(NamedTuple):
    """An outcome's mean `without` classes and `with_classes`, and the `margin` that chance allows between."""

    outcome: str
    without: float
    with_classes: float
    margin: float

    @property
    def clear(self) -> bool:
        """Whether the runs show a difference."""
        return abs(self.with_classes - self.without) > self.margin

    @property
    def most(self) -> float:
        """The largest difference that the runs allow."""
        return abs(self.with_classes - self.without) + self.margin

    @property
    def has_power(self) -> bool:
        """Whether a large difference would have shown."""
        return self.margin <= NO_POWER * self.without


def flow_changes(checked: FlowCheck, fixed_factors: bool) -> pd.DataFrame:
    """Return the table that `Comparison.changes` describes.

    Days are given only if a flow's ratio clearly varies, and not for fixed factors, which act on every day.
    Otherwise they would say only when there were enough moves to see.
    """
    names, rows = {*checked.off["flow"], *checked.in_spans.get("flow", ()), *checked.mistimed["flow"]}, []
    for total in checked.totals[checked.totals["flow"].isin(names)].itertuples():
        daily = checked.daily[checked.daily["flow"] == total.flow]
        when = [np.nan] * 4 if fixed_factors else _when(daily, total.ratio)
        rows.append((total.flow, total.ratio, total.low, total.high, *when))
    days = dict.fromkeys(("first_day", "last_day", "extreme_day"), "Int64")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(days)


def _when(daily: pd.DataFrame, ratio: float) -> list[float]:
    """Return the first and last day on which a flow is clearly off, and its extreme ratio with its day."""
    if math.isinf(ratio):  # moves were made where none was expected
        days = daily["day"][daily["observed"] > 0]
        return [days.min() - 1, days.max(), np.nan, np.nan]
    spans = by_span(daily).assign(error=0.0)
    varies = len(off_spans(spans.assign(expected=spans["expected"] * ratio)))
    if not varies or (off := off_spans(spans)).empty:
        return [np.nan] * 4
    most = off.loc[np.maximum(off["low"], 1 / off["high"]).idxmax()]  # the surest, and not the noisiest
    return [off["first"].min(), off["last"].max(), most["ratio"], (most["first"] + most["last"]) // 2]


def change_sentences(checked: FlowCheck, changes: pd.DataFrame, model: str | None) -> str:
    """Say which flows the classes change, by how much and when. They share that with any `model`."""
    who = "agent classes" + f" and the model {model}" * bool(model)
    sentences = [f"The {who} change {listed(changes['flow'])}."]
    if not checked.conclusive:
        sentences = [cannot_tell(checked, f"which flows the {who} change")]
    elif changes.empty and len(checked.off_layers):
        sentences = [f"The {who} change {listed(dict.fromkeys(checked.off_layers['flow']))}."]
    elif changes.empty:
        sentences = [f"The {who} make no clear change to the rates: {closeness(checked)}"]
    totals = {row.flow: row for row in checked.totals.itertuples()}
    for row in changes.head(MOST_NAMED).itertuples():
        sentences.append(flow_sentence(totals[row.flow], checked.labels))
        if pd.notna(row.first_day):
            words = f"That shows from day {row.first_day} to day {row.last_day}"
            if pd.notna(row.extreme_day) and not (
                row.ratio / _WORTH_NAMING <= row.extreme_ratio <= row.ratio * _WORTH_NAMING
            ):
                words += f", and most around day {row.extreme_day}, at {row.extreme_ratio:.2f} times its rate"
            sentences.append(f"{words}.")
    sentences += [flow_sentence(x, checked.labels) for x in checked.off_layers.head(MOST_NAMED).itertuples()]
    return " ".join([*sentences, *not_judged(checked)])


def effects(runs: Result, plain: Result) -> list[Effect]:
    """Set the runs' outcomes beside those of as many runs without classes, by Student's t.

    Chance makes any of them `clear` in at most 1% of comparisons.
    """
    without, with_classes, size = run_outcomes(plain), run_outcomes(runs), runs.replicates
    names = [name for name in _OUTCOMES if without[name].any() or with_classes[name].any()]
    margins = pd.Series(0.0 if runs.engine == "ode" else np.inf, names)
    if size >= LEAST_REPLICATES:
        bound = -special.stdtrit(size - 1, FALSE_ALARM / 2 / len(_OUTCOMES))
        margins = bound * np.hypot(without.sem(), with_classes.sem())
    return [Effect(x, without[x].mean(), with_classes[x].mean(), margins[x]) for x in names]


def effect_sentences(found: list[Effect], scenario: Scenario) -> str:
    """Say which outcomes the classes change, and of which the runs cannot tell."""
    changed = [
        f"{'raise' if x.with_classes > x.without else 'lower'} {_OUTCOMES[x.outcome]} from {x.without:,.0f} "
        f"to {x.with_classes:,.0f}"
        for x in found
        if x.clear
    ]
    sentences = [f"Against as many runs without them, the classes {', and '.join(changed)}."] * bool(changed)
    unclear = [x for x in found if not x.clear]
    if slight := [f"{_OUTCOMES[x.outcome]} by at most {math.ceil(x.most):,}" for x in unclear if x.has_power]:
        sentences.append(f"If at all, the classes change {', and '.join(slight)}.")
    if unknown := [_OUTCOMES[x.outcome] for x in unclear if not x.has_power]:
        sentences.append(
            f"These runs cannot tell whether the classes change {' or '.join(unknown)}. Use more runs."
        )
    return " ".join(sentences) + uncounted_note(scenario) * bool(changed or slight)
