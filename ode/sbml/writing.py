"""Trees as the text of expressions."""

from collections.abc import Callable

from ode.sbml.algebra import MINUS_ONE, powers_of, product
from ode.schema.expressions import COMPARISONS, Expression, Node
from ode.schema.limits import MAX_EXPRESSION_LENGTH

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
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

    def _text(self, node: Node, binding: int) -> str:
        """Return text that binds at least so tightly."""
        if node.kind == "name":
            return node.name
        if node.kind == "number":
            text = repr(node.number).removesuffix(".0")
            return f"({text})" if node.number < 0 and binding > 1 else text
        if node.kind in ("*", "/") and (tidy := product(powers_of(node))).kind not in ("*", "/"):
            return self._text(tidy, binding)
        own = _BINDING.get(node.kind, 0 if node.kind in COMPARISONS else 5)
        node = tidy if own == _BINDING["*"] else node
        if own == 5:
            parts = [self._text(argument, 0) for argument in node.arguments[node.kind == "ifelse" :]]
            parts = [self._condition(node.arguments[0]), *parts] if node.kind == "ifelse" else parts
        else:
            left, right = node.arguments
            parts = [self._text(left, own + (node.kind == "^" or not own)), self._text(right, own + 1)]
        while sum(map(len, parts)) > _LONGEST - 20:
            longest = max(range(len(parts)), key=lambda index: len(parts[index]))
            self.parts[name := self._new_name(f"part_{len(self.parts) + 1}")] = parts[longest]
            parts[longest] = f"{name} > 0" if node.kind == "ifelse" and not longest else name
        if own == 5:
            return f"{node.kind}({', '.join(parts)})"
        negated = node.kind == "*" and node.arguments[0] == MINUS_ONE
        text = f"-{parts[1]}" if negated else ("^" if node.kind == "^" else f" {node.kind} ").join(parts)
        return f"({text})" if own < binding else text

    def _condition(self, node: Node) -> str:
        if node.kind in ("min", "max") and _only_compares(node):
            parts = (
                f"({self._condition(x)})" if x.kind in ("min", "max") else self._condition(x)
                for x in node.arguments
            )
            return (" and " if node.kind == "min" else " or ").join(parts)
        return self._text(node, 0) if node.kind in COMPARISONS else f"{self._text(node, 1)} != 0"


def _only_compares(node: Node) -> bool:
    return (
        all(map(_only_compares, node.arguments)) if node.kind in ("min", "max") else node.kind in COMPARISONS
    )
