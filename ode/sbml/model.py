"""What an SBML model means, in our trees and its own units. All else is refused by name."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ode.errors import InputError, listed, located, quoted, warn
from ode.sbml.mathml import MathReader, ids_in
from ode.schema.arithmetic import value_of
from ode.schema.expressions import Node, literal, named, nodes_in
from ode.schema.formulas import TIME, Links, backwards, reach
from ode.schema.limits import MAX_COMPARTMENTS, MAX_ENVIRONMENT, MAX_FLOWS, MAX_PARAMETERS

_RESERVED = (TIME, "population", "day", "replicate", "and", "or")
Evaluate = Callable[[Node], Any]


class Reaction(NamedTuple):
    """A law, in amounts for each unit of time, and what one event of it adds to each species."""

    name: str
    law: Node
    change: dict[str, float]
    reversible: bool = False


def names_of(tree: Node) -> set[str]:
    """Return the names in a tree."""
    return {node.name for node in nodes_in(tree) if node.kind == "name"}


def uses_of(formulas: Mapping[str, Node]) -> Links:
    """Link each formula's name to the names in it."""
    return [(name, used) for name, tree in formulas.items() for used in names_of(tree)]


def evaluator(formulas: Mapping[str, Node], known: Mapping[str, Any]) -> Evaluate:
    """Return what gives a tree's value, shaped like the known time. The formulas may use each other."""
    values, sorter = dict(known), graphlib.TopologicalSorter({x: names_of(formulas[x]) for x in formulas})
    try:
        with np.errstate(all="ignore"):
            for name in (name for name in sorter.static_order() if name not in known):
                values[name] = value_of(formulas[name], values)
    except graphlib.CycleError as error:
        raise InputError(f"{listed(error.args[1][1:])} are defined by each other, in a circle.") from None

    @np.errstate(all="ignore")
    def evaluate(tree: Node) -> Any:
        return np.broadcast_to(value_of(tree, values), np.shape(known[TIME]))

    return evaluate


class Names(set[str]):
    """The names that are taken."""

    def new(self, wanted: str) -> str:
        """Return a name that nothing else has."""
        while wanted in self or wanted in _RESERVED:
            wanted += "_"
        self.add(wanted)
        return wanted


class Model:
    """An SBML model.

    Attributes:
        start: The amounts of the species, and the parameters, that reactions or rate rules change.
        species: Those of them that are species.
        formulas: Every other symbol's value. It is live if an assignment rule makes it so.
        reactions: Those that change something.
        laws: The reactions' names, which are among those formulas.
        rate_rules: The change in an amount or a value, for each unit of time.
        name_of: By SBML's id, our name for it. They differ only if the id is a reserved word.
        symbols: By SBML's id, what it stands for in a formula.
        live: The names that change in a run, other than by events.
        outputs: The ids on which nothing in `start` depends.
    """

    def __init__(self, sbml: Any) -> None:
        self.sbml, self._reader = sbml, MathReader(sbml)
        self._refuse_the_unknown()
        rules = {rule.getVariable(): rule for rule in sbml.getListOfRules()}
        parts = [*sbml.getListOfCompartments(), *sbml.getListOfSpecies(), *sbml.getListOfParameters()]
        self.names = Names(part.getId() for part in (*parts, *sbml.getListOfReactions()))
        if len(self.names) < len(parts) + sbml.getNumReactions() or len(rules) < sbml.getNumRules():
            raise InputError("it is not valid SBML: an id is used twice, or has two rules.")
        self.name_of = {x: self.names.new(x) if x in _RESERVED else x for x in sorted(self.names)}
        changes = {reaction.getId(): self._change(reaction, rules) for reaction in sbml.getListOfReactions()}
        changing = {x for x, rule in rules.items() if rule.isRate()}.union(*changes.values())
        assignments = {each.getSymbol(): each for each in sbml.getListOfInitialAssignments()}
        for name in sorted({*rules, *assignments} - {part.getId() for part in parts}):
            raise InputError(f"it assigns to {quoted(name)}, which is no species, parameter or compartment.")
        self.outputs = self.name_of.keys() - reach(changing, self._uses(changes))
        self._set_symbols(changing, {*rules, *assignments})
        self.formulas: dict[str, Node] = {}
        self.rate_rules: dict[str, Node] = {}
        first: dict[str, Node] = {}  # what holds only at the start
        for part in parts:
            with located(f"{part.getElementName()} {quoted(part.getId())}"):
                self._add_part(part, rules.get(part.getId()), assignments.get(part.getId()), first)
        self.laws = {self.name_of[reaction] for reaction in changes}
        self.reactions = [self._reaction(x, changes[x.getId()]) for x in sbml.getListOfReactions()]
        self.species = [self.name_of[x.getId()] for x in sbml.getListOfSpecies() if x.getId() in changing]
        self._set_start(first, [self.name_of[x.getId()] for x in parts if x.getId() in changing])
        self.live = self.following({TIME, *self.start})
        self._keep_what_acts()

    def tree(self, part: Any) -> Node:
        """Return the formula of a rule, an assignment, a trigger or a delay."""
        return self._reader.tree(part.getMath(), self.symbols)

    def following(self, names: Iterable[str]) -> set[str]:
        """Return these names, and the formulas that depend on them."""
        return reach(names, backwards(uses_of(self.formulas)))

    def _uses(self, changes: dict[str, dict[str, float]]) -> Links:
        """Link each id to those that its value depends on, before any formula is converted."""
        sbml = self.sbml
        sources = [(x.getVariable(), x) for x in sbml.getListOfRules()]
        sources += [(x.getSymbol(), x) for x in sbml.getListOfInitialAssignments()]
        sources += [(x.getId(), x.getKineticLaw()) for x in sbml.getListOfReactions()]
        for event in sbml.getListOfEvents():
            for each in event.getListOfEventAssignments():
                sources += [(each.getVariable(), x) for x in (each, event.getTrigger(), event.getDelay())]
        return [
            *((name, used) for name, x in sources if x is not None for used in ids_in(x.getMath())),
            *((species, reaction) for reaction, change in changes.items() for species in change),
            *((x.getId(), x.getCompartment()) for x in sbml.getListOfSpecies()),
        ]

    def _refuse_the_unknown(self) -> None:
        sbml = self.sbml
        for count, limit, what in (
            (sbml.getNumSpecies(), 2 * (MAX_COMPARTMENTS + MAX_ENVIRONMENT), "species"),
            (sbml.getNumReactions(), MAX_FLOWS, "reactions"),
            (sbml.getNumParameters() + sbml.getNumCompartments(), MAX_PARAMETERS, "parameters"),
            (sbml.getNumEvents(), MAX_FLOWS, "events"),
        ):
            if count > limit:
                raise InputError(f"its {count:,} {what} are over the limit of {limit:,}.")
        if any(rule.isAlgebraic() for rule in sbml.getListOfRules()):
            raise InputError("it has an algebraic rule, which cannot be converted.")
        for part in (sbml, *sbml.getListOfSpecies()):
            if part.isSetConversionFactor():
                name = quoted(part.getId())
                raise InputError(f"{name} has a conversion factor, which cannot be converted.")
        if sbml.getNumConstraints():
            warn("unchecked-constraints", "its constraints are not checked in a run. They change no curve.")

    def _change(self, reaction: Any, rules: Mapping[str, Any]) -> dict[str, float]:
        change: dict[str, float] = defaultdict(float)
        with located(f"reaction {quoted(reaction.getId())}"):
            if reaction.isSetFast() and reaction.getFast():
                raise InputError("it is marked as fast, which cannot be converted.")
            for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
                for part in side:
                    if (species := self.sbml.getSpecies(name := part.getSpecies())) is None:
                        raise InputError(f"{quoted(name)} is no species.")
                    if part.isSetStoichiometryMath() or not math.isfinite(part.getStoichiometry()):
                        raise InputError(f"its stoichiometry of {quoted(name)} is no plain number.")
                    if not species.getBoundaryCondition():
                        if species.getConstant() or name in rules:
                            raise InputError(f"it changes {quoted(name)}, which is constant or has a rule.")
                        change[name] += sign * part.getStoichiometry() / part.getDenominator()
        return {name: amount for name, amount in change.items() if amount}

    def _set_symbols(self, changing: set[str], assigned: set[str]) -> None:
        """A species in a formula is its concentration, unless it says otherwise. Ours hold amounts."""
        self.symbols = {name: named(own) for name, own in self.name_of.items()}
        self._sizes: dict[str, Node] = {}
        for compartment in self.sbml.getListOfCompartments():
            if compartment.getId() not in assigned and compartment.getSize() == 1:
                self.symbols[compartment.getId()] = literal(1)
        for species in self.sbml.getListOfSpecies():
            if (home := self.sbml.getCompartment(species.getCompartment())) is None:
                raise InputError(f"species {quoted(species.getId())} is in no compartment.")
            amounts = species.getHasOnlySubstanceUnits() or home.getSpatialDimensionsAsDouble() == 0
            size = self._sizes[species.getId()] = literal(1) if amounts else self.symbols[home.getId()]
            if species.getId() in changing and size != literal(1):
                self.symbols[species.getId()] = Node("/", (self.symbols[species.getId()], size))

    def _add_part(self, part: Any, rule: Any, assignment: Any, first: dict[str, Node]) -> None:
        name, kind = self.name_of[part.getId()], part.getElementName()
        if rule is not None and rule.isAssignment():
            try:
                self.formulas[name] = self.tree(rule)
            except InputError as error:
                if part.getId() not in self.outputs:
                    raise
                self.formulas[name] = literal(math.nan)
                warn("unused-output", f"{quoted(name)} is left out, as no species depends on it, and {error}")
            return
        size = self._sizes.get(part.getId(), literal(1))
        if assignment is not None:
            value = self.tree(assignment)
        elif kind == "compartment":
            value = literal(part.getSize() if part.isSetSize() else math.nan)
        elif kind == "parameter":
            value = literal(part.getValue() if part.isSetValue() else math.nan)
        elif part.isSetInitialAmount():
            value = Node("/", (literal(part.getInitialAmount()), size))
        else:
            amount = literal(part.getInitialConcentration() if part.isSetInitialConcentration() else math.nan)
            value = Node("/", (Node("*", (amount, self.symbols[part.getCompartment()])), size))
        if self.symbols[part.getId()].kind != "number":
            first[name] = Node("*", (value, size)) if self.symbols[part.getId()].kind == "/" else value
        if rule is not None:
            self.rate_rules[name] = Node("*", (self.tree(rule), size))

    def _reaction(self, reaction: Any, change: dict[str, float]) -> Reaction:
        name, law, symbols = self.name_of[reaction.getId()], reaction.getKineticLaw(), dict(self.symbols)
        with located(f"reaction {quoted(name)}"):
            if law is None:
                raise InputError("it has no kinetic law.")
            for local in map(law.getParameter, range(law.getNumParameters())):
                symbols[local.getId()] = named(own := self.names.new(f"{name}_{local.getId()}"))
                self.formulas[own] = literal(local.getValue() if local.isSetValue() else math.nan)
            self.formulas[name] = self._reader.tree(law.getMath(), symbols)  # its id stands for its law
        amounts = {self.name_of[x]: amount for x, amount in change.items()}
        return Reaction(name, self.formulas[name], amounts, reaction.getReversible())

    def _set_start(self, first: dict[str, Node], changing: list[str]) -> None:
        """An initial assignment stays a formula only if nothing in it can change."""
        value = evaluator(self.formulas | first, {TIME: 0.0})
        self.start = {name: float(value(named(name))) for name in changing}
        events = (x for event in self.sbml.getListOfEvents() for x in event.getListOfEventAssignments())
        varying = self.following({TIME, *changing, *(self.name_of.get(x.getVariable(), "") for x in events)})
        for part in self.sbml.getListOfCompartments():
            if (name := self.name_of[part.getId()]) in varying or value(self.symbols[part.getId()]) == 0:
                raise InputError(f"the size of {quoted(name)} changes or is 0, which cannot be converted.")
        for name, tree in first.items():
            if name not in self.start:
                kept = names_of(tree) and not names_of(tree) & varying
                self.formulas[name] = tree if kept else literal(value(tree))

    def _keep_what_acts(self) -> None:
        """Drop the reactions that change nothing. Whatever the others use must have a value."""
        self.reactions = [reaction for reaction in self.reactions if reaction.change]
        laws = [*(reaction.law for reaction in self.reactions), *self.rate_rules.values()]
        used = reach(set(self.start).union(*map(names_of, laws)), uses_of(self.formulas))
        for name, tree in (self.formulas | {x: literal(value) for x, value in self.start.items()}).items():
            if name in used and tree.kind == "number" and not math.isfinite(tree.number):
                raise InputError(f"{quoted(name)} has no value at the start.")
