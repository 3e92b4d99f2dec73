"""Just enough algebra to see a flow in a kinetic law. Every step keeps the law's value."""

from collections import Counter
from collections.abc import Iterable, Mapping

from ode.errors import InputError
from ode.schema.expressions import Node, folded, literal, named, nodes_in

ONE, MINUS_ONE, ZERO = literal(1), literal(-1), literal(0)
Powers = Counter[Node]  # a product: each factor's power, which is negative for a divisor
_MOST_STEPS = 500_000
_MOST_TERMS = 200


def powers_of(tree: Node) -> Powers:
    """Return a tree's factors. Those that cancel are gone."""
    powers, waiting = Powers(), [(tree, 1)]
    while waiting:
        node, power = waiting.pop()
        if node.kind in ("*", "/"):
            left, right = node.arguments
            waiting += [(right, power if node.kind == "*" else -power), (left, power)]
        elif node.kind == "number" and node.number < 0 and node != MINUS_ONE:
            waiting += [(literal(-node.number), power), (MINUS_ONE, 1)]
        elif node != ONE:
            powers[node] += 1 if node == MINUS_ONE else power
    powers[MINUS_ONE] %= 2
    return Counter({node: power for node, power in powers.items() if power})


def product(powers: Mapping[Node, int]) -> Node:
    """Return the tree of some factors."""
    above = sorted((x for x, power in powers.items() for _ in range(power)), key=lambda x: x != MINUS_ONE)
    below = (x for x, power in powers.items() for _ in range(-power))
    return folded("/", [folded("*", above or [ONE]), *below])


def times(*trees: Node, over: Node = ONE) -> Node:
    """Return a product, without what cancels."""
    return product(powers_of(Node("/", (folded("*", trees), over))))


def summands(tree: Node) -> list[Node]:
    """Return the terms of a sum, or of a sum with a minus sign before it."""
    if tree.kind in ("+", "-"):
        left, right = map(summands, tree.arguments)
        return left + [times(MINUS_ONE, term) if tree.kind == "-" else term for term in right]
    if tree.kind == "*" and tree.arguments[0] == MINUS_ONE:
        return [times(MINUS_ONE, term) for term in summands(tree.arguments[1])]
    return [tree]


def total(terms: Iterable[Node]) -> Node:
    """Return a sum, with minus signs where they belong, and without what cancels."""
    kept = list[Node]()
    for term in (part for each in terms for part in summands(each)):
        if (opposite := times(MINUS_ONE, term)) in kept:
            kept.remove(opposite)
        else:
            kept.append(times(term))
    tree, *later = kept or [ZERO]
    for term in later:
        negative = MINUS_ONE in powers_of(term)
        tree = Node("-", (tree, times(MINUS_ONE, term))) if negative else Node("+", (tree, term))
    return tree


def _shared(products: list[Powers]) -> dict[Node, int]:
    """Return the factors that have the same power in all of some products."""
    return {x: power for x, power in products[0].items() if all(other[x] == power for other in products)}


class Algebra:
    """Looks into laws, and into the live parameters that they use.

    Args:
        formulas: By parameter.
        live: The names that can change in a run.
        compartments: Those that hold people.
    """

    def __init__(self, formulas: Mapping[str, Node], live: set[str], compartments: Iterable[str]) -> None:
        self._formulas, self._live, self._compartments = formulas, live, set(compartments)
        self._steps = 0

    def is_live(self, tree: Node) -> bool:
        """Say whether a tree can change in a run, other than by an event."""
        return any(node.name in self._live for node in nodes_in(tree))

    def _opened(self, node: Node) -> Node:
        """Return a live parameter's formula, or else the tree as it is."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise InputError("its laws are too intricate to convert.")
        is_formula = node.name in self._live and node.name in self._formulas
        return self._opened(self._formulas[node.name]) if is_formula else node

    def factors(self, tree: Node) -> Powers:
        """Return a tree's factors, with those of the live parameters that are products."""
        powers = Powers()
        for factor, power in powers_of(tree).items():
            if (opened := self._opened(factor)).kind in ("*", "/"):
                powers.update({node: power * own for node, own in self.factors(opened).items()})
            else:
                powers[opened if opened.kind == "name" else factor] += power
        if max(map(abs, powers.values()), default=0) > _MOST_TERMS:
            raise InputError("its laws are too intricate to convert.")
        return powers_of(product(powers))

    def terms(self, tree: Node, deep: bool = False) -> list[Node]:
        """Multiply out the live sums in a tree. With `deep`, those in its live parameters too."""
        opened = self._opened(tree)
        node = opened if deep else tree
        if not self.is_live(node) or node.kind not in ("+", "-", "*", "/"):
            return [tree]
        left, right = self.terms(node.arguments[0], deep), node.arguments[1]
        if node.kind == "/":
            return [times(term, over=right) for term in left]
        others = self.terms(right, deep)
        if node.kind != "*":
            return left + [times(MINUS_ONE, term) if node.kind == "-" else term for term in others]
        too_many = len(left) * len(others) > _MOST_TERMS
        return [tree] if too_many else [times(a, b) for a in left for b in others]

    def per_capita(self, tree: Node, name: str) -> Node | None:
        """Return a tree over a compartment, if that cancels."""
        node = self._opened(tree)
        if node in (named(name), ZERO):
            return ONE if node.name else ZERO
        if node.kind == "^" and (base := self.per_capita(node.arguments[0], name)) and not self.is_live(base):
            return times(base, Node("^", (node.arguments[0], Node("-", (node.arguments[1], ONE)))))
        if node.kind in ("*", "/"):
            left, right = node.arguments
            if part := self.per_capita(left, name):
                return times(part, right) if node.kind == "*" else times(part, over=right)
            return times(left, part) if node.kind == "*" and (part := self.per_capita(right, name)) else None
        if node.kind in ("+", "-", "min", "max", "ifelse"):
            parts = [self.per_capita(part, name) for part in node.arguments[-2:]]
            return Node(node.kind, (*node.arguments[:-2], *filter(None, parts))) if all(parts) else None
        return None

    def weighted_sum(self, tree: Node) -> tuple[Node, dict[str, Node]] | None:
        """Return a common factor and each compartment's plain weight, if a tree is such a sum."""
        terms, weights = [self.factors(term) for term in self.terms(tree, deep=True)], dict[str, list[Node]]()
        divisors = {x: power for x, power in _shared(terms).items() if power < 0 and self.is_live(x)}
        for powers in terms:
            plain = {x: power for x, power in powers.items() if not self.is_live(x)}
            live = {x: powers[x] for x in powers.keys() - plain.keys() - divisors.keys()}
            if list(live.values()) != [1] or (name := next(iter(live)).name) not in self._compartments:
                return None
            weights.setdefault(name, []).append(product(plain))
        summed = {name: total(parts) for name, parts in weights.items()}
        common = product(_shared([powers_of(weight) for weight in summed.values()]))
        return times(common, product(divisors)), {name: times(x, over=common) for name, x in summed.items()}

    def plain_sum(self, tree: Node) -> tuple[Node, tuple[str, ...]] | None:
        """Return a plain factor and some compartments, if a tree is that factor times their sum."""
        found = self.weighted_sum(tree)
        plain = found and set(found[1].values()) == {ONE} and not self.is_live(found[0])
        return (found[0], tuple(found[1])) if found and plain else None
