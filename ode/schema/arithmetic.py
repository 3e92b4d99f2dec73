"""The value of an expression's tree, with NumPy.

Every operation also takes complex numbers, and then decides by their real parts. That gives the theory exact
derivatives, by the complex step.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ode.errors import InputError, quoted
from ode.schema.expressions import Expression, Node, tree_of


def _blend(weight: Any, chosen: Any, other: Any) -> Any:
    """Choose by a condition. One that holds in part, as on a ramp, gives a value in between."""
    between = other + weight * (chosen - other)
    return np.where(weight == 1, chosen, np.where(weight == 0, other, between))


def _either(first: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(first(np.real(a), np.real(b)) | np.isnan(a), a, b)


def _condition(holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(np.real(a), np.real(b)))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": lambda a: np.where(np.real(a) < 0, -a, a),
    "floor": lambda a: np.floor(np.real(a)),
    "mod": lambda a, b: a - b * np.floor(np.real(np.divide(a, b))),
    "min": _either(np.less),
    "max": _either(np.greater),
    "<": _condition(np.less),
    "<=": _condition(np.less_equal),
    "==": _condition(np.equal),
    "ifelse": _blend,
}


def value_of(node: Node, values: Mapping[str, Any], strict: bool = False) -> Any:
    """Return a tree's value. If `strict`, it is NaN wherever a step that counts is not finite."""
    if node.kind == "number":
        value = node.number
    elif node.kind == "name":
        value = values[node.name]
    else:
        parts = [value_of(part, values, strict) for part in node.arguments]
        value = OPERATIONS[node.kind](*parts)
        if node.kind == "^" and strict:  # 1 ^ NaN is 1
            value = value + 0 * parts[0] + 0 * parts[1]
    if not isinstance(value, float) and not np.ndim(value):
        value = float(value)
    if isinstance(value, float):
        return math.nan if strict and math.isinf(value) else value
    return np.where(np.isinf(value), np.nan, value) if strict and node.arguments else value


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Return an expression's value: a number, or an array if any of its parameters is one."""
    if not isinstance(expression, str):
        return expression
    with np.errstate(all="ignore"):
        value = value_of(tree_of(expression), values, strict=True)
    if not (math.isfinite(value) if isinstance(value, float) else np.isfinite(value).all()):
        raise InputError(
            f"{quoted(expression)} is not a finite number. Look for a division by zero, a huge "
            "power, or a root of a negative number."
        )
    return value
