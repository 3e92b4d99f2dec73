"""Trees as the text of expressions."""

from collections.abc import Callable

from ode.sbml.algebra import MINUS_ONE, powers_of, product
from ode.schema.expressions import COMPARISONS, Expression, Node
from ode.schema.limits import MAX_EXPRESSION_LENGTH

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4} | dict.fromkeys(COMPARISONS, 0)
_LONGEST = MAX_EXPRESSION_LENGTH - 100  # agent classes and scaling add a little


class Writer:
    """Writes expressions. A part of one that is too long becomes a parameter.

    Attributes:
        parts: Those parameters.
    """

    def __init__(self, new_name: Callable[[str], str]) -> None:
        self._new_name = new_name
        self.parts: dict[str, Expression] = {}

    def expression(self, tree: Node) -> Expression:
        """Return a number, or else text."""
        return tree.number if tree.kind == "number" else self._text(tree, 0)

    def table(self, trees: dict[str, Node]) -> dict[str, Expression]:
        """Return the expression of each tree."""
        return {name: self.expression(tree) for name, tree in trees.items()}

    def _text(self, node: Node, binding: int) -> str:
        """Return text that binds at least so tightly."""
        if node.kind == "name":
            return node.name
        if node.kind == "number":
            text = repr(node.number).removesuffix(".0")
            return f"({text})" if node.number < 0 and binding > 1 else text
        if node.kind in ("*", "/") and (node := product(powers_of(node))).kind not in ("*", "/"):
            return self._text(node, binding)
        if node.kind not in _BINDING:
            return self._call(node)
        own, (left, right) = _BINDING[node.kind], node.arguments
        chains = node.kind not in ("^", *COMPARISONS)  # so its left side needs no brackets, as in a - b - c
        first, second = self._fitted(
            [self._text(left, own if chains else own + 1), self._text(right, own + 1)]
        )
        if node.kind == "*" and left == MINUS_ONE:
            text = f"-{second}"
        else:
            text = f"{first}^{second}" if node.kind == "^" else f"{first} {node.kind} {second}"
        return f"({text})" if own < binding else text

    def _call(self, node: Node) -> str:
        conditional = node.kind == "ifelse"
        values = [self._text(argument, 0) for argument in node.arguments[conditional:]]
        parts = [self._condition(node.arguments[0]), *values] if conditional else values
        return f"{node.kind}({', '.join(self._fitted(parts, conditional))})"

    def _fitted(self, parts: list[str], conditional: bool = False) -> list[str]:
        """Make parameters of the longest parts until the rest fit. The first part may be a condition."""
        while sum(map(len, parts)) > _LONGEST - 20:
            longest = max(range(len(parts)), key=lambda index: len(parts[index]))
            self.parts[name := self._new_name(f"part_{len(self.parts) + 1}")] = parts[longest]
            parts[longest] = f"{name} > 0" if conditional and not longest else name
        return parts

    def _condition(self, node: Node) -> str:
        if node.kind in ("min", "max") and _only_compares(node):
            parts = (
                f"({self._condition(x)})" if x.kind in ("min", "max") else self._condition(x)
                for x in node.arguments
            )
            return (" and " if node.kind == "min" else " or ").join(parts)
        return self._text(node, 0) if node.kind in COMPARISONS else f"{self._text(node, 1)} != 0"


def _only_compares(node: Node) -> bool:
    joined = node.kind in ("min", "max")
    return all(map(_only_compares, node.arguments)) if joined else node.kind in COMPARISONS
