"""Where, or in which group, a measure averts most."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.classes.profile import Profile, Start
from abm.comparison.explain import DEFAULT_REPLICATES
from abm.comparison.outbreaks import OUTCOMES, infected, outcomes_in, outcomes_of, people
from abm.comparison.pairing import has_exact_ode, mean_interval, pairing
from abm.ensembles.lazy import LazyScenarios
from abm.ensembles.plan import Options, Plan
from abm.ensembles.replicates import Keep
from abm.ensembles.users_code import UsersCode
from ode.arrays import Floats
from ode.errors import InputError, listed, located, quietly, quoted, require_known, warn
from ode.scenario.scenario import Scenario, label, tables_of
from ode.schema.expressions import names_in
from ode.schema.formulas import dependents, measures, needed, parameter_names

_MOMENT = 1e-6  # days
_SOLVER_ERROR = 1e-9  # of an outcome


def rank(
    scenario: Scenario,
    measure: Mapping[str, float | str],
    *,
    by: str | None = None,
    day: float = 0,
    only: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Return what a measure averts in the whole population, if it is taken in each place or group alone.

    By default this uses the ODE if that is exact, and otherwise 20 paired runs for each place or group. Give
    an `engine`, `replicates` or a `step` to have runs in any case.

    Args:
        scenario: The model.
        measure: New values for parameters, as in a change's `set`: `{"beta": "0.5 * beta"}`.
        by: `place` or `group`. By default `place`, unless the scenario has only groups.
        day: When the measure starts. It lasts to the end.
        only: The places or groups to try. By default all, each of which takes one ODE or ensemble.
        **options: See `Options`, but for `reporters`.

    Returns:
        The columns `place` or `group`; `outcome`, which is `infections`, `peak` or any `deaths`; the people
        averted, `effect`, with a 95% interval from `low` to `high`; the people `covered` on day 0; and the
        effect `per_person` covered. Within each outcome, the best comes first. The table's `attrs` hold the
        `engine`, `replicates`, `seed`, `step`, `model` and `releases`, as a `Result` has them; the `measure`
        and its `day`; the `base` outcomes without it; and the most who are `still_infected` at the end.
    """
    by = by or ("group" if scenario.groups and not scenario.places else "place")
    covered = _people_by(scenario, by, only, UsersCode({}, [options.get("agents")]).profiles[0])
    change = _change(scenario, measure, day)

    def changed_in(names: Sequence[str]) -> Scenario:
        with quietly(), located(f"with the measure in one {by} alone"):  # `_change` has given the notes
            return scenario.replace(changes=[*scenario.changes, change | {f"{by}s": list(names)}])

    variants = LazyScenarios(
        1 + len(covered), lambda n: changed_in([covered.index[n - 1]]) if n else scenario
    )
    changed_in(covered.index[:1])  # which refuses a value that cannot differ by place or group
    plan = _plan(variants, changed_in(covered.index), options)
    outcomes, left = np.empty((len(variants), plan.replicates, len(OUTCOMES))), np.zeros(len(variants))
    with plan.running() as batches:
        for index, replicates, batch in batches:
            outcomes[index, replicates] = outcomes_in(scenario, batch.totals)
            left[index] += infected(scenario, batch.totals[:, -1]).sum() / plan.replicates
            if np.isnan(outcomes[index, replicates]).any():
                raise InputError(
                    f"rank needs the infections, so have {plan.model} count them in a dict, moves."
                )
    by_name = {name: outcomes[..., at] for at, name in enumerate(outcomes_of(scenario)) if name != "peak_day"}
    table = pd.concat([_ranking(*pair, covered, plan) for pair in by_name.items()], ignore_index=True)
    table.attrs.update({x: getattr(plan, x) for x in ("engine", "replicates", "step", "model", "releases")})
    table.attrs.update(seed=None if plan.engine == "ode" else plan.seed, measure=dict(measure), day=day)
    table.attrs["base"] = {name: float(values[0].mean()) for name, values in by_name.items()}
    table.attrs["still_infected"] = float(left.max())
    return table


def _people_by(
    scenario: Scenario, by: str, only: Sequence[str] | None, profiles: Sequence[Profile]
) -> pd.Series:
    """Return the people on day 0 in each place or group that is to be tried. Vectors do not count."""
    tables, strata = tables_of(scenario), tables_of(scenario).strata
    require_known("breakdown", [by], ("place", "group"))
    names, axis = (strata.places, 0) if by == "place" else (strata.groups, 1)
    if not getattr(scenario, f"{by}s"):
        raise InputError(f"{label(scenario)} has no [{by}s], so it cannot be ranked by {by}.")
    by_cell = people(scenario, tables.graph.by_compartment(tables.start(whole=False)))
    if any(each.group or each.place for each in profiles):  # which may bring people there
        by_cell = by_cell.sum() * Start(tables, profiles).residents.sum(axis=0)
    only = [only] if isinstance(only, str) else list(dict.fromkeys(names if only is None else only))
    if not only:
        raise InputError(f"only names no {by}. Give some, or leave it out for all.")
    require_known(by, only, names)
    return pd.Series(by_cell.reshape(strata.shape).sum(axis=axis).round(6), pd.Index(names, name=by))[only]


def _change(scenario: Scenario, measure: Mapping[str, float | str], day: float) -> dict[str, Any]:
    """Return the keys of the change, after checking it for everyone."""
    if not (isinstance(measure, Mapping) and measure):
        raise InputError(f'give a measure such as {{"beta": "0.5 * beta"}}, and not {quoted(measure)}.')
    with located(label(scenario)):
        require_known("parameter", measure, parameter_names(scenario))
    # Two changes to one parameter may not fall together.
    clashes = any(x.day == day and x.set.keys() & measure.keys() for x in scenario.changes)
    change = {"day": day + _MOMENT if clashes else day, "set": dict(measure)}
    changed = scenario.replace(changes=[*scenario.changes, change])
    if day >= scenario.days:
        raise InputError(f"the measure starts on day {day:g}, when the run is over. Give an earlier day.")
    if idle := sorted(set(measure) - needed(changed)):
        raise InputError(
            f"no rate depends on {listed(idle)}, and a measure acts in one place or group only through rates."
        )
    affected = dependents(scenario, measure)
    for title, other in measures(scenario):
        comes_later = getattr(other, "day", np.inf) > day  # as a trigger does
        for name in sorted(affected.intersection(other.set)):
            if (comes_later or name not in measure) and affected.isdisjoint(names_in(other.set[name])):
                warn("overridden", f"the {title} sets {quoted(name)} outright, which undoes the measure.")
    return change


def _plan(variants: LazyScenarios, in_all: Scenario, options: Options) -> Plan:
    """Return the plan for the scenario and its variants. One with the change `in_all` stands in for those."""
    require_known("option", options, Options.__annotations__)
    if options.get("reporters"):
        raise InputError("rank takes no reporters. To read them, use abm.contrast.")
    code, paired = UsersCode(options, [options.get("agents")] * len(variants)), False
    wants_runs = any(options.get(name) is not None for name in ("engine", "replicates", "step", "model"))
    if not wants_runs and has_exact_ode(in_all, code.profiles[0]):
        options = {**options, "engine": "ode", "seed": None}
    else:
        runs = (options.get("replicates") or DEFAULT_REPLICATES) * len(variants)
        options, paired = pairing([variants[0]], UsersCode(options, [options.get("agents")]), options, runs)
    stand_ins = variants[0], in_all
    return Plan(variants, options, DEFAULT_REPLICATES, paired, Keep.TOTALS, code, stand_ins=stand_ins)


def _ranking(outcome: str, values: Floats, covered: pd.Series, plan: Plan) -> pd.DataFrame:
    """Return one outcome's rows, from its values by scenario and run."""
    averted = values[0] - values[1:]
    averted[abs(averted) <= _SOLVER_ERROR * abs(values[0])] = 0
    effects = averted.repeat(3, axis=1) if plan.engine == "ode" else list(map(mean_interval, averted))
    table = pd.DataFrame(effects, covered.index, ["effect", "low", "high"]).assign(covered=covered)
    table.insert(0, "outcome", outcome)
    table["per_person"] = table["effect"] / covered.where(covered > 0)
    return table.sort_values("effect", ascending=False, kind="stable").reset_index()
