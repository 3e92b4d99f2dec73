"""SBML's events as changes. Only those can be converted that set parameters at set times."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ode.errors import InputError, located, quoted
from ode.sbml.model import Model, names_of, values_of
from ode.schema.arithmetic import value_of
from ode.schema.expressions import COMPARISONS, Node, literal, named, nodes_in
from ode.schema.formulas import TIME

Changes = dict[float, dict[str, Node]]  # by time, in order: the parameters' new values


def changes_of(sbml: Any, model: Model) -> Changes:
    """Return the events. A new value stays a formula only if nothing in it can change."""
    assigned = {
        x.getVariable() for event in sbml.getListOfEvents() for x in event.getListOfEventAssignments()
    }
    live = model.following({TIME, *model.start})
    moving = live | model.following(model.name_of.get(name, name) for name in assigned)
    values, due = values_of(model.formulas, {TIME: 0.0, **model.start}), defaultdict(list)
    for number, event in enumerate(sbml.getListOfEvents(), 1):
        with located(place := f"event {quoted(event.getId()) if event.isSetId() else number}"):
            for assignment in event.getListOfEventAssignments():
                name = assignment.getVariable()
                if (
                    (own := model.name_of.get(name)) in model.start
                    or sbml.getCompartment(name)
                    or own is None
                ):
                    raise InputError(
                        f"it resets {quoted(name)}. Only events that set parameters can be converted."
                    )
                tree = model.reader.tree(assignment.getMath(), model.symbols)
                if own in live or names_of(tree) & model.following(model.start):
                    raise InputError(
                        f"its value for {quoted(name)} depends on the species, which cannot be converted."
                    )
                if event.isSetDelay() and names_of(tree) & moving:
                    raise InputError("it has a delay, and a value that can change meanwhile.")
                for time in _times(event, model, values, moving):
                    due[time].append((place, own, tree))
    changes, formulas = Changes(), dict(model.formulas)
    for time in sorted(due):
        before, changes[time] = values_of(formulas, {TIME: time, **model.start}), {}
        for place, name, tree in due[time]:
            if any(
                other != place and x in model.following([name])
                for other, _, y in due[time]
                for x in names_of(y)
            ):
                raise InputError(
                    f"{place} sets {quoted(name)} just as another event reads it, so their order matters."
                )
            with np.errstate(all="ignore"):
                value = literal(value_of(tree, before)) if names_of(tree) & moving else tree
            if changes[time].setdefault(name, value) != value:
                raise InputError(
                    f"{place} sets {quoted(name)} just as another event does, so their order matters."
                )
        formulas |= changes[time]
    return changes


def _times(event: Any, model: Model, values: dict[str, Any], moving: set[str]) -> list[float]:
    """Return when an event takes effect: after each time that its trigger turns true."""
    if event.getTrigger() is None:
        raise InputError("it has no trigger.")
    trigger = model.reader.tree(event.getTrigger().getMath(), model.symbols)
    delay = model.reader.tree(event.getDelay().getMath(), model.symbols) if event.isSetDelay() else literal(0)
    clock, nodes = named(TIME), list(nodes_in(trigger))
    limits = [
        x.arguments[x.arguments[0] == clock] for x in nodes if x.kind in COMPARISONS and clock in x.arguments
    ]
    unsettled = (names_of(trigger) - {TIME}).union(*map(names_of, (delay, *limits))) & moving
    if unsettled or nodes.count(clock) != len(limits):
        raise InputError("its trigger is not a set time. Only events at set times can be converted.")
    with np.errstate(all="ignore"):
        wait, marks = value_of(delay, values), sorted({0.0, *(value_of(limit, values) for limit in limits)})
        if not (0 <= wait < math.inf and np.isfinite(marks).all()):
            raise InputError("its time or its delay is not a usable number.")
        if wait and not event.getTrigger().getPersistent():
            raise InputError("it can be called off during its delay, which cannot be converted.")
        was, times = bool(event.getTrigger().getInitialValue()), []
        for mark in (mark for mark in marks if mark >= 0):
            for moment in (mark, math.nextafter(mark, math.inf)):
                holds = bool(value_of(trigger, values | {TIME: moment}))
                times += [mark + wait] * (holds and not was)
                was = holds
    return times
