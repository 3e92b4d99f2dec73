"""A scenario's names: where they are used, what links them, and the labels that people read for them.

A name means a parameter if there is one, and else `population`, a compartment, a variable of the
environment, `t` or `pi`. Whatever depends on a compartment, the environment or `t` is called live.
"""

from collections.abc import Iterable, Iterator, Mapping

from ode.errors import quoted
from ode.schema.data import ScenarioData
from ode.schema.expressions import Expression, names_in
from ode.schema.parts import Flow, Measure, Move, NamedDay

TIME = "t"
Located = Iterator[tuple[str, Expression]]
Links = list[tuple[str, str]]


def reach(start: Iterable[str], links: Links, avoiding: Iterable[str] = ()) -> set[str]:
    """Return these names, and all that the links lead to from them without entering those avoided."""
    found, avoided = set(start), set(avoiding)
    while more := {end for begin, end in links if begin in found} - found - avoided:
        found |= more
    return found


def backwards(links: Links) -> Links:
    """Return the links reversed."""
    return [(end, begin) for begin, end in links]


def links_of(flows: Iterable[Flow]) -> Links:
    """Return the two ends of each flow that has both."""
    return [(flow.source, flow.target) for flow in flows if flow.source and flow.target]


def parameter_names(scenario: ScenarioData) -> list[str]:
    """Return the parameters, with those that are given only by group."""
    return list({**scenario.parameters, **(scenario.groups.parameters if scenario.groups else {})})


def state_names(scenario: ScenarioData) -> set[str]:
    """Return the compartments and the environment's variables that no parameter hides."""
    return {*scenario.compartments, *scenario.environment} - {*parameter_names(scenario), "population"}


def live_names(scenario: ScenarioData) -> set[str]:
    """Return `t`, the `state_names`, and the parameters that depend on any of them."""
    return dependents(scenario, state_names(scenario) | ({TIME} - {*parameter_names(scenario)}))


def title(transfer: Flow | Move) -> str:
    """Return what a message calls a flow or a migration."""
    return f"{'move' if isinstance(transfer, Move) else 'flow'} {quoted(transfer.name)}"


def measures(scenario: ScenarioData) -> Iterator[tuple[str, Measure]]:
    """Yield what each change and trigger is called, and the thing itself."""
    yield from ((f"change on day {change.day:g}", change) for change in scenario.changes)
    yield from ((f"trigger {quoted(trigger.name)}", trigger) for trigger in scenario.triggers)


def definitions(scenario: ScenarioData) -> Located:
    """Yield the expressions that give parameters their values."""
    yield from ((f"parameter {quoted(name)}", item) for name, item in scenario.parameters.items())
    for name, row in (scenario.groups.parameters if scenario.groups else {}).items():
        yield from ((f"groups.parameters {quoted(name)}", item) for item in row)
    for place, measure in measures(scenario):
        yield from ((place, item) for item in measure.set.values())


def rates(scenario: ScenarioData) -> Located:
    """Yield the expressions that may be live."""
    yield from ((title(each), each.rate) for each in scenario.transfers if each.rate is not None)
    yield from ((f"environment {quoted(name)}", x.change) for name, x in scenario.environment.items())


def amounts(scenario: ScenarioData) -> Located:
    """Yield the weights, daily numbers and shares, which follow the parameters but are never live."""
    for flow in scenario.flows:
        for weights in (flow.contact or {}).values():
            each = weights if isinstance(weights, tuple) else (weights,)
            yield from ((f'{title(flow)}, key "contact"', weight) for weight in each)
        if flow.daily is not None:
            yield f'{title(flow)}, key "daily"', flow.daily
    yield from ((f'{title(x)}, key "share"', x.share) for x in scenario.transfers if x.share is not None)
    yield from ((f'{layer.title}, key "weight"', layer.weight) for layer in scenario.layers)
    yield from ((f'{x.title}, key "{key}"', value) for x in scenario.services for key, value in x.amounts())


def starts(scenario: ScenarioData) -> Located:
    """Yield the expressions that give day 0."""
    for name, placements in scenario.initial.items():
        yield from ((f"initial {quoted(name)}", placement.people) for placement in placements)
    for name, variable in scenario.environment.items():
        each = variable.initial.values() if isinstance(variable.initial, dict) else [variable.initial]
        yield from ((f'environment {quoted(name)}, key "initial"', formula) for formula in each)


def named_days(scenario: ScenarioData) -> list[str]:
    """Return the parameters that give the days of changes."""
    days = (day for change in scenario.changes for day in (change.day, change.until))
    return [day.name for day in days if isinstance(day, NamedDay)]


def settings(scenario: ScenarioData) -> Located:
    """Yield what is read once: days, thresholds, layers' shapes, sizes of variation, and the response."""
    yield from ((f'{x.title}, key "{key}"', value) for x in scenario.layers for key, value in x.settings())
    yield from ((f"individuals, {name}", spread.cv) for name, spread in scenario.individuals if spread)
    yield from ((f"noise on {quoted(noise.parameter)}", noise.sd) for noise in scenario.noise)
    yield from (("the day of a change", name) for name in named_days(scenario))
    for trigger in scenario.triggers:
        yield from ((f"trigger {quoted(trigger.name)}", x or 0.0) for x in (trigger.above, trigger.below))
    yield from ((f'{x.title}, key "{key}"', value) for x in scenario.services for key, value in x.settings())


def used_in(*formulas: Located) -> set[str]:
    """Return the names in some expressions."""
    return {name for each in formulas for _, formula in each for name in names_in(formula)}


def with_sources(scenario: ScenarioData, names: Iterable[str]) -> set[str]:
    """Return these names, and all that they are derived from."""
    return reach(names, _uses(scenario))


def dependents(scenario: ScenarioData, names: Iterable[str]) -> set[str]:
    """Return these names, and the parameters that are derived from them."""
    return reach(names, backwards(_uses(scenario)))


def by_group(scenario: ScenarioData) -> set[str]:
    """Return the parameters of `[groups.parameters]`, and those that are derived from them."""
    return dependents(scenario, scenario.groups.parameters) if scenario.groups else set()


def adjusted(scenario: ScenarioData) -> set[str]:
    """Return the parameters that a policy, a season, a series or noise may change during a run."""
    names = {each.parameter for part in (scenario.seasons, scenario.series, scenario.noise) for each in part}
    return dependents(scenario, names.union(*(x.set for x in (*scenario.changes, *scenario.triggers))))


def _uses(scenario: ScenarioData) -> Links:
    rows = scenario.groups.parameters.items() if scenario.groups else ()
    values = {*scenario.parameters.items(), *((name, item) for name, row in rows for item in row)}
    values.update(item for measure in (*scenario.changes, *scenario.triggers) for item in measure.set.items())
    return [(name, used) for name, formula in values for used in names_in(formula)]


def needed(scenario: ScenarioData) -> set[str]:
    """Return the names whose value during a run has an effect."""
    return with_sources(scenario, used_in(rates(scenario), amounts(scenario)))


def idle_parameters(scenario: ScenarioData) -> set[str]:
    """Return the parameters whose written value can have no effect on a run."""
    replaced = {series.parameter for series in scenario.series}
    for change in scenario.changes:
        if not (change.day or change.ramp or change.until or change.groups or change.places):
            replaced |= {name for name, formula in change.set.items() if name not in names_in(formula)}
    once = used_in(starts(scenario), settings(scenario))
    used = (needed(scenario) | with_sources(scenario, once)) - (replaced - once)
    return {*parameter_names(scenario)} - used


def labellable(scenario: ScenarioData) -> list[str]:
    """Return the names that can have a label."""
    return [*scenario.variables, *parameter_names(scenario)]


def label_of(scenario: ScenarioData, name: str) -> str:
    """Return a name's label, or else the name. Variables that share a label also get their names."""
    words = scenario.labels.get(name, name)
    namesakes = (x for x in scenario.variables if x != name and scenario.labels.get(x, x) == words)
    shared = words != name and name in scenario.variables and any(namesakes)
    return f"{words} ({name})" if shared else words


def gloss(labels: Mapping[str, str], name: str) -> str:
    """Return a label in brackets, to follow its name; or nothing, if it says no more than the name does."""
    words = labels.get(name, name)
    return "" if words.casefold() in (name.casefold(), name.casefold().replace("_", " ")) else f" ({words})"


def with_name(scenario: ScenarioData, name: str) -> str:
    """Return a label with its name, as in "Dead (R3)", unless one says no more than the other."""
    words = scenario.labels.get(name, name)
    return f"{words} ({name})" if gloss(scenario.labels, name) else words
