"""One checked number, and the rule that gives its verdict."""

import math
from typing import NamedTuple

from experiments.study.targets import Target
from experiments.study.values import Value


class Finding(NamedTuple):
    """A row of findings.csv. `agents` is the mean of the runs, with its 95% interval."""

    experiment: str
    finding: str
    expected: str
    measured: float
    verdict: str
    printed: str = ""
    agents: float = math.nan
    agents_low: float = math.nan
    agents_high: float = math.nan
    note: str = ""


def judge(
    experiment: str,
    finding: str,
    value: Value | float,
    expected: Target | None,
    printed: Target | None,
    slip: str,
) -> Finding:
    """Return a finding with its verdict.

    It has `failed` if it misses what we expect, if the runs miss the ODE, or if it misses what a
    paper prints and we know of no slip. Otherwise a printed claim is `reproduced` or `corrected`, and
    a prediction of ours `holds`.
    """
    agents = value.interval if isinstance(value, Value) else (math.nan,) * 3
    exact = value.exact if isinstance(value, Value) else float(value)
    measured = agents[0] if math.isnan(exact) else exact
    target = expected or printed
    if target is None and (math.isnan(exact) or not isinstance(value, Value)):
        raise ValueError(f"{finding}: there is nothing to check it against")
    if isinstance(value, Value) and not value.agrees:
        verdict, note = "failed", "The runs are further from the ODE than sampling error allows."
    elif target and not target.met_by(measured):
        verdict, note = "failed", ""
    elif printed is None:
        verdict, note = "holds", ""
    elif printed.met_by(measured):
        verdict, note = "reproduced", ""
    else:
        verdict, note = "corrected" if slip else "failed", slip
    wanted = target.text if target else "runs match the ODE"
    return Finding(
        experiment, finding, wanted, measured, verdict, printed.text if printed else "", *agents, note
    )
