"""From an SBML file to a scenario, which is checked against the file's own equations before it is given."""

import math
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, listed, located, quietly, quoted, warn, whole_number
from ode.mean_field.equations import Field
from ode.mean_field.solver import daily_totals, mean_field
from ode.sbml.algebra import ONE, Algebra, times
from ode.sbml.document import open_document
from ode.sbml.events import changes_of
from ode.sbml.flows import Draft, Drafter
from ode.sbml.model import Model, Names, names_of, values_of
from ode.sbml.reactions import one_way, people_and_environment
from ode.sbml.writing import Writer
from ode.scenario.scenario import Scenario, tables_of
from ode.schema.arithmetic import value_of
from ode.schema.expressions import Expression, Node, literal, named
from ode.schema.fields import whole
from ode.schema.formulas import TIME
from ode.schema.limits import MAX_DAYS, MAX_POPULATION
from ode.schema.links import reach
from ode.tables.course import Course

_FEW_PEOPLE = 20
_DAYS_CHECKED = 100
_TOLERANCE = 1e-8
_SECONDS_A_DAY = 86_400
_BESIDE = 1e-4  # how far to each side of a threshold a law is looked at, as a share of an amount
Along = Callable[[Node], Any]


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
            about = {
                "name": _name(sbml) or Path(file).stem,
                "description": f"Imported from {Path(file).name}.",
            }
            days = min(math.ceil(last), MAX_DAYS) if days is None else whole_number("days", days, 1, MAX_DAYS)
            return conversion.scenario(about, days)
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
        warn(
            f"it declares a time unit of {seconds / _SECONDS_A_DAY:.6g} days. Such units are often "
            "wrong, so one unit is taken for a day. If it is right, add --time-unit "
            f"{seconds / _SECONDS_A_DAY:.6g} (in Python, time_unit)."
        )


class _Conversion:
    """One model on its way to people and days."""

    def __init__(self, sbml: Any, scale: int, time_unit: float) -> None:
        self._model = model = Model(sbml)
        self._scale, self._time_unit = float(scale), time_unit
        self.changes = {time * time_unit: values for time, values in changes_of(sbml, model).items()}
        self._reactions, self._environment = people_and_environment(model)
        self._people = [name for name in model.start if name not in self._environment]
        species = (x for x in sbml.getListOfSpecies() if x.isSetName())
        words = {model.name_of[x.getId()]: _name(x).removesuffix(f" ({x.getId()})") for x in species}
        self._labels = {name: words[name] for name in model.start if words.get(name, "") not in ("", name)}
        self._scaled = {*self._people, *model.species}
        self._people_a_unit = named(model.names.new("scale")) if scale != 1 else ONE
        self._days_a_unit = named(model.names.new("time_unit")) if time_unit != 1 else ONE
        self._formulas = {self._days_a_unit.name: literal(time_unit)} if time_unit != 1 else {}
        self._units = math.fsum(model.start[name] for name in self._people)
        if scale != 1:  # it follows the population, which is whole
            if (people := round(self._units * scale)) < 1:
                raise InputError("its species add up to nobody, so they are no shares. Give no population.")
            self._scale = people / self._units
            self._formulas[self._people_a_unit.name] = times(
                named("population"), over=literal(float(f"{self._units:.15g}"))
            )
        self._formulas |= {name: self._converted(tree) for name, tree in model.formulas.items()}
        self._algebra = Algebra(self._formulas, model.following({TIME, *model.start}), self._people)
        self._start = {
            name: value * (self._scale if name in self._scaled else 1) for name, value in model.start.items()
        }
        for name in (name for name in self._people if self._start[name] < 0):
            raise InputError(f"{quoted(name)} starts below zero, so it cannot be people.")

    def _converted(self, tree: Node) -> Node:
        """Return a tree that reads people and days."""
        if tree.name in self._scaled or tree.name == TIME:
            return times(tree, over=self._days_a_unit if tree.name == TIME else self._people_a_unit)
        return tree._replace(arguments=tuple(map(self._converted, tree.arguments)))

    def _a_day(self, law: Node, in_people: bool = True) -> Node:
        return times(self._converted(law), self._people_a_unit if in_people else ONE, over=self._days_a_unit)

    def scenario(self, about: dict[str, Any], days: int) -> Scenario:
        """Return the scenario. Which laws need a flow each way is seen along a first one's path."""
        with quietly():
            try:
                path, trouble = _path(Scenario(**self._keys(self._at_first())[0], days=days)), ""
            except InputError:
                path, trouble = self._longest_path(Scenario(**self._keys(None)[0], days=days))
            keys, divided = self._keys(self._along(path))
            holds, cause = self._checked(Scenario(**keys, days=days), path)
        if cause := cause or trouble:
            if (days := holds - 1) < 1:
                raise InputError(f"it cannot be converted: {cause}")
            warn(f"the run ends on day {days}, as the model cannot be followed much further: {cause}")
        if divided:
            warn(
                f"the laws of {listed(divided)} do not vanish as their sources empty. Here they stop "
                "once nobody is left."
            )
        if 0 < (people := sum(self._start[name] for name in self._people)) < _FEW_PEOPLE and any(
            self._start[x] % 1 for x in self._people
        ):
            warn(
                f"its species add up to {people:.4g}, which is too few for agents. If they are shares, "
                "add --population PEOPLE (in Python, population)."
            )
        elif self._scale > 1 and abs(people / self._scale - 1) > 0.01:
            warn(
                f"its species add up to {people / self._scale:.4g}, not 1, so there are {people:,.0f} people."
            )
        return Scenario(**about, **keys, days=days, labels=self._labels)

    def _longest_path(self, scenario: Scenario) -> tuple[pd.DataFrame, str]:
        """Return the variables by day, for as long as the ODE can be solved, and what stopped it."""
        tables, day, trouble = tables_of(scenario), 0, ""
        course = Course(tables, mean_field(tables, whole=False, tolerance=_TOLERANCE), None)
        try:
            while day < scenario.days:
                course.run(day, until := min(day + _stride(day), scenario.days))
                day = until
        except InputError as error:
            trouble = str(error)
        path = pd.DataFrame(course.record[: day + 1, 0], columns=scenario.variables)
        return path, trouble and (self._overdrawn(path, day) or trouble)

    def _along(self, path: pd.DataFrame) -> Along:
        """Return what gives a tree's value on each day of a path, or 0 where it has none."""
        days = np.linspace(0, len(path) - 1, len(path), dtype=float) + 1e-9
        along = self._evaluator(self._formulas, {x: path[x].to_numpy() for x in self._start}, days, days)
        return lambda tree: np.nan_to_num(along(tree))

    def _at_first(self) -> Along:
        return self._along(pd.DataFrame([self._start]))

    def _evaluator(
        self, formulas: dict[str, Node], state: dict[str, Any], days: Floats, time: Floats
    ) -> Along:
        formulas = dict(formulas)
        for day, changed in self.changes.items():
            since = Node("<=", (literal(day), named(" day")))
            formulas |= {
                name: Node("ifelse", (since, tree, formulas[name])) for name, tree in changed.items()
            }
        values = values_of(
            formulas, {TIME: time, " day": days, "population": self._units * self._scale, **state}
        )

        def along(tree: Node) -> Any:
            with np.errstate(all="ignore"):
                return np.broadcast_to(value_of(tree, values), days.shape)

        return along

    def _keys(self, along: Along | None) -> tuple[dict[str, Any], list[str]]:
        """Return the scenario's keys, and the flows whose law had to be divided by their source."""
        flows, algebra, start = [], self._algebra, self._start
        new_name, known = Names(self._model.names).new, along or self._at_first()
        for reaction in self._reactions:
            ends = [next((x for x, n in reaction.change.items() if n == sign), None) for sign in (-1, 1)]
            for law, back in one_way(reaction._replace(law=self._a_day(reaction.law)), algebra, along):
                name = new_name(f"{reaction.name}_back") if back else reaction.name
                flows.append(Draft(name, ends[back], ends[not back], law))
        drafter = Drafter(algebra, flows, lambda tree: bool((known(tree) >= 0).all()), new_name)
        exact = math.fsum(start[name] for name in self._people)
        is_whole, closed = (
            abs(exact - round(exact)) <= 1e-12 * exact,
            all(x.source and x.target for x in flows),
        )
        driven = [
            flow for flow in drafter.flows if flow.source and flow.target and algebra.is_live(flow.rate)
        ]
        at_risk = [flow.source for flow in [flow for flow in drafter.flows if flow.contact] or driven]
        order = sorted(
            self._people, key=lambda name: self._people[0] not in at_risk and [name] != at_risk[:1]
        )
        flows, mixing = drafter.over_the_people(order, named("population") if is_whole and closed else None)
        writer = Writer(new_name)
        keys: dict[str, Any] = {"population": round(exact), "compartments": order}
        keys |= {"mixing": mixing} if mixing != order else {}
        keys["initial"] = {x: self._first(x, writer) for x in order[is_whole:] if start[x] or x == order[0]}
        keys["flows"] = [_flow_keys(flow, writer) for flow in flows]
        changes = {name: self._a_day(law, name in self._scaled) for name, law in self._environment.items()}
        keys["environment"] = {
            x: {"initial": self._first(x, writer), "change": writer.expression(law)}
            for x, law in changes.items()
        }
        kept = self._kept([*changes.values(), *(flow.rate for flow in flows)])
        keys["changes"] = [
            {"day": day, "set": {name: writer.expression(tree) for name, tree in changed.items()}}
            for day, changed in self.changes.items()
        ]
        written = {name: writer.expression(tree) for name, tree in kept.items()}
        return keys | {"parameters": written | writer.parts}, [flow.name for flow in flows if flow.divided]

    def _first(self, name: str, writer: Writer) -> Expression:
        unit = self._people_a_unit if name in self._scaled and self._start[name] else ONE
        return writer.expression(
            literal(self._start[name]) if unit == ONE else times(literal(self._model.start[name]), unit)
        )

    def _kept(self, trees: list[Node]) -> dict[str, Node]:
        """Return the parameters. Reactions' names, and whatever has no value, are kept only if used."""
        links = [(name, used) for name, tree in self._formulas.items() for used in names_of(tree)]
        values = values_of(
            self._formulas, {TIME: 0.0, "population": self._units * self._scale, **self._start}
        )
        broken = {
            x
            for x, tree in self._formulas.items()
            if not (self._algebra.is_live(tree) or math.isfinite(values[x]))
        }
        spare = self._model.following(broken) | self._model.laws
        changed = (
            tree for values in self.changes.values() for tree in (*values.values(), *map(named, values))
        )
        used = reach((self._formulas.keys() - spare).union(*map(names_of, (*trees, *changed))), links)
        return {name: tree for name, tree in self._formulas.items() if name in used}

    def _checked(self, scenario: Scenario, path: pd.DataFrame) -> tuple[int, str]:
        """Return for how many days of a path the scenario's equations are the file's, and why for no more."""
        tables = tables_of(scenario)
        names = list(tables.graph.names)
        days = np.unique(np.linspace(0, len(path) - 1, _DAYS_CHECKED).round().astype(int))
        field, moments = Field(tables), zip(days, path[names].to_numpy()[days, None, None], strict=True)
        slopes = [field.derivative(tables.rates(day + 1e-9).at(day), people)[0, 0] for day, people in moments]
        ours = pd.DataFrame(slopes, days, names)
        # Each day is taken as it is, and then with each amount in turn a little less, and a little more.
        nudges = _BESIDE * np.eye(len(names))
        factors = 1 + np.vstack([np.zeros(len(names)), -nudges, nudges])
        states = {name: np.outer(factors[:, i], path[name][days]) for i, name in enumerate(names)}
        missed, valueless = {}, np.zeros(len(days), bool)
        for name, terms in self._terms(states, np.tile(days, (len(factors), 1))):
            valueless |= ~np.isfinite(terms[:, 0]).all(axis=0)
            theirs, size = np.nan_to_num(terms).sum(axis=0), abs(np.nan_to_num(terms[:, 0]))
            slack = 1e-6 * size.sum(axis=0) + 1e-8 * size.max()
            # A law that jumps at a threshold can hold the ODE there, with a slope between its two sides'.
            less, more = np.split(theirs[1:], 2)
            jumps = abs(less + more - 2 * theirs[0]).max(axis=0) > slack
            low, high = np.where(jumps, [theirs.min(axis=0), theirs.max(axis=0)], theirs[0])
            missed[name] = (ours[name] < low - slack) | (ours[name] > high + slack)
        if not (wrong := pd.DataFrame(missed, days)).any(axis=None):
            return len(path), ""
        day = int(days[first := wrong.any(axis=1).argmax()])
        cause = (
            f"by day {day}, a law in the file has no value, as when no piece of a piecewise holds."
            if valueless[first]
            else f"by day {day}, the flows miss the file's change in {quoted(wrong.loc[day].idxmax())}."
        )
        return int(days[first - 1]) + 1 if first else 0, self._overdrawn(path, day) or cause

    def _overdrawn(self, path: pd.DataFrame, day: int) -> str:
        """Return a sentence on a species that the file is about to empty, at a pace that does not slow."""
        amounts = path.loc[day]
        for name in self._people:
            states = {x: amounts[x] * np.array([1, 1e-9, 0] if x == name else [1, 1, 1]) for x in self._start}
            now, nearly_empty, empty = dict(self._terms(states, np.full(3, day)))[name].sum(axis=0)
            if amounts[name] + 2 * _stride(day) * now < 0 and nearly_empty < 1e-3 * now:
                how = "below zero" if empty < 0 else "to zero without slowing"
                return f"near day {day}, the file takes {quoted(name)} {how}, which no flow of people can do."
        return ""

    def _terms(self, states: dict[str, Any], days: Any) -> Iterator[tuple[str, Floats]]:
        """Yield each variable, with the terms of its change in the file. All is in people and days."""
        model, days = self._model, days + 1e-9
        units = {name: self._scale if name in self._scaled else 1 for name in states}
        amounts = {name: state / units[name] for name, state in states.items()}
        along = self._evaluator(model.formulas, amounts, days, days / self._time_unit)
        algebra = Algebra({}, model.following({TIME, *model.start}), ())
        for name, unit in units.items():
            laws = [times(literal(x.change[name]), x.law) for x in model.reactions if name in x.change]
            laws += algebra.terms(model.rate_rules[name]) if name in model.rate_rules else []
            yield name, np.array([along(law) for law in laws]) * unit / self._time_unit


def _path(scenario: Scenario) -> pd.DataFrame:
    return pd.DataFrame(daily_totals(scenario, tolerance=_TOLERANCE), columns=scenario.variables)


def _stride(day: int) -> int:
    """Return the days that are solved at once, when looking for the last that can be."""
    return 1 + day // 100


def _flow_keys(flow: Draft, writer: Writer) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": flow.name, "from": flow.source, "to": flow.target, "per": flow.per}
    keys["contact"] = {name: writer.expression(weight) for name, weight in (flow.contact or {}).items()}
    return {key: value for key, value in keys.items() if value} | {"rate": writer.expression(flow.rate)}
