"""A comparison's verdict, in words: whether the runs follow the rates, and how their mean is off."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm.comparison.flows import FlowCheck
from abm.comparison.gaps import LEAST_REPLICATES, beyond_step, size_of
from ode.errors import listed, quoted
from ode.results.result import Result
from ode.scenario.scenario import tables_of
from ode.schema.labels import gloss, with_name

_WEAK_TEST_SHARE = 0.2  # of a flow's rate, or of the range that a compartment covers in the ODE
_NEGLIGIBLE = 0.01  # of the gap
MOST_NAMED = 6
_PARTS = "Their mean parts from the ODE by more than chance allows"
_OPENINGS = {
    "too few replicates": f"There are too few replicates to judge the mean: use {LEAST_REPLICATES} or more.",
    "sampling error": "The {} agree with the ODE: their mean is within sampling error of it.",
    "step": f"{_PARTS}, and the step explains it: use a smaller one.",
    "finite population": f"{_PARTS}, as the population is finite.",
    "finite population and step": f"{_PARTS}, as the population is finite. The step may matter too: try the "
    "events engine.",
    "structure": "Their mean parts from the ODE, which leaves out part of the scenario.",
    "unexplained": "The {} do NOT agree with the ODE, and neither chance, the step nor the finite "
    "population was found to explain the gap.",
}


def subject(runs: Result) -> str:
    """Return what to call those who ran. Only `mesa` has agents."""
    return "agents" if runs.engine == "mesa" else "runs"


def rate_sentences(checked: FlowCheck, who: str) -> str:
    """Say whether the runs follow the rates, naming each flow that does not, and any that is not judged."""
    judged, off = checked.judged, checked.off
    if checked.follows_rates is False:
        tables = (table for table in (checked.in_groups, off) if len(table))
        worst = (x.sort_values("ratio", key=lambda ratio: -abs(ratio - 1), kind="stable") for x in tables)
        faults = [row for table in (*worst, checked.lapses, checked.mistimed) for row in table.itertuples()]
        sentences = [f"The {who} do NOT follow the rates."]
        sentences += [flow_sentence(row, checked.labels) for row in faults[:MOST_NAMED]]
        if len(faults) > MOST_NAMED:
            sentences.append(f"Also off: {listed(dict.fromkeys(row.flow for row in faults[MOST_NAMED:]))}.")
    elif len(judged):
        width = np.maximum(1 - judged["low"], judged["high"] - 1)
        which = "each flow" if not checked.reasons else "each flow that can be judged"
        sentences = [f"The {who} follow the rates: {which} makes the moves expected of it, within chance."]
        if (known := width < _WEAK_TEST_SHARE).any():
            loose = [name + gloss(checked.labels, name) for name in judged["flow"][~known]]
            others = f", but for {listed(loose)}, which the test pins only loosely" if loose else ""
            sentences.append(
                f"Over the whole run, none can be off by more than {_up(width[known].max())}{others}."
            )
        else:
            sentences.append("But the intervals are wide, so this is a weak test.")
    else:
        why = "" if checked.reasons else ", as nobody could move"
        sentences = [f"Whether the {who} follow the rates is not known{why}."]
    return " ".join([*sentences, *not_judged(checked)])


def not_judged(checked: FlowCheck) -> list[str]:
    """Return a sentence for each reason why flows are not judged."""
    by_reason = defaultdict(list)
    for name, reason in checked.reasons.items():
        by_reason[reason].append(name)
    return [f"Not judged: {listed(names)} ({why})." for why, names in by_reason.items()]


def _up(share: float) -> str:
    """Return a percentage, rounded up to two figures."""
    unit = 10.0 ** (math.floor(math.log10(share)) - 1)
    return f"{100 * math.ceil(share / unit) * unit:.3g}%"


def flow_sentence(row: pd.Series, labels: Mapping[str, str]) -> str:
    """Say how far a flow is from its rate: on the whole, in a group, over a span of days, or in timing."""
    flow = quoted(row.flow) + gloss(labels, row.flow)
    flow += f" in {listed([row.group])}" if hasattr(row, "group") else ""
    if hasattr(row, "rising"):
        when = "late" if row.rising < row.falling else "early"
        return (
            f"The flow {flow} runs at {row.rising:.3f} times its rate while it rises, and at "
            f"{row.falling:.3f} while it falls, so its moves come {when}."
        )
    if not row.expected:
        return f"The flow {flow} made {row.observed:,.0f} moves, where its rate gives none."
    digits = int(np.clip(1 - math.floor(math.log10(min(row.high - row.low, abs(row.ratio - 1)) or 1)), 2, 6))
    ratio, low, high = (f"{value:.{digits}f}" for value in (row.ratio, row.low, row.high))
    when = f" from day {row.first} to day {row.last}, though not on the whole" if hasattr(row, "last") else ""
    return f"The flow {flow} runs at {ratio} times its rate ({low} to {high}){when}."


def gap_sentences(
    cause: str,
    gaps: pd.DataFrame,
    curves: Result,
    step: float | None,
    control: str | None,
    follows: bool | None,
    who: str,
) -> str:
    """Say how far the runs' mean is from the ODE, and how much of that each cause predicts.

    `step` is given if its error is known, and `control` is the engine of an ensemble that shows the same gap.
    """
    size, error, which = gaps["gap"].abs(), gaps["sampling_error"], ""
    rest = beyond_step(
        (gaps["gap"] - gaps["finite_population"].fillna(0)).to_numpy(), gaps["step_error"].to_numpy()
    )
    worst = gaps.loc[largest := size.idxmax()]
    for beyond, words in (
        (size > error, " beyond sampling error"),
        (abs(rest) > error, " that theory leaves open"),
    ):
        if cause not in ("sampling error", "too few replicates") and beyond.any():
            worst = gaps.loc[size[beyond].idxmax()]
            which = "" if worst.name == largest else words
    opening = _OPENINGS[cause].format(who)
    if cause == "sampling error" and follows is False:
        opening = "Their mean is still within sampling error of the ODE."
    if not worst["gap"]:
        return f"{opening} There is no gap on any day."

    def share(people: float, sign: str = "+") -> str:
        return f"{float(f'{100 * people / size_of(curves):.2g}') + 0.0:{sign}g}%"

    def part(people: float) -> str:
        return share(people) if abs(people) > _NEGLIGIBLE * abs(worst["gap"]) else "almost none of it"

    has_vectors = tables_of(curves.scenario).roles.has_vectors
    sentences = [
        opening,
        f"The largest gap{which} is "
        f"{share(worst['gap'])} of the population{' with its vectors' * has_vectors}, in "
        f"{with_name(curves.scenario, worst['compartment'])} on day {worst['day']}.",
    ]
    if cause == "too few replicates":
        return " ".join(sentences)
    finite, allowed = worst["finite_population"], share(worst["sampling_error"], "")
    allowed = "any gap" if worst["sampling_error"] >= size_of(curves) else allowed
    if step:
        sentences.append(f"The {step:g}-day step accounts for {part(worst['step_error'])}.")
    if math.isnan(finite):
        sentences.append(
            f"Chance allows {allowed} either way. Theory cannot say here how much is due to the finite "
            "population, a part that more replicates would not remove."
        )
    else:
        left = share(worst["gap"] - worst["step_error"] - finite)
        stays = (
            ", which more replicates would not remove"
            if abs(finite) > _NEGLIGIBLE * abs(worst["gap"])
            else ""
        )
        sentences.append(
            f"Theory predicts {part(finite)} from the finite population{stays}. That leaves {left}, where "
            f"chance allows {allowed} either way."
        )
    if control:
        sentences.append(f"An independent ensemble on the {control} engine shows the same gap.")
    curve = curves.mean[worst["compartment"]]
    if cause == "sampling error" and worst["sampling_error"] > _WEAK_TEST_SHARE * (curve.max() - curve.min()):
        sentences.append("With so wide an allowance, the means are a weak test.")
    if cause == "unexplained" and follows:
        sentences.append(
            "As no flow is found off, look at the start, at moves that are not judged, and at people who "
            "change state by no flow."
        )
    return " ".join(sentences)
