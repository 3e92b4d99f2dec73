"""Reading an expression into a tree. Expressions are parsed and walked, never executed."""

import ast
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ode.errors import InputError, listed, quoted
from ode.schema.limits import MAX_EXPRESSION_LENGTH

Expression = float | str
NAME = r"[^\W\d]\w*"
# Each function's number of arguments. `min` and `max` take more too.
FUNCTIONS = dict.fromkeys(("exp", "log", "sqrt", "abs", "sin", "cos", "floor", "total"), 1)
FUNCTIONS |= {"min": 2, "max": 2, "mod": 2, "ifelse": 3}
COMPARISONS = ("<", "<=", "==")
_NUMBER = r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|({NAME})(?:\s*\[([^\[\]]*)\])?")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_DEEPEST = 200  # brackets, in Python's parser
_HOW = "Use numbers, names, + - * / ^, brackets, and functions such as mod and ifelse."


class Node(NamedTuple):
    """A `number`, a `name` with perhaps a group, or an operator or function of its arguments."""

    kind: str
    arguments: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""
    group: str | None = None


def literal(number: float | str) -> Node:
    """Return the tree of a number."""
    return Node("number", number=float(number))


def named(name: str) -> Node:
    """Return the tree of a name."""
    return Node("name", name=name)


def folded(kind: str, parts: Iterable[Node]) -> Node:
    """Return the tree of an operator between all of some parts, as in (a + b) + c."""
    return functools.reduce(lambda left, right: Node(kind, (left, right)), parts)


def tree_of(expression: Expression) -> Node:
    """Return an expression's tree. A condition is 1 where it holds, and 0 elsewhere."""
    return _parse(expression) if isinstance(expression, str) else literal(expression)


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Node:
    """Python's parser sees only placeholders, so that `lambda` can be a parameter."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"the expression is over {MAX_EXPRESSION_LENGTH} characters. Make parameters of its parts."
        )
    leaves: dict[str, Node] = {}

    def rename(token: re.Match[str]) -> str:
        if token[0] in ("and", "or") and re.search(r"[\w.)\]]\s*$", text[: token.start()]):
            return f" {token[0]} "
        group = token[2] and token[2].strip()
        if group and group[0] == group[-1] and group[0] in "'\"":
            group = group[1:-1]
        key, name = f"_{len(leaves)}", token[1]
        leaves[key] = Node("name", name=name, group=group) if name else literal(token[0].replace("_", ""))
        return f" {key} "

    source = " ".join(_TOKEN.sub(rename, text).split()).replace("^", "**")
    depths = list(itertools.accumulate((x == "(") - (x == ")") for x in source)) or [0]
    if depths[-1] or min(depths) < 0:
        raise InputError(f"{quoted(text)} is not arithmetic, as its brackets do not pair up.")
    try:
        if max(depths) > _DEEPEST:
            raise RecursionError
        if not re.fullmatch(r"(?:[-+*/(),<>=! _0-9]|and|or)+", source):
            raise SyntaxError
        return _converted(ast.parse(source, mode="eval").body, leaves)
    except (RecursionError, MemoryError):  # Python's parser gives the second for the same cause
        raise InputError(
            f"{quoted(text)} has brackets or operations nested too deeply. Remove some, or make parameters "
            "of its parts."
        ) from None
    except SyntaxError:
        raise InputError(f"{quoted(text)} is not arithmetic. {_HOW}") from None
    except InputError as error:
        raise InputError(f"in {quoted(text)}: {error}") from None


def _converted(node: ast.expr, leaves: dict[str, Node]) -> Node:
    negative = False
    while isinstance(node, ast.UnaryOp):
        negative, node = negative != isinstance(node.op, ast.USub), node.operand
    if negative:
        return Node("*", (literal(-1), _converted(node, leaves)))
    if isinstance(node, ast.Name) and node.id in leaves:
        return leaves[node.id]
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        left, right = _converted(node.left, leaves), _converted(node.right, leaves)
        return Node(_OPERATORS[type(node.op)], (left, right))
    if isinstance(node, ast.Compare):
        sides = [_converted(side, leaves) for side in (node.left, *node.comparators)]
        return folded("*", map(_compared, node.ops, sides, sides[1:]))
    if isinstance(node, ast.BoolOp):
        conditions = [_condition(part, leaves) for part in node.values]
        return folded("min" if isinstance(node.op, ast.And) else "max", conditions)
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
        return _called(_converted(node.func, leaves), node.args, leaves)
    raise SyntaxError


def _compared(operator: ast.cmpop, left: Node, right: Node) -> Node:
    if isinstance(operator, ast.Eq | ast.NotEq):
        equal = Node("==", (left, right))
        return equal if isinstance(operator, ast.Eq) else Node("-", (literal(1), equal))
    if left.kind == "-" and right == literal(0):  # the ODE smooths a threshold by the size of its two sides
        left, right = left.arguments
    elif right.kind == "-" and left == literal(0):
        right, left = right.arguments
    sides = (left, right) if isinstance(operator, ast.Lt | ast.LtE) else (right, left)
    return Node("<" if isinstance(operator, ast.Lt | ast.Gt) else "<=", sides)


def _condition(node: ast.expr, leaves: dict[str, Node]) -> Node:
    if not isinstance(node, ast.Compare | ast.BoolOp):
        raise InputError("a condition must compare two things, as in ifelse(t < 30, 0.5, 0.1).")
    return _converted(node, leaves)


def _called(function: Node, arguments: list[ast.expr], leaves: dict[str, Node]) -> Node:
    if function.kind != "name" or function.group is not None:
        raise SyntaxError
    if (name := function.name) not in FUNCTIONS:
        raise InputError(  # with no guess at a misspelling, as sinh is not sin
            f"unknown function {quoted(name)}. The functions are {listed(sorted(FUNCTIONS))}. If you meant a "
            "product, write a *."
        )
    many, wanted = name in ("min", "max"), FUNCTIONS[name]
    if len(arguments) < wanted or (len(arguments) > wanted and not many):
        raise InputError(f"{name} takes {wanted}{' or more' * many} in its brackets, not {len(arguments)}.")
    parts = [(_condition if name == "ifelse" else _converted)(arguments[0], leaves)]
    parts += [_converted(argument, leaves) for argument in arguments[1:]]
    return folded(name, parts) if many else Node(name, tuple(parts))


def nodes_in(tree: Node) -> Iterator[Node]:
    """Yield all of a tree's nodes, from left to right."""
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.arguments)


def names_in(expression: Expression) -> list[str]:
    """Return the names that an expression uses."""
    return list(_names(expression)) if isinstance(expression, str) else []


@functools.lru_cache(maxsize=4096)
def _names(text: str) -> tuple[str, ...]:
    return tuple(node.name for node in nodes_in(_parse(text)) if node.kind == "name")


def is_multiple(expression: Expression, name: str) -> bool:
    """Say whether an expression is a parameter times something that does not depend on it."""
    if names_in(expression).count(name) != 1:
        return False
    node = tree_of(expression)
    while node.kind in ("*", "/"):
        left = any(leaf.name == name for leaf in nodes_in(node.arguments[0]))
        if node.kind == "/" and not left:
            return False
        node = node.arguments[not left]
    return node.kind == "name"


def rewritten(expression: Expression, new: Callable[[Node, str], str]) -> Expression:
    """Return an expression with other text for each name. `new` gets the name's tree and its text."""
    if not isinstance(expression, str):
        return expression

    def replace(token: re.Match[str]) -> str:
        plain = token[1] and token[0] not in ("and", "or") and expression[token.end() :].lstrip()[:1] != "("
        return new(_parse(token[0]), token[0]) if plain else token[0]

    return _TOKEN.sub(replace, expression)
