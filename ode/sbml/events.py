"""SBML's events as changes. Only those can be converted that set parameters at set times."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ode.errors import InputError, listed, located, quoted, warn
from ode.sbml.model import Evaluate, Model, evaluator, names_of
from ode.schema.expressions import COMPARISONS, Node, literal
from ode.schema.formulas import TIME

_ONLY = "Only events at set times can be converted."
_PROBES = np.array([0, *np.geomspace(0.01, 65_536, 60)])  # times at which a trigger must be a straight line
Changes = dict[float, dict[str, Node]]  # by time, in order: the parameters' new values
Due = tuple[str, str, Node]  # an event's title, a parameter that it sets, and the value


def changes_of(model: Model) -> Changes:
    """Return the events. A new value stays a formula only if nothing in it can change."""
    changes, formulas, due = Changes(), dict(model.formulas), defaultdict(list)
    events = _with_effects(model)
    targets = [{model.name_of.get(x.getVariable(), "") for x in assignments} for _, _, assignments in events]
    varying = model.following({TIME}.union(*targets))
    for number, (place, event, assignments) in enumerate(events):
        with located(place):
            times, delay = _times(event, model, model.following(set(model.start).union(*targets)))
            # An event that fires once cannot change its own values during its delay.
            meanwhile = targets if len(times) > 1 else targets[:number] + targets[number + 1 :]
            held = delay and event.getUseValuesFromTriggerTime()
            for name, tree in (_assigned(model, each) for each in assignments):
                if held and names_of(tree) & model.following({TIME}.union(*meanwhile)):
                    raise InputError("it has a delay, and a value that can change meanwhile.")
                for time in times:
                    due[time].append((place, name, tree))
    for time in sorted(due):
        changes[time] = _together(due[time], model, varying, evaluator(formulas, {TIME: time, **model.start}))
        formulas |= changes[time]
    return changes


def _assigned(model: Model, assignment: Any) -> tuple[str, Node]:
    """Return the parameter that an event sets, and its new value."""
    own = model.name_of.get(name := assignment.getVariable(), "")
    if own not in model.formulas or own in model.laws or model.sbml.getRule(name):
        raise InputError(f"it sets {quoted(name)}. Only events that set plain parameters can be converted.")
    tree = model.tree(assignment)
    if names_of(tree) & model.following(model.start):
        raise InputError(f"its value for {quoted(name)} depends on the species, which cannot be converted.")
    return own, tree


def _together(due: list[Due], model: Model, varying: set[str], before: Evaluate) -> dict[str, Node]:
    """Return the new values that fall due at one time, unless the order of their events matters."""
    values: dict[str, Node] = {}
    for place, name, tree in due:
        read = set[str]().union(*(names_of(value) for other, _, value in due if other != place))
        value = literal(before(tree)) if names_of(tree) & varying else tree
        if read & model.following([name]) or values.setdefault(name, value) != value:
            raise InputError(
                f"{place} sets {quoted(name)} just as another event sets or reads it, so their order "
                "matters. Merge them, or give one a later time."
            )
    return values


def _with_effects(model: Model) -> list[tuple[str, Any, list[Any]]]:
    """Return the events that can change a curve, each with its title and those assignments that can."""
    events = []
    for number, event in enumerate(model.sbml.getListOfEvents(), 1):
        place = f"event {quoted(event.getId()) if event.isSetId() else number}"
        assignments = list(event.getListOfEventAssignments())
        if outputs := [x.getVariable() for x in assignments if x.getVariable() in model.outputs]:
            text = f"{place} sets {listed(outputs)}, on which no species depends, so that is left out."
            warn("unused-output", text)
        if kept := [x for x in assignments if x.getVariable() not in outputs]:
            events.append((place, event, kept))
    return events


def _times(event: Any, model: Model, unsettled: set[str]) -> tuple[list[float], float]:
    """Return when an event takes effect, after each time that its trigger turns true; and its delay."""
    if event.getTrigger() is None:
        raise InputError("it has no trigger.")
    trigger = model.tree(event.getTrigger())
    delay = model.tree(event.getDelay()) if event.isSetDelay() else literal(0)

    def at(time: Any, tree: Node) -> Any:
        return evaluator(model.formulas, {TIME: time, **model.start})(tree)

    if names_of(trigger) & unsettled or names_of(delay) & (unsettled | model.following([TIME])):
        raise InputError(f"its trigger or delay uses a species, or a parameter that an event sets. {_ONLY}")
    marks = {0.0}
    for sides in _compared(trigger, model.following([TIME])):
        gaps = at(_PROBES, Node("-", sides))
        slope = (gaps[-1] - gaps[0]) / _PROBES[-1]
        straight = np.isfinite(gaps).all() and np.allclose(gaps, gaps[0] + slope * _PROBES, 1e-9, 1e-9)
        if not (straight and slope):
            raise InputError(f"its trigger is not a set time. {_ONLY}")
        marks.add(max(float(f"{-gaps[0] / slope:.12g}"), 0.0))
    if not 0 <= (wait := float(at(0.0, delay))) < math.inf:
        raise InputError("its delay is not a usable number.")
    if wait and not event.getTrigger().getPersistent():
        raise InputError("it can be called off during its delay, which cannot be converted.")
    was, times = bool(event.getTrigger().getInitialValue()), []
    for mark in sorted(marks):
        for moment in (mark, mark + 1e-10 * max(mark, 1)):
            holds = bool(at(moment, trigger))
            times += [mark + wait] * (holds and not was)
            was = holds
    return times, wait


def _compared(trigger: Node, timed: set[str]) -> Iterator[tuple[Node, ...]]:
    """Yield the two sides of each comparison in which the time plays a part."""
    if names_of(trigger) & timed:
        if trigger.kind in COMPARISONS:
            yield trigger.arguments
        elif not trigger.arguments:
            raise InputError(f"its trigger is not a set time. {_ONLY}")
        else:
            for part in trigger.arguments:
                yield from _compared(part, timed)
