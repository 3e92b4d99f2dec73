"""Making reactions that each move one person, from those that a model has and from its rate rules."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ode.errors import InputError, listed, quoted, warn
from ode.sbml.algebra import MINUS_ONE, ONE, ZERO, Algebra, powers_of, product, times, total
from ode.sbml.model import Evaluate, Model, Reaction, evaluator, names_of
from ode.schema.expressions import Node, literal
from ode.schema.formulas import TIME

_MOST_TARGETS = 8
_TRIALS = 12
Terms = dict[str, list[Node]]  # by species
Transfer = tuple[str | None, str | None, Node]  # a source, a target and a law


def people_and_environment(model: Model) -> tuple[list[Reaction], dict[str, Node]]:
    """Return the reactions among the people, and the change in each variable of the environment."""
    reactions, environment = model.reactions, dict(model.rate_rules)
    if not reactions:
        reactions, environment = _of_rules(model)
    elif len(model.species) > 1 and all(len(reaction.change) == 1 for reaction in reactions):
        text = "no reaction takes anyone from one species to another, so agents only arrive and leave."
        warn("unlinked-species", text)
    if names := listed(environment):
        text = f"rate rules change {names}, so each is a variable of the environment, and no people."
        warn("rule-as-environment", text)
    for name in reversed(model.species):
        if change := _counted(name, reactions, model):
            text = "only counts what other species gain, so it is a variable of the environment."
            warn("counter-as-environment", f"{quoted(name)} {text}")
            environment[name] = change
            reactions = [_without(name, x) for x in reactions if x.change.keys() != {name}]
    for reaction in reactions:
        if sorted(reaction.change.values()) not in ([-1], [1], [-1, 1]):
            effects = ", ".join(f"{name} by {amount:+g}" for name, amount in reaction.change.items())
            raise InputError(
                f"reaction {quoted(reaction.name)} changes {effects}, but a flow moves one person at a "
                "time, so it cannot be converted."
            )
    return reactions, environment


def _without(name: str, reaction: Reaction) -> Reaction:
    return reaction._replace(change={x: amount for x, amount in reaction.change.items() if x != name})


def _counted(name: str, reactions: list[Reaction], model: Model) -> Node | None:
    """Return a species' change if each gain repeats another's: in the same reaction, or by a copied law."""
    own = [reaction for reaction in reactions if name in reaction.change]
    for reaction in own:
        copied = len(reaction.change) == 1 and names_of(reaction.law) & model.following(model.start)
        alike = [other for other in reactions if other.law == reaction.law] if copied else [reaction]
        others = (amount for other in alike for amount in _without(name, other).change.values())
        if reaction.change[name] < 0 or max(others, default=0) <= 0:
            return None
    return total(times(literal(x.change[name]), x.law) for x in own) if own else None


def _of_rules(model: Model) -> tuple[list[Reaction], dict[str, Node]]:
    """Return reactions that amount to the rate rules of the people, and the other rate rules."""
    rules, reactions = dict(model.rate_rules), []
    if not (people := {name: rules[name] for name in model.species or rules}):
        raise InputError("nothing in it changes: it has no reactions and no rate rules.")
    warn(
        "matched-terms",
        "it has rate rules and no reactions, so flows were matched by their terms. Check them "
        "before running agents.",
    )
    # Whatever exchanges nothing with the rest is no people: a changing rate, a total or a reservoir.
    linked = {name for *ends, _ in _matched(model, people) if all(ends) for name in ends}
    people = {name: rules.pop(name) for name in people if name in linked or not linked}
    for source, target, law in _matched(model, people):
        name = model.names.new(f"{source or 'outside'}_to_{target or 'outside'}")
        reactions.append(Reaction(name, law, {x: n for x, n in ((source, -1.0), (target, 1.0)) if x}))
    return reactions, rules


def _matched(model: Model, rules: dict[str, Node]) -> Iterator[Transfer]:
    """Terms with the same live factors are a flow, if one species loses at least what the others gain."""
    algebra, value, losing = Algebra(model.formulas, model.live, rules), _trials(model), set()
    alike: dict[frozenset[Any], tuple[Node, Terms, Terms]] = {}  # the live factors, the gains, the losses
    for name, rule in rules.items():
        for term in algebra.terms(rule):
            live = {node: power for node, power in powers_of(term).items() if algebra.is_live(node)}
            common, gains, losses = alike.setdefault(frozenset(live.items()), (product(live), {}, {}))
            gained, lost = gains.setdefault(name, []), losses.setdefault(name, [])
            if value(factor := times(term, over=common))[0] < 0:
                lost.append(times(MINUS_ONE, factor))
                losing.add(name)
            elif value(factor)[0] >= 0:
                gained.append(factor)
    for common, gains, losses in alike.values():
        sources = sorted(losses, key=lambda name: not algebra.per_capita(common, name))
        targets = sorted(gains if common != ONE else (), key=lambda name: name not in losing)  # counters last
        for source, target, factor in _balanced(_sums(gains), _sums(losses), sources, targets, value):
            yield source, target, times(factor, common)


def _sums(terms: Terms) -> dict[str, Node]:
    return {name: summed for name, own in terms.items() if (summed := total(own)) != ZERO}


def _balanced(
    gains: dict[str, Node], losses: dict[str, Node], sources: list[str], targets: list[str], value: Evaluate
) -> Iterator[Transfer]:
    """Give each source's loss to the targets whose gains it covers. What is left goes out, or comes in."""
    for source in (name for name in sources if name in losses):
        others = {name: value(gains[name]) for name in targets if name in gains and name != source}
        covered = _gainers(loss := value(losses[source]), others)
        rest = total([losses[source], *(times(MINUS_ONE, gains[name]) for name in covered)])
        yield from ((source, name, gains.pop(name)) for name in covered)
        if (abs(value(rest)) > 1e-12 * abs(loss)).any():
            yield source, None, rest
    yield from ((None, name, gain) for name, gain in gains.items())


def _trials(model: Model) -> Evaluate:
    """Return what gives a plain tree's value: as written, and then with all the numbers shrunk at random."""
    rng = np.random.default_rng(0)
    numbers = {name: tree.number for name, tree in model.formulas.items() if tree.kind == "number"}
    shrunk = {name: x * np.append(1, 10 ** rng.uniform(-3, 0, _TRIALS)) for name, x in numbers.items()}
    return evaluator(model.formulas, {TIME: np.zeros(_TRIALS + 1), **model.start, **shrunk})


def _gainers(loss: Any, gains: dict[str, Any]) -> tuple[str, ...]:
    """Return the most species whose gains a loss covers, whatever the parameters are."""
    names = list(gains)[:_MOST_TARGETS]
    subsets = (chosen for size in range(len(names), 0, -1) for chosen in itertools.combinations(names, size))
    covered = (x for x in subsets if (sum(gains[name] for name in x) <= loss + 1e-12 * abs(loss)).all())
    return next(covered, ())


def one_way(law: Node, reversible: bool, algebra: Algebra, along: Evaluate | None) -> list[tuple[Node, bool]]:
    """Return a reaction's laws that are never negative, each with whether it goes backwards.

    `along` gives a tree's values on the model's path. Without it, the law is only cut at zero.
    """
    cut = [(Node("max", (ZERO, law)), False), (Node("max", (ZERO, times(MINUS_ONE, law))), True)]
    if along is None:
        return cut
    difference = any(x.kind == "-" and all(map(algebra.is_live, x.arguments)) for x in powers_of(law))
    if np.min(along(law)) >= -1e-9 * np.max(abs(along(law))) and not (reversible and difference):
        return [(law, False)]
    terms = algebra.terms(law, deep=len(algebra.terms(law)) == 1)
    never_negative = (term for term in terms if np.min(along(term)) >= 0)
    forward = [x for x in never_negative if np.max(along(x)) > 0 or MINUS_ONE not in powers_of(x)]
    backward = [times(MINUS_ONE, term) for term in terms if term not in forward and np.max(along(term)) <= 0]
    if len(forward) + len(backward) < len(terms):
        return cut
    return [(times(total(side)), side is backward) for side in (forward, backward) if side]
