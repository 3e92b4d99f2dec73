"""The scenario of a run whose parameters are set as it goes."""

from collections.abc import Mapping
from typing import Any

from ode.errors import InputError, listed, quietly, quoted, warn
from ode.scenario.scenario import Scenario, tables_of
from ode.schema import formulas
from ode.schema.expressions import names_in


class Scenarios:
    """A model's scenario, in three forms, which differ once `set_parameters` has been called.

    Attributes:
        given: The one that the model was built with.
        current: The same with the latest values, for agents to read.
        with_changes: The given one, with a change for each new value. That is what runs.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.given = self.current = self.with_changes = scenario

    def set(self, day: float, values: Mapping[str, Any]) -> None:
        """Give parameters these values from a day on. A rule may repeat that at every step, at no cost."""
        current = self.current
        if any(current.parameters.get(name) != value for name, value in values.items()):
            with quietly():  # agents may read a parameter that no flow uses
                current = current.with_parameters(**values)
        new = {name: x for name, x in values.items() if not _in_force(self.with_changes, day, name, x)}
        if new and day < self.given.days:
            self.with_changes = _with_change(self.with_changes, day, new)
        self.current = current


def _in_force(scenario: Scenario, day: float, name: str, value: Any) -> bool:
    """Say whether the last change to a parameter gave it this value, for everyone and for good."""
    past = [change for change in scenario.changes if name in change.set and change.day <= day]
    if not past or any(change.every for change in past):
        return False
    last = max(past, key=lambda change: change.day)
    return last.set[name] == value and not (last.ramp or last.until or last.groups or last.places)


def _with_change(scenario: Scenario, day: float, values: Mapping[str, Any]) -> Scenario:
    """Return a scenario with one more of its `[[changes]]`, which sets those of the values that flows use."""
    for place, formula in formulas.settings(scenario):
        for name in sorted(formulas.with_sources(scenario, names_in(formula)) & values.keys()):
            raise InputError(f"{place} reads {quoted(name)} once, at the start, so it cannot be set later.")
    used = {name: value for name, value in values.items() if name in formulas.needed(scenario)}
    for name in sorted(values.keys() - used.keys()):
        if name in formulas.with_sources(scenario, formulas.used_in(formulas.starts(scenario))):
            text = f"setting {quoted(name)} has no effect, as only the start uses it. Use with_parameters."
            warn("no-effect", text)
    if not used:
        return scenario
    changes = []
    for change in scenario.to_dict().get("changes", ()):
        if change["day"] == day:  # whose place the new one takes
            change["set"] = {name: value for name, value in change["set"].items() if name not in used}
        if change["set"]:
            changes.append(change)
    with quietly():  # it has the notes that the scenario had
        changed = scenario.replace(changes=[*changes, {"day": day, "set": used}])
    if tables_of(changed).program.operations != tables_of(scenario).program.operations:
        raise InputError(
            f"{listed(used)} cannot be set during a run, as the old or the new value depends on the counts "
            "or the time. Set a plain parameter that it uses."
        )
    _warn_of_overrides(changed, day, used)
    return changed


def _warn_of_overrides(scenario: Scenario, day: float, names: Mapping[str, Any]) -> None:
    for place, measure in formulas.measures(scenario):
        if getattr(measure, "day", scenario.days) > day or getattr(measure, "every", None):
            for name in sorted(measure.set.keys() & names.keys()):
                if name not in names_in(measure.set[name]):
                    text = f"the scenario's {place} also sets {quoted(name)}, and will override your value."
                    warn("value-overridden", text)
