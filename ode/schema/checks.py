"""Checks that span a scenario's tables: every name refers to something, and nothing conflicts."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence

from ode.errors import InputError, located, quoted, require_known, unknown, warn
from ode.schema import formulas, limits
from ode.schema.data import ScenarioData, layers_of, written_out
from ode.schema.expressions import is_multiple, names_in, nodes_in, tree_of
from ode.schema.parts import Measure, ends_stay
from ode.schema.response import TRACING

_COLUMN_NAMES = ("day", "replicate")
_INITIAL = 'key "initial"'


def check_references(scenario: ScenarioData) -> None:
    """Raise an `InputError` for the first name that is unknown or setting that cannot hold."""
    _check_names(scenario)
    _check_expressions(scenario)
    _check_timing(scenario)
    _check_order(scenario)
    _check_layers(scenario)
    _check_needed_flows(scenario)
    _check_response(scenario)
    _check_changing_parameters(scenario)


def _check_names(scenario: ScenarioData) -> None:
    for name, times in Counter((*_COLUMN_NAMES, *scenario.variables)).items():
        if times > 1 and name in scenario.tallies:
            raise InputError(
                f"the name {quoted(name)} is used twice, as tests and tracing add it to the results. Rename "
                "the compartment, flow or test."
            )
        if times > 1:
            raise InputError(
                f"the name {quoted(name)} is used twice. Give each compartment, flow, move and variable a "
                'name of its own, other than "day" and "replicate". A flow with no "name" is called '
                "FROM_to_TO."
            )
    for place, kind, names, known in _references(scenario):
        with located(place):
            for name in (name for name in names if name in scenario.environment and name not in known):
                remedy = "Give its start in [environment]." if place == _INITIAL else "Remove it here."
                raise InputError(
                    f"{quoted(name)} is a variable of the environment, and no {kind}. {remedy} "
                    "A rate can name it."
                )
            require_known(kind, names, known)
    for key in ("infected", "dead"):
        for name in sorted(set(scenario.susceptible or ()) & set(getattr(scenario, key) or ())):
            raise InputError(f'{quoted(name)} is listed as "susceptible" and as "{key}". Keep it in one.')


def _check_needed_flows(scenario: ScenarioData) -> None:
    """Individuals and stages each need a certain kind of flow to act on."""
    if scenario.individuals.infectiousness and not any(flow.contact for flow in scenario.flows):
        raise InputError('individuals: they differ only in flows with a "contact". Add one, or remove them.')
    if by_place := [trigger for trigger in scenario.triggers if trigger.each_place]:
        if not scenario.places:
            raise InputError(f'trigger {quoted(by_place[0].name)}: "each_place" needs [places].')
        if len(by_place) > limits.MAX_TRIGGERS_BY_PLACE:
            raise InputError(f'triggers: at most {limits.MAX_TRIGGERS_BY_PLACE} can have "each_place".')
    for name in scenario.stages:
        if not any(flow.source == name and ends_stay(flow) for flow in scenario.flows):
            raise InputError(
                f"stages: {quoted(name)} has no exit at a plain rate from its last stage, so it has no stay "
                "to shape."
            )


def _check_response(scenario: ScenarioData) -> None:
    """Refuse tests and tracing that have nothing to act on."""
    tracing, flows = scenario.tracing, {flow.name: flow for flow in scenario.flows}
    sources = [flows[name].source for name in (tracing.flows if tracing else ())]
    if None in sources or len(set(sources)) < len(sources):
        raise InputError('tracing: each of its "flows" needs a "from" of its own.')
    for test in scenario.tests:
        if test.on_tracing and (not tracing or TRACING in flows):
            remedy = "Rename the flow of that name." if TRACING in flows else "Add that table."
            raise InputError(
                f'{test.title}: on = "tracing" means the contacts whom [tracing] finds. {remedy}'
            )
        if leaving := [name for name in test.on if name in flows and not flows[name].target]:
            raise InputError(
                f'{test.title}: nobody is left to test after {quoted(leaving[0])}. Give that a "to".'
            )
        for key in ("only_quarantined", "ends_quarantine"):
            if getattr(test, key) and not (tracing and tracing.quarantine):
                raise InputError(f'{test.title}: "{key}" needs [tracing], with a "quarantine".')
    only_for_contacts = [
        test.name for test in scenario.tests if test.on == (TRACING,) or test.only_quarantined
    ]
    if tracing and set(only_for_contacts).issuperset(tracing.on):
        raise InputError('tracing: it can never start, as only contacts take its tests. Add another to "on".')


def _check_changing_parameters(scenario: ScenarioData) -> None:
    """Whatever changes a parameter, over time or by group, must be able to take effect."""
    changed = {name for _, measure in formulas.measures(scenario) for name in measure.set}
    for parts in (scenario.seasons, scenario.series, scenario.noise):
        changed |= {part.parameter for part in parts}
    for place, formula in formulas.settings(scenario) if changed else ():
        for name in sorted(changed & formulas.with_sources(scenario, names_in(formula))):
            raise InputError(
                f"{place}: {quoted(formula)} is read once, at the start, so it cannot follow the changes to "
                f"{quoted(name)}. Give it a number, or a parameter of its own."
            )
    for trigger in scenario.triggers:
        if trigger.below == 0:
            cause = 'as nothing falls below 0. Raise "below", at most to "above".'
            warn("endless-trigger", f"trigger {quoted(trigger.name)} never ends, {cause}")
    for name in sorted(changed and changed - formulas.needed(scenario)):
        warn("idle-parameter", f"changing {quoted(name)} over time has no effect, as no flow uses it.")
    if scenario.groups and scenario.groups.parameters:
        for name in sorted(formulas.idle_parameters(scenario).intersection(scenario.groups.parameters)):
            text = f"{quoted(name)} in [groups.parameters] has no effect, as nothing uses its value."
            warn("idle-parameter", text)


def _check_expressions(scenario: ScenarioData) -> None:
    """Only a rate can be live, and only a compartment has groups and a total."""
    parameters = formulas.parameter_names(scenario)
    live, states = formulas.live_names(scenario), formulas.state_names(scenario)
    for name in parameters:
        if name in scenario.environment:
            raise InputError(f"{quoted(name)} is both a parameter and in [environment]. Rename one.")
        if name in scenario.compartments:
            warn(
                "hidden-compartment",
                f"the parameter {quoted(name)} hides the compartment of that name: in an expression, it "
                "means the parameter. Rename one of them.",
            )
    fixed = (*formulas.amounts(scenario), *formulas.starts(scenario), *formulas.settings(scenario))
    known = {*parameters, *states, "population", formulas.TIME, "pi"}
    for place, formula in (*formulas.definitions(scenario), *formulas.rates(scenario), *fixed):
        if isinstance(formula, str):
            with located(place):
                _check_expression(scenario, formula, known, live)
    for place, formula in fixed:
        for name in sorted(live.intersection(names_in(formula))):
            raise InputError(
                f"{place}: it cannot use {quoted(name)}, which changes with the counts or the time. Only a "
                '"rate" and the environment\'s "change" can.'
            )


def _check_expression(scenario: ScenarioData, text: str, known: set[str], live: set[str]) -> None:
    if formulas.TIME in live.intersection(names_in(text)) and re.search(r"\d{4}-\d\d-\d\d", text):
        raise InputError('an expression takes no date. "t" is in days from the start.')
    for node in nodes_in(tree_of(text)):
        if node.kind == "name" and node.name not in known:
            close = unknown("parameter", node.name, [*formulas.parameter_names(scenario), "population"])
            others = 'A rate can also name a compartment, a variable of the environment, or "t".'
            raise InputError(f"{close} {others}")
        if node.group is not None:
            if node.name not in scenario.compartments or node.name not in formulas.state_names(scenario):
                raise InputError(f"{quoted(node.name)} is no compartment, so it takes no [group].")
            require_known("group", [node.group], scenario.groups.names if scenario.groups else ())
        if node.kind == "total" and not any(part.name in live for part in nodes_in(node)):
            raise InputError("total() adds up compartments over the places, as in total(S + I).")


def _references(scenario: ScenarioData) -> Iterator[tuple[str, str, Collection[str], Collection[str]]]:
    """Yield where names are used, what kind they are, the names, and those that exist."""
    compartments, settable = scenario.compartments, formulas.parameter_names(scenario)
    for key in ("mixing", "susceptible", "hosts", "dead", "initial", "stages", "steady_start"):
        yield f'key "{key}"', "compartment", getattr(scenario, key) or (), compartments
    yield 'key "infected"', "compartment", scenario.infected or (), [*compartments, *scenario.environment]
    for migration in scenario.moves:
        yield formulas.title(migration), "compartment", migration.compartments or (), compartments
    for flow in scenario.flows:
        named = filter(None, [flow.source, flow.target, *(flow.contact or ()), *(flow.per or ())])
        yield formulas.title(flow), "compartment", list(named), compartments
        yield formulas.title(flow), "layer", flow.layers or (), [layer.name for layer in scenario.layers]
    for layer in scenario.layers:
        groups = scenario.groups.names if scenario.groups else ()
        yield layer.title, "group", [*(layer.groups or ()), *(layer.first or ())], groups
    for place, measure in formulas.measures(scenario):
        yield place, "parameter", measure.set, settable
    for key in ("seasons", "series", "noise"):
        yield key, "parameter", [part.parameter for part in getattr(scenario, key)], settable
    for trigger in scenario.triggers:
        yield f"trigger {quoted(trigger.name)}", "variable", trigger.watch, scenario.variables
    flows, layers = [flow.name for flow in scenario.flows], [layer.name for layer in layers_of(scenario)]
    for service in scenario.services:
        for table in (service.coverage, service.order and service.order.layers):
            yield service.title, "layer", table if isinstance(table, dict) else (), layers
    for test in scenario.tests:
        yield test.title, "flow", test.on, [*flows, TRACING]
        yield f'{test.title}, key "positive"', "compartment", test.positive or (), compartments
    if tracing := scenario.tracing:
        tests = [test.name for test in scenario.tests]
        yield tracing.title, "name" if tests else "flow", tracing.on, [*flows, *tests]
        yield tracing.title, "flow", tracing.flows, flows


def _overlap(first: Measure, second: Measure) -> bool:
    pairs = ((first.groups, second.groups), (first.places, second.places))
    return all(one is None or other is None or set(one) & set(other) for one, other in pairs)


def _any_overlap(measures: Sequence[Measure]) -> bool:
    """Say whether any two overlap, without trying every pair: there may be one for each place."""
    by_place: dict[str | None, list[Measure]] = defaultdict(list)
    for measure in measures:
        for place in set(measure.places or [None]):
            by_place[place].append(measure)
    everywhere = by_place.pop(None, [])
    pairs = itertools.chain(
        *(itertools.combinations(there, 2) for there in (everywhere, *by_place.values())),
        itertools.product(everywhere, (measure for measure in measures if measure.places)),
    )
    return any(_overlap(*pair) for pair in pairs)


def _check_timing(scenario: ScenarioData) -> None:
    by_setting, too_late = defaultdict(list), f"as the run ends on day {scenario.days}."
    for change in scenario.changes:
        if change.day >= scenario.days:
            warn("after-the-run", f"the change on day {change.day:g} has no effect, {too_late}")
    for pulse in scenario.transfers:
        if pulse.day is not None and pulse.day >= scenario.days:
            warn("after-the-run", f"{formulas.title(pulse)} moves nobody, {too_late}")
    for _, change in written_out(scenario):
        for name in change.set:
            by_setting[name, change.day].append(change)
    for (name, day), changes in by_setting.items():
        if len(changes) > 1 and _any_overlap(changes):
            raise InputError(
                f"two changes conflict: both set {quoted(name)} on day {day:g} for the same people. "
                "Merge them, or give them different groups or places."
            )
    if len({series.parameter for series in scenario.series}) < len(scenario.series):
        raise InputError("series: two of them conflict, as they set the same parameter. Keep one.")
    for series in scenario.series:
        if len(series.values) < scenario.days:
            raise InputError(
                f"series {quoted(series.parameter)}: its {len(series.values)} values do not cover "
                f'{scenario.days} days. Shorten the run, or add values. With a "file", "fill" adds them.'
            )


def _check_order(scenario: ScenarioData) -> None:
    """Warn wherever the order of two tables in the file decides the result."""
    for first, last in itertools.combinations(scenario.triggers, 2):
        for name in sorted(first.set.keys() & last.set.keys()) if _overlap(first, last) else ():
            one, other = first.set[name], last.set[name]
            if one != other and not (is_multiple(one, name) and is_multiple(other, name)):
                warn(
                    "order-of-triggers",
                    f"the triggers {quoted(first.name)} and {quoted(last.name)} both set {quoted(name)}, so "
                    f"their order matters: while both are on, the last, {quoted(last.name)}, wins. For them "
                    f'to combine in any order, write each as a factor, such as "0.5 * {name}".',
                )
    for early, late in itertools.combinations([flow for flow in scenario.flows if flow.daily], 2):
        if early.source in (late.source, late.target) or early.target == late.source:
            warn(
                "order-of-daily-flows",
                f"the daily flows {quoted(early.name)} and {quoted(late.name)} can want the same people, so "
                f"their order matters: each day, {quoted(early.name)} moves its people first.",
            )


def _check_layers(scenario: ScenarioData) -> None:
    if scenario.network and scenario.layers:
        raise InputError("network: it is shorthand for [[layers]], so write it as one of them.")
    if scenario.network or scenario.layers:
        key = "layers" if scenario.layers else "network"
        contact_flows = [flow for flow in scenario.flows if flow.contact]
        if not contact_flows:
            raise InputError(f'{key}: no flow has a "contact", so it would have no effect. Add one.')
    for name, times in Counter(layer.name for layer in scenario.layers).items():
        if times > 1:
            raise InputError(f"two layers are called {quoted(name)}. Give each a name of its own.")
        if not any(name in (flow.layers or [name]) for flow in contact_flows):
            warn("idle-layer", f'layer {quoted(name)} has no effect, as no flow has it in its "layers".')
    mixed = [layer for layer in layers_of(scenario) if layer.kind == "mixed"]
    if scenario.groups and scenario.groups.contacts and all(layer.contacts for layer in mixed):
        text = 'the "contacts" of [groups] have no effect. They are for mixed layers with none of their own.'
        warn("idle-contacts", text)
    if scenario.mixing and scenario.layers and not mixed:
        warn(
            "idle-mixing", '"mixing" changes no rate of contact, as it acts only in a layer of kind "mixed".'
        )
    places = scenario.places
    if places and not mixed and (places.travel or places.density or (places.grid and places.grid.travel)):
        warn("idle-travel", 'travel and density have no effect, as they act only in a layer of kind "mixed".')
