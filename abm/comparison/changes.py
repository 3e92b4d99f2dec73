"""What agent classes change: which flows, by how much and when, and what that does to the epidemic."""

import numpy as np
import pandas as pd

from abm.comparison.flows import FlowCheck, by_span, off_spans
from abm.comparison.outbreaks import run_outcomes
from abm.comparison.verdict import MOST_NAMED, flow_sentence, not_judged
from ode.errors import listed
from ode.results.result import Result

_COLUMNS = ["flow", "ratio", "low", "high", "first_day", "last_day", "extreme_ratio", "extreme_day"]
_OUTCOMES = {"peak": "the peak of the infected", "infections": "infections", "deaths": "deaths"}
_WORTH_NAMING = 1.15  # the ratio of a flow's extreme to its whole, either way


def flow_changes(checked: FlowCheck) -> pd.DataFrame:
    """Return the table that `Comparison.changes` describes."""
    names, rows = {*checked.off["flow"], *checked.lapses.get("flow", ())}, []
    for total in checked.totals[checked.totals["flow"].isin(names)].itertuples():
        daily, when = checked.daily[checked.daily["flow"] == total.flow], [np.nan] * 4
        if not total.expected and len(days := daily["day"][daily["observed"] > 0]):
            when[:2] = days.min() - 1, days.max()
        elif total.expected and len(off := off_spans(by_span(daily).assign(error=0.0))):
            most = off.loc[
                np.maximum(off["low"], 1 / off["high"]).idxmax()
            ]  # the surest, and not the noisiest
            when = [off["first"].min(), off["last"].max(), most["ratio"], (most["first"] + most["last"]) // 2]
        rows.append((total.flow, total.ratio, total.low, total.high, *when))
    days = dict.fromkeys(("first_day", "last_day", "extreme_day"), "Int64")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(days)


def change_sentences(checked: FlowCheck, changes: pd.DataFrame) -> str:
    """Say which flows the classes change, by how much and when."""
    sentences = [f"The agent classes change {listed(changes['flow'])}."]
    if changes.empty:
        judged = "flow that can be judged" if checked.reasons else "flow"
        sentences = [f"On the whole, the agent classes change no {judged} by more than chance allows."]
    totals = {row.flow: row for row in checked.totals.itertuples()}
    for row in changes.head(MOST_NAMED).itertuples():
        sentences.append(flow_sentence(totals[row.flow]))
        if pd.notna(row.first_day):
            words = f"That shows from day {row.first_day} to day {row.last_day}"
            if pd.notna(row.extreme_day) and not (
                row.ratio / _WORTH_NAMING <= row.extreme_ratio <= row.ratio * _WORTH_NAMING
            ):
                words += f", and is {row.extreme_ratio:.2f} times around day {row.extreme_day}"
            sentences.append(f"{words}.")
    return " ".join([*sentences, *not_judged(checked)])


def outcome_sentence(runs: Result, curves: Result) -> str:
    """Set the runs' outcomes beside those of the ODE that has no classes."""
    theirs, plain = run_outcomes(runs), run_outcomes(curves).iloc[0]
    parts = []
    for name, words in _OUTCOMES.items():
        if plain[name] or theirs[name].any():
            error = f" ± {theirs[name].sem():,.0f}" if runs.replicates > 1 else ""
            parts.append(f"{words} from {plain[name]:,.0f} to {theirs[name].mean():,.0f}{error}")
    if not parts:
        return ""
    errors = " (± is one standard error)" * (runs.replicates > 1)
    return f"Against the ODE without them, the runs take {'; '.join(parts)}{errors}."
