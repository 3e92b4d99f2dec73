"""From an SBML file to a scenario, which is checked against the file's own equations before it is given."""

import math
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, listed, located, quietly, quoted, warn, whole_number
from ode.mean_field.solver import daily_totals
from ode.sbml.algebra import ONE, Algebra, times
from ode.sbml.checking import TOLERANCE, last_sound_day, longest_path
from ode.sbml.document import open_document
from ode.sbml.events import changes_of
from ode.sbml.flows import Draft, Drafter
from ode.sbml.model import Evaluate, Model, Names, evaluator, names_of, uses_of
from ode.sbml.reactions import one_way, people_and_environment
from ode.sbml.writing import Writer
from ode.scenario.scenario import Scenario
from ode.schema.expressions import Expression, Node, literal, named
from ode.schema.fields import whole
from ode.schema.formulas import TIME, reach
from ode.schema.limits import MAX_DAYS, MAX_POPULATION

_FEW_PEOPLE = 20
_SECONDS_A_DAY = 86_400


def import_sbml(
    file: str | PathLike[str],
    *,
    population: float | None = None,
    time_unit: float | None = None,
    days: int | None = None,
) -> Scenario:
    """Convert an SBML model. What has no counterpart in a scenario is refused by name.

    Args:
        file: The model.
        population: For a model in shares: the people that an amount of 1 stands for.
        time_unit: The days in one unit of the model's time; 1 by default, whatever the file declares.
        days: The length of the run. By default a year, or 200 units if that is longer.
    """
    if population is not None:
        with located("population"):
            population = whole(1, MAX_POPULATION)(population)
    if time_unit is not None and not 1e-9 <= time_unit <= MAX_DAYS:
        raise InputError(f"the time unit must be from 1e-9 to {MAX_DAYS:,} days, not {time_unit}.")
    with located(str(file)):
        document = open_document(Path(file))
        sbml = document.getModel()
        if time_unit is None:
            _check_time_unit(sbml)
        try:
            conversion = _Conversion(sbml, int(population or 1), time_unit or 1.0)
            last = max([365, 200 * (time_unit or 1), *(day + 1 for day in conversion.changes)])
            days = min(math.ceil(last), MAX_DAYS) if days is None else whole_number("days", days, 1, MAX_DAYS)
            keys = conversion.checked_keys(days) | {"description": f"Imported from {Path(file).name}."}
            return Scenario(**keys, name=_name(sbml) or Path(file).stem, labels=conversion.labels)
        except RecursionError:
            raise InputError(
                "a formula is too long or too deeply nested, or a function calls itself."
            ) from None


def _name(part: Any) -> str:
    return "".join(filter(str.isprintable, " ".join((part.getName() or part.getId()).split())))[:200].strip()


def _check_time_unit(sbml: Any) -> None:
    declared = sbml.getTimeUnits() if sbml.getLevel() > 2 else "time"
    seconds = 1.0 if declared == "second" else None
    if (definition := sbml.getUnitDefinition(declared)) is not None and definition.getNumUnits() == 1:
        unit = definition.getUnit(0)
        seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 99) if unit.isSecond() else None
    if seconds and not math.isclose(seconds, _SECONDS_A_DAY, rel_tol=1e-6):
        days = f"{seconds / _SECONDS_A_DAY:.6g}"
        warn(
            "declared-time-unit",
            f"it declares a time unit of {days} days. Such units are often wrong, so one unit is taken for a "
            f"day. If it is right, add --time-unit {days} (in Python, time_unit).",
        )


def _labels(model: Model) -> dict[str, str]:
    species = (x for x in model.sbml.getListOfSpecies() if x.isSetName())
    words = {model.name_of[x.getId()]: _name(x).removesuffix(f" ({x.getId()})") for x in species}
    return {name: words[name] for name in model.start if words.get(name, "") not in ("", name)}


class _Conversion:
    """One model on its way to people and days."""

    def __init__(self, sbml: Any, scale: int, time_unit: float) -> None:
        self._model = model = Model(sbml)
        self._scale, self._time_unit, self.labels = float(scale), time_unit, _labels(model)
        self.changes = {time * time_unit: values for time, values in changes_of(model).items()}
        self._reactions, self._environment = people_and_environment(model)
        self._people = [name for name in model.start if name not in self._environment]
        self._scaled = {*self._people, *model.species}
        self._people_a_unit = named(model.names.new("scale")) if scale != 1 else ONE
        self._days_a_unit = named(model.names.new("time_unit")) if time_unit != 1 else ONE
        self._formulas = {self._days_a_unit.name: literal(time_unit)} if time_unit != 1 else {}
        units = math.fsum(model.start[name] for name in self._people)
        if scale != 1:  # it follows the population, which is whole
            if (people := round(units * scale)) < 1:
                raise InputError("its species add up to nobody, so they are no shares. Give no population.")
            self._scale = people / units
            size = times(named("population"), over=literal(f"{units:.15g}"))
            self._formulas[self._people_a_unit.name] = size
        self._population = units * self._scale
        self._formulas |= {name: self._converted(tree) for name, tree in model.formulas.items()}
        self._algebra = Algebra(self._formulas, model.live, self._people)
        self._start = {name: value * self._unit(name) for name, value in model.start.items()}
        for name in (name for name in self._people if self._start[name] < 0):
            raise InputError(f"{quoted(name)} starts below zero, so it cannot be people.")

    def _unit(self, name: str) -> float:
        return self._scale if name in self._scaled else 1

    def _converted(self, tree: Node) -> Node:
        """Return a tree that reads people and days."""
        if tree.name in self._scaled or tree.name == TIME:
            return times(tree, over=self._days_a_unit if tree.name == TIME else self._people_a_unit)
        return tree._replace(arguments=tuple(map(self._converted, tree.arguments)))

    def _a_day(self, law: Node, in_people: bool = True) -> Node:
        return times(self._converted(law), self._people_a_unit if in_people else ONE, over=self._days_a_unit)

    def checked_keys(self, days: int) -> dict[str, Any]:
        """Return the scenario's keys. Which laws need a flow each way is seen along a first draft's path."""
        with quietly():
            try:
                draft = Scenario(**self._keys(self._along())[0], days=days)
                totals = daily_totals(draft, tolerance=TOLERANCE)
                path, failure = pd.DataFrame(totals, columns=draft.variables), ""
            except InputError:  # a law may have turned negative, so each gets a flow each way
                path, failure = longest_path(Scenario(**self._keys(None)[0], days=days))
            keys, divided = self._keys(self._along(path))
            days, cause = last_sound_day(Scenario(**keys, days=days), path, failure, self._file_terms)
        if days < 1:
            raise InputError(f"it cannot be converted: {cause}")
        if cause:
            text = f"the run ends on day {days}, as the model cannot be followed much further: {cause}"
            warn("run-cut-short", text)
        if divided:
            text = "do not vanish as their sources empty. Here they stop once nobody is left."
            warn("law-without-source", f"the laws of {listed(divided)} {text}")
        self._check_total([self._start[name] for name in self._people])
        return keys | {"days": days}

    def _check_total(self, amounts: list[float]) -> None:
        if 0 < (people := sum(amounts)) < _FEW_PEOPLE and any(amount % 1 for amount in amounts):
            warn(
                "perhaps-shares",
                f"its species add up to {people:.4g}, which is too few for agents. If they are shares, "
                "add --population PEOPLE (in Python, population).",
            )
        elif self._scale > 1 and abs((units := people / self._scale) - 1) > 0.01:
            text = f"its species add up to {units:.4g}, not 1, so there are {people:,.0f} people."
            warn("shares-not-one", text)

    def _along(self, path: pd.DataFrame | None = None) -> Evaluate:
        """Return what gives a tree's value on each day of a path, or at the start; 0 where it has none."""
        path = pd.DataFrame([self._start]) if path is None else path
        days = np.arange(len(path)) + 1e-9
        value = self._evaluator(self._formulas, {x: path[x].to_numpy() for x in self._start}, days, days)
        return lambda tree: np.nan_to_num(value(tree))

    def _evaluator(self, formulas: dict[str, Node], state: dict[str, Any], days: Any, time: Any) -> Evaluate:
        """Return what gives a tree's value on some days, with the changes that were made by then."""
        formulas = dict(formulas)
        for day, changed in self.changes.items():
            since = Node("<=", (literal(day), named(" day")))
            formulas |= {x: Node("ifelse", (since, tree, formulas[x])) for x, tree in changed.items()}
        return evaluator(formulas, {TIME: time, " day": days, "population": self._population, **state})

    def _file_terms(self, states: dict[str, Any], days: Any) -> Iterator[tuple[str, Floats]]:
        """Yield each variable, with the terms of its change in the file. All is in people and days."""
        model, days, algebra = self._model, days + 1e-9, Algebra({}, self._model.live, ())
        amounts = {name: state / self._unit(name) for name, state in states.items()}
        value = self._evaluator(model.formulas, amounts, days, days / self._time_unit)
        for name in states:
            laws = [times(literal(x.change[name]), x.law) for x in model.reactions if name in x.change]
            laws += algebra.terms(model.rate_rules[name]) if name in model.rate_rules else []
            yield name, np.array([value(law) for law in laws]) * self._unit(name) / self._time_unit

    def _drafter(self, along: Evaluate | None, names: Names) -> Drafter:
        """Draft a flow for each way in which a reaction goes `along` a path, or else for both ways."""
        laws = []
        for reaction in self._reactions:
            ends = [next((x for x, n in reaction.change.items() if n == sign), None) for sign in (-1, 1)]
            for law, back in one_way(self._a_day(reaction.law), reaction.reversible, self._algebra, along):
                name = names.new(f"{reaction.name}_back") if back else reaction.name
                laws.append(Draft(name, ends[back], ends[not back], law))
        return Drafter(self._algebra, laws, along or self._along(), names)

    def _keys(self, along: Evaluate | None) -> tuple[dict[str, Any], list[str]]:
        """Return the scenario's keys, and the flows whose law had to be divided by their source."""
        drafter = self._drafter(along, names := Names(self._model.names))
        order, writer, start = drafter.ordered(self._people), Writer(names.new), self._start
        people = math.fsum(start[name] for name in self._people)
        is_whole = abs(people - round(people)) <= 1e-12 * people  # so the first compartment can take the rest
        flows, mixing = drafter.with_mixing(order, is_whole)
        keys: dict[str, Any] = {"population": round(people), "compartments": order}
        keys |= {"mixing": mixing} if mixing != order else {}
        keys["initial"] = {x: self._first(x, writer) for x in order[is_whole:] if start[x] or x == order[0]}
        keys["flows"] = [_flow_keys(flow, writer) for flow in flows]
        laws = {name: self._a_day(law, name in self._scaled) for name, law in self._environment.items()}
        keys["environment"] = {
            x: {"initial": self._first(x, writer), "change": writer.expression(law)}
            for x, law in laws.items()
        }
        keys["changes"] = [{"day": day, "set": writer.table(values)} for day, values in self.changes.items()]
        keys["parameters"] = writer.table(self._kept([*laws.values(), *(flow.rate for flow in flows)]))
        keys["parameters"] |= writer.parts
        return keys, [flow.name for flow in flows if flow.divided]

    def _first(self, name: str, writer: Writer) -> Expression:
        if name in self._scaled and self._start[name] and self._people_a_unit != ONE:
            return writer.expression(times(literal(self._model.start[name]), self._people_a_unit))
        return self._start[name]

    def _kept(self, trees: list[Node]) -> dict[str, Node]:
        """Return the parameters. Reactions' names, and whatever has no value, are kept only if used."""
        value = evaluator(self._formulas, {TIME: 0.0, "population": self._population, **self._start})
        plain = {name: tree for name, tree in self._formulas.items() if not self._algebra.is_live(tree)}
        valueless = self._model.following(x for x, tree in plain.items() if not math.isfinite(value(tree)))
        for changed in self.changes.values():
            trees = [*trees, *changed.values(), *map(named, changed)]
        wanted = (self._formulas.keys() - valueless - self._model.laws).union(*map(names_of, trees))
        used = reach(wanted, uses_of(self._formulas))
        return {name: tree for name, tree in self._formulas.items() if name in used}


def _flow_keys(flow: Draft, writer: Writer) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": flow.name, "from": flow.source, "to": flow.target, "per": flow.per}
    keys["contact"] = writer.table(flow.contact or {})
    return {key: value for key, value in keys.items() if value} | {"rate": writer.expression(flow.rate)}
