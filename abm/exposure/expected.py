"""The moves that a scenario's rates lead one to expect, along the paths that some runs took."""

import bisect
from typing import NamedTuple

import numpy as np

from abm.exposure.terms import Constants, noise_ratio, period_starts, plain_scale, terms_of, yardsticks
from ode.arrays import Bools, Floats
from ode.results.result import Result, exposed_under, exposure_of
from ode.scenario.scenario import Scenario, tables_of
from ode.tables.distributions import anyone_differs
from ode.tables.rates import Triggered
from ode.tables.tables import Tables

_OTHER_SCENARIO = "the runs' scenario differs from this one in more than its rates"


class Expected(NamedTuple):
    """Moves summed over the runs. A flow that cannot be judged has NaN, and an entry in `reasons`."""

    moves: Floats  # by day and flow; like a result's, they are those of the day that ends there
    error: Floats  # the same, a bound on the error of integration
    by_group: Floats  # both again, by group and flow, over the whole run
    possible: Bools  # by flow, whether its rate is ever above zero
    reasons: dict[str, str]


def expected_moves(scenario: Scenario, runs: Result) -> Expected:
    """Integrate each of the scenario's hazards along the runs."""
    judge, own, flows = tables_of(scenario), tables_of(exposed_under(runs)), scenario.transfers
    reasons = {
        flow.name: reason for index, flow in enumerate(flows) if (reason := _obstacle(judge, runs, index))
    }
    sums, possible = np.zeros((2, scenario.days + 1, len(flows))), np.zeros(len(flows))
    by_group = np.zeros((2, len(judge.strata.groups), len(flows)))
    if len(reasons) < len(flows):
        terms, starts = terms_of(judge), period_starts(own)
        ends, by_flow = np.floor(starts).astype(int) + 1, terms.flow[:, None] == np.arange(len(flows))
        for key, exposure in (exposure_of(runs) or {}).items():
            exposure = exposure[:, :, -1:] if terms.even else exposure[:, :, :-1]
            scale = _scales(judge, own, key, exposure)
            for term in np.flatnonzero(np.isnan(scale).any(axis=(0, 1))):
                reasons.setdefault(flows[terms.flow[term]].name, _OTHER_SCENARIO)
            by_slot = np.where(scale > 0, exposure * scale, 0)
            values = by_slot.sum(axis=2)
            by_group += np.nan_to_num(by_slot).sum(axis=1) @ by_flow
            for term in np.flatnonzero(np.isnan(values).any(axis=(0, 1))):
                reasons.setdefault(
                    flows[terms.flow[term]].name,
                    "its people or their sources move on too fast to follow",
                )
            np.add.at(sums.swapaxes(0, 1), ends, (np.nan_to_num(values) @ by_flow).swapaxes(0, 1))
            possible += (scale > 0).any(axis=(0, 1)) @ by_flow
    for moves in (sums, by_group):
        moves[..., [flow.name in reasons for flow in flows]] = np.nan
    return Expected(np.maximum(sums[0], 0), np.abs(sums[1]), np.abs(by_group), possible > 0, reasons)


def _scales(judge: Tables, own: Tables, key: int, exposure: Floats) -> Floats:
    """Return the judge's constants by period, slot and term; NaN where the exposure does not suit them."""
    on = frozenset(index for index in range(key.bit_length()) if key >> index & 1)
    terms, scale, known = terms_of(judge), np.zeros(exposure.shape[1:]), {}
    for period in np.flatnonzero(exposure.any(axis=(0, 2, 3))):
        time = float(period_starts(own)[period])
        if (since := (bisect.bisect(judge.breaks, time), bisect.bisect(own.breaks, time))) not in known:
            theirs = on if judge.scenario.triggers else frozenset()
            others = yardsticks(judge, time, theirs)
            known[since] = terms.constants(judge.rates(time, theirs), others).scale
            if own.noisy or judge.noisy:
                known[since] = _with_noise(judge, own, known[since], time, theirs, on)
            if judge is not own:
                had = yardsticks(own, time, on)
                for one, other in zip(
                    others or [judge.rates(time, theirs)], had or [own.rates(time, on)], strict=True
                ):
                    alike = _alike(judge, terms.constants(one, others), terms_of(own).constants(other, had))
                    known[since] = np.where(alike, known[since], np.nan)
        scale[period] = known[since]
    return scale


def _with_noise(
    judge: Tables, own: Tables, scale: Floats, time: float, theirs: Triggered, on: Triggered
) -> Floats:
    """Return the judge's constants for an exposure that holds the runs' noise; NaN if its own differs."""
    (wanted, constants), (had, others) = _trial(judge, time, theirs), _trial(own, time, on)
    plain = plain_scale(own, time, on)
    if len(plain) != len(scale):  # the judge has no groups
        plain, had = plain.max(axis=0, keepdims=True), had[-1:]
    alike = np.isclose(wanted[: len(scale)], had[: len(scale)]).all(axis=0)
    alike &= _alike(judge, constants, others) | ~constants.scale.any(axis=0)
    unit = np.where(scale > 0, np.nan, 1.0) if own.noisy else scale
    return np.asarray(
        np.where(alike | ((scale == 0) & (plain > 0)), np.where(plain > 0, scale, unit), np.nan)
    )


def _trial(tables: Tables, time: float, on: Triggered) -> tuple[Floats, Constants]:
    """Return the `noise_ratio` and the constants with some factors that tell noises apart."""
    walks = np.array([noise.kind == "walk" for noise in tables.scenario.noise])
    rates = tables.rates(time, on, 1 / (1 + tables.noise_sds / (100 + 17 * walks)))
    constants = terms_of(tables).constants(rates)
    return noise_ratio(tables, constants.scale, time, on), constants


def _alike(judge: Tables, wanted: Constants, had: Constants) -> Bools:
    """Return, by term, whether the exposure that was recorded with some constants suits others."""
    terms = terms_of(judge)
    alike = np.ones(len(terms.flow), bool)
    if not terms.even:
        alike &= np.isclose(wanted[1:3], had[1:3], rtol=1e-9).all(axis=(0, 1))
    for term in np.flatnonzero(terms.output >= 0):
        used = list(judge.program.inputs_of(terms.flow[term]).constants)
        same = wanted.program.shape == had.program.shape
        alike[term] &= same and np.allclose(
            wanted.program[:, used], had.program[:, used], 1e-9, 0, equal_nan=True
        )
    return np.asarray(alike | ~wanted.scale.any(axis=0))


def unseen_in_states(tables: Tables) -> str | None:
    """Name what keeps a scenario's hazards from being read off the counts, by compartment and cell."""
    scenario = tables.scenario
    features = {
        **{f"[{x}]": getattr(scenario, x) for x in ("stages", "environment", "network", "tracing")},
        **{f"[[{x}]]": getattr(scenario, x) for x in ("triggers", "noise")},
        "[individuals]": anyone_differs(scenario.individuals),
        "pulses or daily numbers": tables.pulses or tables.tiers,
    }
    return next((name for name, present in features.items() if present), None)


def _obstacle(judge: Tables, runs: Result, index: int) -> str | None:
    """Return why a flow cannot be judged, whatever the runs did; or `None`."""
    own, flow = tables_of(exposed_under(runs)), judge.scenario.transfers[index]
    for tables in (judge, own):
        if tables.scenario.transfers[index].share is not None:
            return "a pulse is scheduled, and has no rate"
        if tables.scenario.transfers[index].rate is None:
            return "a daily number of moves is scheduled, and has no rate"
        if tables.program.inputs_of(index).jumps:
            return "its rate jumps as the counts change, which a few samples a day cannot follow"
        if tables.tracing_coverage and tables.tracing and flow.name in tables.tracing.flows:
            return "tracing schedules some of the moves"
    if runs.model and np.isnan(runs.mean[flow.name]).any():
        return f"{runs.model} does not count them: give it `moves`, a dict of each flow's total so far"
    if runs.model and runs.replicates > 1 and runs.mean[flow.name].any() and not runs.sd.any(axis=None):
        return f"all the runs of {runs.model} are the same, as when it does not use its seed"
    if runs.model and (feature := unseen_in_states(own)) and exposure_of(runs) is None:
        return f"its hazard depends on {feature}, which the agents' states do not show"
    if exposure_of(runs) is None:
        return (
            "the ODE has no runs"
            if runs.engine == "ode"
            else "some runs come from a folder or a checkpoint that lacks their rates, so run them afresh"
            if runs.model is None
            else f"the hazards of {runs.model} were not kept: see the warnings, or run a folder afresh"
        )
    if (contact := index in judge.graph.contact_flows) and judge.scenario.network:
        return "on a network the hazard depends on who is next to whom, which is not recorded"
    alike = judge is own or (_comparable(judge, own, contact) and _same_arithmetic(judge, own, index))
    return None if alike else _OTHER_SCENARIO


def _same_arithmetic(judge: Tables, own: Tables, flow: int) -> bool:
    """Say whether a flow's live factor, if it has one, is worked out in the same way in both scenarios."""
    one, other = judge.program, own.program
    if one.output_of[flow] < 0 and other.output_of[flow] < 0:
        return True
    same = (one.operations, one.outputs, one.output_of[flow]) == (
        other.operations,
        other.outputs,
        other.output_of[flow],
    )
    same &= terms_of(judge).even == terms_of(own).even and judge.exposed[flow] == own.exposed[flow]
    return bool(same and judge.scenario.individuals == own.scenario.individuals)


def _comparable(judge: Tables, own: Tables, contact: bool) -> bool:
    """Say whether the exposure that was recorded for one scenario is also another's."""
    one, other = terms_of(judge), terms_of(own)
    pairs = [(getattr(one, name), getattr(other, name)) for name in ("flow", "carriers", "sources")]
    pairs += [(judge.graph.mixing, own.graph.mixing)] * contact
    same = set(judge.breaks) <= set(period_starts(own).tolist())
    if judge.scenario.triggers or any(trigger.each_place for trigger in own.scenario.triggers):
        watched = [
            [(trigger.watch, trigger.each_place) for trigger in tables.scenario.triggers]
            for tables in (judge, own)
        ]
        same &= watched[0] == watched[1] and judge.triggers == own.triggers
    if not one.even:
        a, b = judge.strata, own.strata
        same &= not other.even and (a.groups, a.places) == (b.groups, b.places)
        if same and contact:
            same = not own.scenario.network and judge.scenario.individuals == own.scenario.individuals
            same &= a.travel is None or (a.travel != b.travel).nnz == 0
            pairs += [(a.contacts, b.contacts), (a.pool, b.pool), (a.density, b.density)]
    return same and all(np.array_equal(*pair) for pair in pairs)
