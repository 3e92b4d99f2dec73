"""The scenario of a run whose parameters are set as it goes."""

from collections.abc import Mapping
from typing import Any

from ode.errors import InputError, listed, quietly, quoted, warn
from ode.scenario.scenario import Scenario, tables_of
from ode.schema import formulas
from ode.schema.expressions import names_in


def with_change(scenario: Scenario, day: float, values: Mapping[str, Any]) -> Scenario:
    """Return a scenario with one more of its `[[changes]]`, which sets those of the values that flows use."""
    for place, formula in formulas.settings(scenario):
        for name in sorted(formulas.with_sources(scenario, names_in(formula)) & values.keys()):
            raise InputError(f"{place} reads {quoted(name)} once, at the start, so it cannot be set later.")
    used = {name: value for name, value in values.items() if name in formulas.needed(scenario)}
    for name in sorted(values.keys() - used.keys()):
        if name in formulas.with_sources(scenario, formulas.used_in(formulas.starts(scenario))):
            warn(f"setting {quoted(name)} has no effect, as only the start uses it. Use with_parameters.")
    if not used:
        return scenario
    changes = []
    for change in scenario.to_dict().get("changes", ()):
        if change["day"] == day:  # whose place the new one takes
            change["set"] = {name: value for name, value in change["set"].items() if name not in used}
        changes += [change] * bool(change["set"])
    with quietly():  # it has the warnings that the scenario had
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
                    warn(f"the scenario's {place} also sets {quoted(name)}, and will override your value.")
