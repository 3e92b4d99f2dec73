"""Splitting the difference between even mixing and the agents among a scenario's features.

A feature's effect is its Shapley value (Shapley 1953): what adding it changes, on average over the orders in
which the features can be added. Each order leads from even mixing to the whole scenario, so the effects add
up. They are changes in an infinite population, and `chance` is what a finite one then adds.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from abm.comparison.outbreaks import OUTCOMES, outcomes_of
from abm.comparison.pairing import mean_interval
from abm.comparison.variants import Features, Measured, Variants
from abm.ensembles.plan import Options
from abm.ensembles.replicates import Keep
from abm.limits import MAX_REPLICATES
from abm.seeds import resolve_seed
from ode.arrays import Floats
from ode.errors import InputError, listed, require_known, whole_number
from ode.mean_field.accuracy import accuracy, omissions
from ode.results.result import Result
from ode.scenario.display import Displayed
from ode.scenario.features import CHANCE, CLASSES, lone_shares
from ode.scenario.scenario import Scenario, label, tables_of

DEFAULT_REPLICATES = 20
# Past so many features the orders are sampled: if the ODE is enough for them, and if it is not.
_MOST_BY_ODE, _MOST_BY_RUNS = 6, 4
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
        runs: Those of the whole scenario, with no breakdowns.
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


def explain(scenario: Scenario, **options: Unpack[Options]) -> Explanation:
    """Split the difference between even mixing and the agents' mean among a scenario's features.

    [Explain and rank](effects.md) lists the features, and says what stands in for each.

    Args:
        scenario: The model.
        **options: See `Options`, but for `model` and `reporters`. There are 20 replicates by default. If the
            orders are sampled, the seed is 0 by default. With `engine="ode"` there is no `chance`.
    """
    _refuse_unsuitable(scenario, options)
    variants, given = Variants(scenario, options), options.get("replicates")
    count = whole_number("replicates", DEFAULT_REPLICATES if given is None else given, 1, MAX_REPLICATES)
    if variants.ode_only and not variants.features:
        raise InputError(f"{label(scenario)} mixes evenly, so only chance sets it apart. Use another engine.")
    sampled = len(variants.active) > (_MOST_BY_ODE if variants.is_exact(variants.whole) else _MOST_BY_RUNS)
    if sampled:
        seed = resolve_seed(options.get("seed") or 0)  # the orders must be known before any checkpoint is
        samples = list(_random_orders(variants, count, seed))
        options = {**options, "seed": None if variants.ode_only else seed, "replicates": None}
    else:
        orders = [_allowed(variants, order) for order in itertools.permutations(variants.active)]
        samples = [_Sample(orders, range(count))]
    wanted = [(x, sample.replicates) for sample in samples for order in sample.orders for x in _path(order)]
    measured = Measured(variants, wanted, options, Keep.TOTALS)
    effects = {name: np.zeros((count, len(OUTCOMES))) for name in variants.features}
    for orders, replicates in samples:
        for order in orders:
            values = [measured.outcomes(features, replicates) for features in _path(order)]
            for name, (before, after) in zip(order, itertools.pairwise(values), strict=True):
                effects[name][replicates] += (after - before) / len(orders)
    if not variants.ode_only:
        effects[CHANCE] = measured.chance()
    table, totals = _tables(scenario, effects, measured.outcomes(Features(), range(count)))
    notes = list(_notes(variants, measured, count if sampled else 0))
    even, runs = measured.curves[Features()], measured.runs
    return Explanation(table, totals, even, runs, seed if sampled else runs.seed, notes)


def _refuse_unsuitable(scenario: Scenario, options: Options) -> None:
    tables = tables_of(scenario)
    require_known("option", options, Options.__annotations__)
    if options.get("model") or options.get("reporters"):
        raise InputError("explain takes no model or reporters. Put any behaviour into agent classes.")
    if options.get("engine") == "ode" and accuracy(tables) == "incomplete":
        reasons = " ".join(omissions(tables))
        raise InputError(f"{label(scenario)}: {reasons} To explain that, use another engine.")


def _path(order: Order) -> list[Features]:
    """Return the sets of features that an order passes through, from none to all."""
    return [frozenset(order[:size]) for size in range(len(order) + 1)]


def _allowed(variants: Variants, order: Sequence[str]) -> Order:
    """Return an order, with the classes put off until all that they need is there."""
    if not variants.needed:
        return tuple(order)
    others, at = [x for x in order if x != CLASSES], max(map(order.index, [CLASSES, *variants.needed]))
    return (*others[:at], CLASSES, *others[at:])


def _random_orders(variants: Variants, count: int, seed: int) -> Iterator[_Sample]:
    """Give each replicate an order and its reverse, which together are exact for pairs of features."""
    rng = np.random.default_rng(seed)
    for replicate in range(count):
        order = [variants.active[index] for index in rng.permutation(len(variants.active))]
        yield _Sample([_allowed(variants, x) for x in (order, order[::-1])], range(replicate, replicate + 1))


def _tables(
    scenario: Scenario, effects: dict[str, Floats], even: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return an explanation's `table` and `totals`, from values by replicate and outcome."""
    ends, columns = sum(effects.values(), even), list(enumerate(outcomes_of(scenario)))
    rows = [(x, name, *mean_interval(effects[x][:, at])) for at, name in columns for x in effects]
    totals = [(name, even[0, at], *mean_interval(ends[:, at])) for at, name in columns]
    return (
        pd.DataFrame(rows, columns=["feature", "outcome", "effect", "low", "high"]),
        pd.DataFrame(totals, columns=["outcome", "even", "agents", "low", "high"]).set_index("outcome"),
    )


def _notes(variants: Variants, measured: Measured, random_orders: int) -> Iterator[str]:
    if random_orders:
        yield (
            f"Each effect is the mean over {random_orders:,} random orders of adding the features, and their "
            "reverses. The intervals allow for that."
        )
    elif len(variants.active) > 1:
        yield "Each effect is the mean over every order in which the features can be added."
    if variants.needed:
        yield f"The classes are always added after {listed(variants.needed)}, which their code may need."
    lacking = {name for features, exact in measured.nearest.items() for name in features - exact}
    if names := [name for name in variants.active if name in lacking]:
        yield (
            f"Where the ODE is not exact with {listed(names)}, runs with and without that give its part, "
            "which then includes what it does to the chance of dying out. The rest is from the ODE."
        )
    elif variants.active:
        yield "The features' effects are from the ODE."
    if step := measured.runs.step:
        yield f"Chance includes any error from the step of {step:g} days."
    for name, share in lone_shares(measured.runs.scenario).items():
        yield (
            f"In {name}, {share:.1%} of people are alone. Even mixing gives them the layer's full weight, "
            "so its effect includes their having no contacts there."
        )
    if "places" in variants.active:
        yield (
            "Without places, all mixed contacts are made in one place. Whatever else goes by place stays as "
            "it is: policies, moves, live rates, the environment, cliques and graphs."
        )
