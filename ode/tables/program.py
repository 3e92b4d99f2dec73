"""The live rates and the environment's changes, as one list of operations that any engine can walk.

A rate is a plain factor times a live one. The plain factor goes into `Rates.rate`, like any other rate, and
the live factor is an output of the program. The other outputs are the environment's changes.

Each operation leaves its value in a register, which has its number. All that is not live is worked out ahead,
by cell, and is read as a constant. So a new scenario is new data for the same compiled code.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ode.arrays import Bools
from ode.errors import InputError, located, quoted
from ode.schema.data import ScenarioData
from ode.schema.expressions import COMPARISONS, Node, literal, names_in, nodes_in, tree_of
from ode.schema.formulas import TIME, live_names, state_names, title
from ode.schema.limits import MAX_OPERATIONS
from ode.tables.graph import Graph
from ode.tables.schedule import circular

JUMPS = (*COMPARISONS, "floor", "mod")
EVERY_GROUP = -1
_OVER = ("/", [False, True])  # a sum over a number
_MOST_FACTORS = 30  # past this, a parameter is not opened in search of plain factors


class Operation(NamedTuple):
    """One step. Its arguments are registers, except for these kinds.

    constant        its number
    time            none
    read, total     the first state, the end of the states, and a group; in one place, or in all
    """

    kind: str
    arguments: tuple[int, ...] = ()


class Inputs(NamedTuple):
    """What a register's value depends on."""

    states: frozenset[int] = frozenset()
    constants: frozenset[int] = frozenset()
    time: bool = False
    jumps: bool = False  # whether it can jump as the counts or the environment change


class Program:
    """A scenario's live arithmetic.

    Attributes:
        operations: In order.
        inputs: By register.
        constants: The trees that give them, which use only plain parameters.
        outputs: Their registers: the live factors, then the environment's changes.
        rates: The number of those that are live factors.
        output_of: By flow, its output or -1.
        formulas: By output, its name and formula as messages give them.
        plain_factor: By live flow, the tree of its plain factor, which may be negative.
        reads: By output and state, whether it depends on that directly.
    """

    def __init__(self, scenario: ScenarioData, graph: Graph, stacks: dict[str, list[Node]]) -> None:
        self._scenario, self._graph, self._stacks = scenario, graph, stacks
        self._live, self._states = live_names(scenario), state_names(scenario)
        self.operations: list[Operation] = []
        self.inputs: list[Inputs] = []
        self.constants: list[Node] = []
        self.outputs: list[int] = []
        self.formulas: list[str] = []
        self.output_of = np.full(len(scenario.transfers), -1)
        self.plain_factor: dict[int, Node] = {}
        self._registers: dict[object, int] = {}
        self._open: list[str] = []  # the parameters that are being worked out, innermost last
        try:
            self._add_outputs()
        except RecursionError:
            raise InputError("its parameters are nested too deeply. Write some of them out.") from None
        self.reads = np.zeros((len(self.outputs), graph.states), bool)
        for output, register in enumerate(self.outputs):
            self.reads[output, list(self.inputs[register].states)] = True

    @property
    def timed(self) -> bool:
        """Whether anything depends on `t`."""
        return any(self.inputs[register].time for register in self.outputs)

    @property
    def continuous(self) -> bool:
        """Whether anything changes while nobody moves: a rate that follows `t`, or the environment."""
        return self.timed or bool(self._scenario.environment)

    @property
    def always_matter(self) -> Bools:
        """By output, whether a bad value is a fault even if nobody faces it.

        A rate that reads the counts may have no value where there is nobody, as `I / N` has none.
        """
        return np.asarray((np.arange(len(self.outputs)) >= self.rates) | ~self.reads.any(axis=1))

    def inputs_of(self, flow: int) -> Inputs:
        """Return what a flow's live factor depends on."""
        return self.inputs[self.outputs[self.output_of[flow]]] if self.output_of[flow] >= 0 else Inputs()

    def _add_outputs(self) -> None:
        for flow, transfer in enumerate(self._scenario.transfers):
            if transfer.rate is not None and self._live.intersection(names_in(transfer.rate)):
                with located(title(transfer)):
                    self.output_of[flow] = len(self.outputs)
                    self.outputs.append(self._live_factor(flow, tree_of(transfer.rate)))
                self.formulas.append(f"{title(transfer)}: its rate {quoted(transfer.rate)}")
        self.rates = len(self.outputs)
        for name, variable in self._scenario.environment.items():
            with located(f"environment {quoted(name)}"):
                self.outputs.append(self._register(tree_of(variable.change)))
            self.formulas.append(f"environment {quoted(name)}: its change {quoted(variable.change)}")

    def _live_factor(self, flow: int, rate: Node) -> int:
        """Set a rate's plain factor, and return the register of the rest, which takes that factor's sign."""
        self._opened = 0
        factors = list(self._factors(rate, "*"))
        plain = functools.reduce(
            lambda product, factor: Node(factor[0], (product, factor[1])),
            (factor for factor in factors if not self._is_live(factor[1])),
            literal(1),
        )
        self.plain_factor[flow] = plain
        product = self._register(Node("ifelse", (Node("<", (plain, literal(0))), literal(-1), literal(1))))
        for kind, node in factors:
            if self._is_live(node):
                product = self._add(Operation(kind, (product, self._register(node))))
        return product

    def _factors(self, node: Node, kind: str) -> Iterator[tuple[str, Node]]:
        """Yield a product's factors, each with whether it multiplies or divides."""
        stack = self._stacks.get(node.name, ())
        if len(stack) == 1 and self._opened < _MOST_FACTORS and stack[0].kind in ("*", "/"):
            self._opened += 1
            node = stack[0]
        if node.kind in ("*", "/") and kind == "*" and self._is_live(node):
            yield from self._factors(node.arguments[0], "*")
            yield from self._factors(node.arguments[1], node.kind)
        else:
            yield kind, node

    def _is_live(self, tree: Node) -> bool:
        return any(node.name in self._live for node in nodes_in(tree))

    def _register(self, node: Node, below: tuple[str, int] | None = None) -> int:
        """Return the register of a tree's value. In an override, `below` is the parameter's own name."""
        if not self._is_live(node):
            if node not in self._registers:
                self.constants.append(node)
                self._registers[node] = self._add(Operation("constant", (len(self.constants) - 1,)))
            return self._registers[node]
        if node.kind == "total":
            return self._total(node.arguments[0])
        if node.kind != "name":
            return self._add(Operation(node.kind, tuple([self._register(x, below) for x in node.arguments])))
        if node.name in self._stacks:
            return below[1] if below and below[0] == node.name else self._parameter(node.name)
        return self._read("read", node) if node.name in self._states else self._add(Operation("time"))

    def _parameter(self, name: str) -> int:
        if name not in self._registers:
            if name in self._open:
                raise circular([*self._open[self._open.index(name) :], name])
            self._open.append(name)
            register = self._register(self._stacks[name][0])
            for override in self._stacks[name][1:]:
                register = self._register(override, (name, register))
            self._registers[self._open.pop()] = register
        return self._registers[name]

    def _total(self, node: Node) -> int:
        """The total of a sum is the sum of the totals."""
        if (key := ("total", node)) in self._registers:
            return self._registers[key]
        numbers = [part.kind == "number" for part in node.arguments]
        if node.name in self._states:
            register = self._read("total", node)
        elif len(self._stacks.get(node.name, ())) == 1:
            self._parameter(node.name)  # which finds any circle
            register = self._total(self._stacks[node.name][0])
        elif (node.kind, sum(numbers)) in (("+", 0), ("-", 0), ("*", 1)) or (node.kind, numbers) == _OVER:
            parts = (self._register(x) if x.kind == "number" else self._total(x) for x in node.arguments)
            register = self._add(Operation(node.kind, tuple(parts)))
        else:
            raise InputError(
                f"total() adds up compartments or the environment over the places, as in total(S + I). Take "
                f"parameters, functions and {TIME} out of its brackets."
            )
        self._registers[key] = register
        return register

    def _read(self, kind: str, node: Node) -> int:
        states, groups = np.flatnonzero(self._graph.within([node.name])).tolist(), self._scenario.groups
        group = groups.names.index(node.group) if groups and node.group is not None else EVERY_GROUP
        group = 0 if node.name in self._scenario.environment else group
        kind = kind if self._scenario.places else "read"
        return self._add(Operation(kind, (states[0], states[-1] + 1, group)))

    def _add(self, operation: Operation) -> int:
        if operation not in self._registers:
            if len(self.operations) >= MAX_OPERATIONS:
                raise InputError(f"the rates take more operations than the limit of {MAX_OPERATIONS:,}.")
            self._registers[operation] = len(self.operations)
            self.operations.append(operation)
            self.inputs.append(self._inputs(*operation))
        return self._registers[operation]

    def _inputs(self, kind: str, arguments: tuple[int, ...]) -> Inputs:
        if kind in ("constant", "time"):
            return Inputs(constants=frozenset(arguments), time=kind == "time")
        if kind in ("read", "total"):
            return Inputs(states=frozenset(range(*arguments[:2])))
        states, constants, time, jumps = zip(*(self.inputs[register] for register in arguments), strict=True)
        can_jump = any(jumps) or (kind in JUMPS and any(states))
        return Inputs(frozenset().union(*states), frozenset().union(*constants), any(time), can_jump)
