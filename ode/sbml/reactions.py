"""Making reactions that each move one person, from those that a model has and from its rate rules."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ode.errors import InputError, listed, quoted, warn
from ode.sbml.algebra import MINUS_ONE, ONE, ZERO, Algebra, powers_of, product, times, total
from ode.sbml.model import Model, Reaction, names_of, values_of
from ode.schema.arithmetic import value_of
from ode.schema.expressions import Node, literal
from ode.schema.formulas import TIME

_MOST_TARGETS = 8
_TRIALS = 12


def people_and_environment(model: Model) -> tuple[list[Reaction], dict[str, Node]]:
    """Return the reactions among the people, and the change in each variable of the environment."""
    reactions, environment = list(model.reactions), dict(model.rate_rules)
    if not reactions:
        if not (people := {name: environment[name] for name in model.species or environment}):
            raise InputError("nothing in it changes: it has no reactions and no rate rules.")
        warn(
            "it has rate rules and no reactions, so flows were matched by their terms. Check them "
            "before running agents."
        )
        # Whatever exchanges nothing with the rest is no people: a changing rate, a total or a reservoir.
        linked = {name for change, _ in _matched(model, people) if len(change) == 2 for name in change}
        people = {name: environment.pop(name) for name in people if name in linked or not linked}
        for change, law in _matched(model, people):
            ends = (
                {amount: name for name, amount in change.items()}.get(sign, "outside") for sign in (-1, 1)
            )
            reactions.append(Reaction(model.names.new("_to_".join(ends)), law, change))
    elif len(model.species) > 1 and all(len(reaction.change) == 1 for reaction in reactions):
        warn("no reaction takes anyone from one species to another, so agents only arrive and leave.")
    if environment:
        warn(
            f"rate rules change {listed(environment)}, so each is a variable of the environment, and "
            "no people."
        )
    for name in reversed(model.species):
        own = [reaction for reaction in reactions if name in reaction.change]
        if own and all(_only_counts(name, reaction, reactions, model) for reaction in own):
            warn(
                f"{quoted(name)} only counts what other species gain, so it is a variable of the environment."
            )
            environment[name] = total(times(literal(x.change[name]), x.law) for x in own)
            reactions = [
                x._replace(change={a: n for a, n in x.change.items() if a != name}) for x in reactions
            ]
            reactions = [reaction for reaction in reactions if reaction.change]
    for reaction in reactions:
        if sorted(reaction.change.values()) not in ([-1], [1], [-1, 1]):
            effects = ", ".join(f"{name} by {amount:+g}" for name, amount in reaction.change.items())
            raise InputError(
                f"reaction {quoted(reaction.name)} changes {effects}, but a flow moves one person at a "
                "time, so it cannot be converted."
            )
    return reactions, environment


def _only_counts(name: str, reaction: Reaction, reactions: list[Reaction], model: Model) -> bool:
    """Say whether a species' gain repeats another's: in the same reaction, or by a copy of a law."""
    copied = len(reaction.change) == 1 and names_of(reaction.law) & model.following(model.start)
    alike = [other for other in reactions if other.law == reaction.law] if copied else [reaction]
    others = (amount for other in alike for species, amount in other.change.items() if species != name)
    return reaction.change[name] > 0 and any(amount > 0 for amount in others)


def _matched(model: Model, rules: dict[str, Node]) -> Iterator[tuple[dict[str, float], Node]]:
    """Terms with the same live factors are a flow, if one species loses at least what the others gain."""
    algebra = Algebra(model.formulas, model.following({TIME, *model.start}), rules)
    alike: dict[frozenset[Any], dict[str, list[Node]]] = defaultdict(lambda: defaultdict(list))
    shared: dict[frozenset[Any], Node] = {}
    for name, rule in rules.items():
        for term in algebra.terms(rule):
            live = {node: power for node, power in powers_of(term).items() if algebra.is_live(node)}
            common = shared.setdefault(key := frozenset(live.items()), product(live))
            alike[key][name].append(times(term, over=common))
    value = _trials(model)
    losing = {
        name for terms in alike.values() for name, own in terms.items() if min(value(x)[0] for x in own) < 0
    }
    for key, terms in alike.items():
        gains = {x: total(y for y in own if value(y)[0] >= 0) for x, own in terms.items()}
        losses = {x: total(times(MINUS_ONE, y) for y in own if value(y)[0] < 0) for x, own in terms.items()}
        gains, losses = ({x: y for x, y in side.items() if y != ZERO} for side in (gains, losses))
        moves: list[tuple[str | None, str | None, Node]] = []
        for source in sorted(losses, key=lambda name: not algebra.per_head(shared[key], name)):
            others = sorted(
                (x for x in gains if x != source and key), key=lambda x: x not in losing
            )  # no counter first
            targets = _gainers(value(losses[source]), {name: value(gains[name]) for name in others})
            rest = total([losses[source], *(times(MINUS_ONE, gains[name]) for name in targets)])
            moves += [(source, name, gains.pop(name)) for name in targets]
            if (abs(value(rest)) > 1e-12 * abs(value(losses[source]))).any():
                moves.append((source, None, rest))
        for begin, end, factor in (*moves, *((None, name, gain) for name, gain in gains.items())):
            change = {name: amount for name, amount in ((begin, -1.0), (end, 1.0)) if name}
            yield change, times(factor, shared[key])


def _trials(model: Model) -> Callable[[Node], Any]:
    """Return what gives a plain tree's value: as written, and then with all the numbers shrunk at random."""
    rng = np.random.default_rng(0)
    shrunk = {
        name: tree.number * np.append(1, 10 ** rng.uniform(-3, 0, _TRIALS))
        for name, tree in model.formulas.items()
        if tree.kind == "number"
    }
    values = values_of(model.formulas, {TIME: 0.0, **model.start, **shrunk})

    def value(tree: Node) -> Any:
        with np.errstate(all="ignore"):
            return np.broadcast_to(value_of(tree, values), _TRIALS + 1)

    return value


def _gainers(loss: Any, gains: dict[str, Any]) -> tuple[str, ...]:
    """Return the most species whose gains a loss covers, whatever the parameters are."""
    names = list(gains)[:_MOST_TARGETS]
    subsets = (chosen for size in range(len(names), 0, -1) for chosen in itertools.combinations(names, size))
    return next(
        (x for x in subsets if (sum(gains[name] for name in x) <= loss + 1e-12 * abs(loss)).all()), ()
    )


def one_way(
    reaction: Reaction, algebra: Algebra, along: Callable[[Node], Any] | None
) -> list[tuple[Node, bool]]:
    """Return a reaction's laws that are never negative, each with whether it goes backwards.

    `along` gives a tree's values on the model's path. Without it, the law is only cut at zero.
    """
    law = reaction.law
    cut = [(Node("max", (ZERO, law)), False), (Node("max", (ZERO, times(MINUS_ONE, law))), True)]
    if along is None:
        return cut
    difference = any(
        node.kind == "-" and all(map(algebra.is_live, node.arguments)) for node in powers_of(law)
    )
    if np.min(along(law)) >= -1e-9 * np.max(abs(along(law))) and not (reaction.reversible and difference):
        return [(law, False)]
    terms = algebra.terms(law, deep=len(algebra.terms(law)) == 1)
    forward = [
        term
        for term in terms
        if np.min(along(term)) >= 0 and (np.max(along(term)) > 0 or MINUS_ONE not in powers_of(term))
    ]
    backward = [times(MINUS_ONE, term) for term in terms if term not in forward and np.max(along(term)) <= 0]
    if len(forward) + len(backward) < len(terms):
        return cut
    return [(times(ONE, total(side)), side is backward) for side in (forward, backward) if side]
