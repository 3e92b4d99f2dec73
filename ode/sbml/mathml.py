"""From libSBML's formulas to our trees, with the model's own functions written out."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ode.errors import InputError, optional_module, quoted
from ode.sbml.algebra import MINUS_ONE, ONE, ZERO
from ode.schema.expressions import Node, folded, literal, named, nodes_in
from ode.schema.formulas import TIME

_MOST_NODES = 5_000
Symbols = Mapping[str, Node]


def _op(kind: str, *arguments: Node) -> Node:
    return Node(kind, arguments)


def _fold(kind: str, *empty: Node) -> Callable[..., Node]:
    return lambda *parts: folded(kind, parts or empty)


def _chain(compare: Callable[[Node, Node], Node]) -> Callable[..., Node]:
    return lambda *sides: folded("min", map(compare, sides, sides[1:]))


def _negated(x: Node) -> Node:
    return _op("*", MINUS_ONE, x)


def _opposite(condition: Node) -> Node:
    """Negate a condition. It stays a comparison where it can, as the ODE can slide along those."""
    if condition.kind in ("<", "<="):
        return _op("<=" if condition.kind == "<" else "<", *reversed(condition.arguments))
    if condition.kind in ("min", "max"):
        return _op("max" if condition.kind == "min" else "min", *map(_opposite, condition.arguments))
    return _op("-", ONE, condition)


def _piecewise(*parts: Node) -> Node:
    """With no `otherwise`, there is no value where no piece holds."""
    value = parts[-1] if len(parts) % 2 else _op("/", ZERO, ZERO)
    for piece, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        value = _op("ifelse", condition, piece, value)
    return value


_FORMS: dict[str, Callable[..., Node]] = {
    "PLUS": _fold("+", ZERO),
    "TIMES": _fold("*", ONE),
    "MINUS": lambda a, b=None: _negated(a) if b is None else _op("-", a, b),
    "DIVIDE": lambda a, b: _op("/", a, b),
    "POWER": lambda a, b: _op("^", a, b),
    "FUNCTION_POWER": lambda a, b: _op("^", a, b),
    "FUNCTION_ROOT": lambda n, x: _op("sqrt", x) if n == literal(2) else _op("^", x, _op("/", ONE, n)),
    "FUNCTION_LN": lambda x: _op("log", x),
    "FUNCTION_LOG": lambda base, x: _op("/", _op("log", x), _op("log", base)),
    "FUNCTION_EXP": lambda x: _op("exp", x),
    "FUNCTION_ABS": lambda x: _op("abs", x),
    "FUNCTION_SIN": lambda x: _op("sin", x),
    "FUNCTION_COS": lambda x: _op("cos", x),
    "FUNCTION_TAN": lambda x: _op("/", _op("sin", x), _op("cos", x)),
    "FUNCTION_TANH": lambda x: _op(
        "-", ONE, _op("/", literal(2), _op("+", _op("exp", _op("*", literal(2), x)), ONE))
    ),
    "FUNCTION_FLOOR": lambda x: _op("floor", x),
    "FUNCTION_CEILING": lambda x: _negated(_op("floor", _negated(x))),
    "FUNCTION_REM": lambda a, b: _op(
        "*", _op("mod", _op("abs", a), _op("abs", b)), _op("ifelse", _op("<", a, ZERO), MINUS_ONE, ONE)
    ),
    "FUNCTION_MIN": _fold("min"),
    "FUNCTION_MAX": _fold("max"),
    "FUNCTION_PIECEWISE": _piecewise,
    "LOGICAL_AND": _fold("min", ONE),
    "LOGICAL_OR": _fold("max", ZERO),
    "LOGICAL_NOT": _opposite,
    "LOGICAL_XOR": lambda a, b: _op("abs", _op("-", a, b)),
    "RELATIONAL_EQ": _chain(lambda a, b: _op("==", a, b)),
    "RELATIONAL_NEQ": lambda a, b: _op("-", ONE, _op("==", a, b)),
    "RELATIONAL_LT": _chain(lambda a, b: _op("<", a, b)),
    "RELATIONAL_LEQ": _chain(lambda a, b: _op("<=", a, b)),
    "RELATIONAL_GT": _chain(lambda a, b: _op("<", b, a)),
    "RELATIONAL_GEQ": _chain(lambda a, b: _op("<=", b, a)),
    "NAME_TIME": lambda: named(TIME),
    "CONSTANT_PI": lambda: literal(math.pi),
    "CONSTANT_E": lambda: literal(math.e),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
}


def ids_in(formula: Any) -> Iterator[str]:
    """Yield every name in one of libSBML's formulas, whether or not it can be converted."""
    waiting = [] if formula is None else [formula]
    while waiting:
        if (node := waiting.pop()).isName():
            yield node.getName()
        waiting += map(node.getChild, range(node.getNumChildren()))


class MathReader:
    """Reads the formulas of one model."""

    def __init__(self, model: Any) -> None:
        self._libsbml = optional_module("libsbml", "sbml")
        self._forms = {getattr(self._libsbml, f"AST_{name}"): form for name, form in _FORMS.items()}
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._steps = 0

    def tree(self, formula: Any, symbols: Symbols) -> Node:
        """Return a formula's tree, given that of each symbol."""
        if formula is None:
            raise InputError("it has no formula.")
        self._steps = 0
        tree = self._tree(formula, symbols)
        for _ in nodes_in(tree):  # an argument counts each time that it is used
            self._step()
        return tree

    def _step(self) -> None:
        self._steps += 1
        if self._steps > _MOST_NODES:
            raise InputError("its formula is too long, once its functions are written out.")

    def _tree(self, formula: Any, symbols: Symbols) -> Node:
        self._step()
        kind, name = formula.getType(), formula.getName() or ""
        if formula.isNumber():
            value = float(formula.getInteger() if formula.isInteger() else formula.getReal())
            if not math.isfinite(value):
                raise InputError(f"its formula holds {value}, which is no finite number.")
            return literal(value)
        if kind == self._libsbml.AST_NAME:
            if name not in symbols:
                raise InputError(
                    f"its formula uses {quoted(name)}, which is no species, parameter or compartment."
                )
            return symbols[name]
        parts = [self._tree(formula.getChild(index), symbols) for index in range(formula.getNumChildren())]
        if kind == self._libsbml.AST_FUNCTION and name in self._functions:
            function = self._functions[name]
            names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
            if function.getBody() is not None and len(names) == len(parts):
                return self._tree(function.getBody(), dict(zip(names, parts, strict=True)))
        elif kind not in self._forms:
            what = "delay" if kind == self._libsbml.AST_FUNCTION_DELAY else name
            raise InputError(f"its formula uses {quoted(what)}, which cannot be converted.")
        try:
            return self._forms[kind](*parts)
        except (TypeError, KeyError):
            name = name or formula.getOperatorName()
            raise InputError(f"{quoted(name)} has the wrong number of arguments.") from None
