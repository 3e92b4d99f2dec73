"""Splitting the difference between even mixing and the agents among a scenario's features.

A feature's effect is its Shapley value (Shapley 1953): what adding it changes, on average over the orders in
which the features can be added. Each order leads from even mixing to the whole scenario, so the effects add
up. They are changes in an infinite population, and `chance` is what a finite one then adds.

Where a set of features has no exact ODE, its outcome is that of the nearest set that has, plus the difference
between their paired runs.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from abm.comparison.features import CHANCE, CLASSES, features_of, idle_features, spatial_features, without
from abm.comparison.outbreaks import OUTCOMES, outcomes_in, outcomes_of
from abm.comparison.pairing import has_exact_ode, mean_interval, pairing
from abm.ensembles.plan import Options, Plan
from abm.ensembles.replicates import Keep
from abm.ensembles.users_code import UsersCode
from abm.limits import MAX_REPLICATES
from abm.seeds import resolve_seed
from ode.arrays import Floats
from ode.errors import InputError, listed, require_known, whole_number
from ode.machine.progress import announcing
from ode.mean_field.accuracy import accuracy, omissions
from ode.results.result import Batch, Result, run_batches
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, label, tables_of

DEFAULT_REPLICATES = 20
# Past so many features the orders are sampled: if the ODE is enough for them, and if it is not.
_MOST_BY_ODE, _MOST_BY_RUNS = 6, 4
Features = frozenset[str]
Order = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Explanation(Displayed):
    """Why a scenario's agents differ from even mixing.

    Attributes:
        table: For each `feature` and `outcome`, its `effect`, with a 95% interval from `low` to `high`. The
            outcomes are `infections`, the `peak` of the infected and any `deaths`, in people, and `peak_day`.
        totals: By outcome, where the effects start, `even`, and where they end: the mean of the `agents`,
            with its interval from `low` to `high`.
        even: The ODE of the evenly mixed scenario with the same averages.
        runs: Those of the whole scenario.
        seed: The seed that repeats it all; `None` if nothing was drawn.
        notes: Sentences on how the effects were measured.
    """

    table: pd.DataFrame
    totals: pd.DataFrame
    even: Result
    runs: Result
    seed: int | None
    notes: list[str]


class _Sample(NamedTuple):
    """Some orders of the features, and the replicates that follow them."""

    orders: list[Order]
    replicates: range


def _path(order: Order) -> list[Features]:
    """Return the sets of features that an order passes through, from none to all."""
    return [frozenset(order[:size]) for size in range(len(order) + 1)]


def _sets(orders: Iterable[Order]) -> list[Features]:
    return list(dict.fromkeys(features for order in orders for features in _path(order)))


class _Variants:
    """The scenario and its classes, with any set of the features.

    Attributes:
        listed: All the features.
        active: Those that can have an effect.
        whole: The same, as a set.
        needed: Those that must be there before the classes are.
        ode_only: Whether the user asked for no runs.
    """

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self._scenario, self._agents = scenario, options.get("agents")
        self._profiles = UsersCode({}, [self._agents]).profiles[0]
        self.ode_only = options.get("engine") == "ode"
        self.listed = features_of(scenario, bool(self._profiles))
        self.active = [name for name in self.listed if name not in idle_features(scenario)]
        self.whole = frozenset(self.active)
        self.needed = spatial_features(scenario) if any(x.behaviour for x in self._profiles) else []
        self.scenario = functools.cache(lambda features: without(scenario, self.whole - features))

    def is_exact(self, features: Features) -> bool:
        """Say whether the ODE will do for these features."""
        profiles = self._profiles if CLASSES in features else ()
        return self.ode_only or has_exact_ode(self.scenario(features), profiles)

    def nearest_exact(self, features: Features) -> Features:
        """Return these features, without those that the ODE cannot follow beside the ones before them."""
        if self.is_exact(features):
            return features
        kept = Features()
        for name in (name for name in self.active if name in features):
            kept |= {name} if self.is_exact(kept | {name}) else set()
        return kept

    def allowed(self, order: Sequence[str]) -> Order:
        """Return an order, with the classes put off until all that they need is there."""
        if not self.needed:
            return tuple(order)
        others, at = [x for x in order if x != CLASSES], max(map(order.index, [CLASSES, *self.needed]))
        return (*others[:at], CLASSES, *others[at:])

    def inputs(self, sets: Sequence[Features], options: Options) -> tuple[list[Scenario], UsersCode]:
        """Return what a plan needs to run each of these sets."""
        agents = [self._agents if CLASSES in features else None for features in sets]
        return list(map(self.scenario, sets)), UsersCode(options, agents)


def explain(scenario: Scenario, **options: Unpack[Options]) -> Explanation:
    """Split the difference between even mixing and the agents' mean among a scenario's features.

    [Explain and rank](effects.md) lists the features, and says what stands in for each.

    Args:
        scenario: The model.
        **options: See `Options`, but for `model` and `reporters`. There are 20 replicates by default. If the
            orders are sampled, the seed is 0 by default. With `engine="ode"` there is no `chance`.
    """
    return explain_keeping(Keep.BREAKDOWNS, scenario, options)


def explain_keeping(keep: Keep, scenario: Scenario, options: Options) -> Explanation:
    """Do what `explain` does, for a caller who reads so much of its runs."""
    _refuse_unsuitable(scenario, options)
    variants, given = _Variants(scenario, options), options.get("replicates")
    count = whole_number("replicates", DEFAULT_REPLICATES if given is None else given, 1, MAX_REPLICATES)
    seed, samples = None, _every_order(variants, count)
    if not samples:
        seed = resolve_seed(options.get("seed") or 0)  # the orders must be known before any checkpoint is
        samples = list(_random_orders(variants, count, seed))
        options = {**options, "seed": None if variants.ode_only else seed, "replicates": None}
    nearest = {x: variants.nearest_exact(x) for x in _sets(o for sample in samples for o in sample.orders)}
    curves = _solve(variants, list(dict.fromkeys(nearest.values())), options)
    by_ode = {features: outcomes_in(scenario, next(run_batches(x))) for features, x in curves.items()}
    if variants.ode_only:
        runs, by_run = curves[variants.whole], {}
    else:
        runs, by_run = _run(variants, samples, nearest, {**options, "replicates": count}, keep)

    def value(features: Features, replicates: range) -> Floats:
        if (exact := nearest[features]) == features:
            return by_ode[features]
        return np.asarray(by_ode[exact] + by_run[features][replicates] - by_run[exact][replicates])

    effects = {name: np.zeros((count, len(OUTCOMES))) for name in variants.listed}
    for orders, replicates in samples:
        for order in orders:
            values = [value(features, replicates) for features in _path(order)]
            for name, (before, after) in zip(order, itertools.pairwise(values), strict=True):
                effects[name][replicates] += (after - before) / len(orders)
    if by_run:
        effects[CHANCE] = by_run[variants.whole] - value(variants.whole, range(count))
    table, totals = _tables(scenario, effects, by_ode[Features()][0], count)
    notes = list(_notes(variants, nearest, samples, runs))
    seed = seed if variants.ode_only else runs.seed
    return Explanation(table, totals, curves[Features()], runs, seed, notes)


def _refuse_unsuitable(scenario: Scenario, options: Options) -> None:
    tables = tables_of(scenario)
    require_known("option", options, Options.__annotations__)
    if options.get("model") or options.get("reporters"):
        raise InputError("explain takes no model or reporters. Put any behaviour into agent classes.")
    if options.get("engine") == "ode" and accuracy(tables) == "incomplete":
        reasons = " ".join(omissions(tables))
        raise InputError(f"{label(scenario)}: {reasons} To explain that, use another engine.")


def _every_order(variants: _Variants, count: int) -> list[_Sample]:
    """Return all the orders, for every replicate; or nothing if they are too many."""
    if len(variants.active) > (_MOST_BY_ODE if variants.is_exact(variants.whole) else _MOST_BY_RUNS):
        return []
    return [_Sample(list(map(variants.allowed, itertools.permutations(variants.active))), range(count))]


def _random_orders(variants: _Variants, count: int, seed: int) -> Iterator[_Sample]:
    """Give each replicate an order and its reverse, which together are exact for pairs of features."""
    rng = np.random.default_rng(seed)
    for replicate in range(count):
        order = [variants.active[index] for index in rng.permutation(len(variants.active))]
        yield _Sample([variants.allowed(x) for x in (order, order[::-1])], range(replicate, replicate + 1))


def _solve(variants: _Variants, sets: list[Features], options: Options) -> dict[Features, Result]:
    """Return the ODE of each set."""
    if not variants.ode_only:
        options = Options(engine="ode", workers=1)
    scenarios, code = variants.inputs(sets, options)
    with announcing(f"Solving {len(sets)} ODEs"):
        return dict(zip(sets, Plan(scenarios, options, keep=Keep.TOTALS, code=code).results(), strict=True))


def _run(
    variants: _Variants,
    samples: list[_Sample],
    nearest: dict[Features, Features],
    options: Options,
    keep: Keep,
) -> tuple[Result, dict[Features, Floats]]:
    """Return the whole scenario's runs, and each set's outcomes by replicate, where the ODE will not do."""
    count = samples[-1].replicates.stop
    wanted = dict.fromkeys([(variants.whole, range(count)), (nearest[variants.whole], range(count))])
    always = {features for features, _ in wanted}
    for orders, replicates in samples:
        for features in (features for features in _sets(orders) if nearest[features] != features):
            wanted |= {(x, replicates): None for x in (features, nearest[features]) if x not in always}
    sets, ranges = zip(*wanted, strict=True)
    scenarios, code = variants.inputs(sets, options)
    options, paired = pairing(scenarios, code, options, sum(map(len, ranges)))
    plan = Plan(scenarios, options, paired=paired and len(sets) > 1, keep=keep, code=code, ranges=ranges)
    by_run = {features: np.full((count, len(OUTCOMES)), np.nan) for features in sets}
    with plan.running() as batches:

        def of_whole() -> Iterator[Batch]:
            for index, replicates, batch in batches:
                by_run[sets[index]][replicates] = outcomes_in(scenarios[0], batch.totals)
                if not index:
                    yield batch

        return plan.job(0).result(of_whole(), plan.releases), by_run


def _tables(
    scenario: Scenario, effects: dict[str, Floats], even: Floats, count: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return an explanation's `table` and `totals`, from each feature's effects by replicate and outcome."""
    ends = sum(effects.values(), np.tile(even, (count, 1)))
    columns = {name: OUTCOMES.index(name) for name in outcomes_of(scenario)}
    rows = [(x, name, *mean_interval(effects[x][:, at])) for name, at in columns.items() for x in effects]
    totals = [(name, even[at], *mean_interval(ends[:, at])) for name, at in columns.items()]
    return (
        pd.DataFrame(rows, columns=["feature", "outcome", "effect", "low", "high"]),
        pd.DataFrame(totals, columns=["outcome", "even", "agents", "low", "high"]).set_index("outcome"),
    )


def _notes(
    variants: _Variants, nearest: dict[Features, Features], samples: list[_Sample], runs: Result
) -> Iterator[str]:
    if len(samples[0].orders) > 2 or len(variants.active) == 2:
        yield "Each effect is the mean over every order in which the features can be added."
    elif len(variants.active) > 2:
        yield (
            f"Each effect is the mean over {len(samples)} random orders of adding the features, and their "
            "reverses. The intervals allow for that."
        )
    if variants.needed:
        yield f"The classes are always added after {listed(variants.needed)}, which their code may need."
    lacking = {name for features, exact in nearest.items() for name in features - exact}
    if names := [name for name in variants.active if name in lacking]:
        yield (
            f"Where the ODE is not exact with {listed(names)}, runs with and without that give its part, "
            "which then includes what it does to the chance of dying out. The rest is from the ODE."
        )
    elif variants.active:
        yield "The features' effects are from the ODE."
    if runs.step:
        yield f"Chance includes any error from the step of {runs.step:g} days."
    if "places" in variants.active:
        yield (
            "Without places, all mixed contacts are made in one place. Whatever else goes by place stays as "
            "it is: policies, moves, live rates, the environment, cliques and graphs."
        )
