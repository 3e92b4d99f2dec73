"""What agent classes change: which flows, by how much and when, and what that does to the epidemic."""

import numpy as np
import pandas as pd

from abm.comparison.flows import FlowCheck, by_span, off_spans
from abm.comparison.outbreaks import run_outcomes, uncounted_note
from abm.comparison.verdict import MOST_NAMED, flow_sentence, not_judged
from ode.errors import listed
from ode.results.result import Result

_COLUMNS = ["flow", "ratio", "low", "high", "first_day", "last_day", "extreme_ratio", "extreme_day"]
_OUTCOMES = {"peak": "the peak of the infected", "infections": "infections", "deaths": "deaths"}
_WORTH_NAMING = 1.15  # the ratio of a flow's extreme to its whole, either way


def flow_changes(checked: FlowCheck) -> pd.DataFrame:
    """Return the table that `Comparison.changes` describes."""
    names, rows = {*checked.off["flow"], *checked.lapses.get("flow", ()), *checked.mistimed["flow"]}, []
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


def change_sentences(checked: FlowCheck, changes: pd.DataFrame, model: str | None) -> str:
    """Say which flows the classes change, by how much and when. They share that with any `model`."""
    who = "agent classes" + f" and the model {model}" * bool(model)
    sentences = [f"The {who} change {listed(changes['flow'])}."]
    if checked.follows_rates is None:
        sentences = [f"Which flows the {who} change is not known."]
    elif changes.empty:
        judged = "flow that can be judged" if checked.reasons else "flow"
        sentences = [f"On the whole, the {who} change no {judged} by more than chance allows."]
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
    return " ".join([*sentences, *not_judged(checked)])


def outcome_sentence(runs: Result, plain: Result) -> str:
    """Set the runs' outcomes beside those of runs that have no classes."""
    tables = run_outcomes(plain), run_outcomes(runs)

    def mean(values: pd.Series) -> str:
        return f"{values.mean():,.0f}" + (f" ± {values.sem():,.0f}" if len(values) > 1 else "")

    parts = [
        f"{words} from {' to '.join(mean(table[name]) for table in tables)}"
        for name, words in _OUTCOMES.items()
        if any(table[name].any() for table in tables)
    ]
    errors = " (± is one standard error)" * (runs.replicates > 1)
    words = f"Against as many runs without them, they take {'; '.join(parts)}{errors}."
    return words + uncounted_note(runs.scenario) if parts else ""
