"""Changes that an experiment can make to any scenario, whatever its compartments and flows are called."""

from itertools import compress
from typing import Any

import numpy as np

import ode
from abm.comparison.outbreaks import dead, infections, people
from abm.ensembles.workload import Workload
from abm.stepping.paths import steps_a_day
from abm.support import obstacle
from ode.arrays import Floats
from ode.errors import quietly
from ode.mean_field.solver import daily_totals
from ode.scenario.scaling import multiplied_start, scaled
from ode.scenario.scenario import tables_of
from ode.schema.parts import ends_stay

CONTACT_FACTOR = "contact_factor"
_FIRST_CASES = 20
_MESA_SECONDS = 5.0  # for one run, by a fixed estimate


def infected_names(scenario: ode.Scenario) -> list[str]:
    """Return the compartments of infected people, without vectors."""
    tables = tables_of(scenario)
    return list(compress(scenario.compartments, tables.roles.host_cases[tables.graph.entry]))


def contact_flows(scenario: ode.Scenario) -> list[str]:
    """Return the names of the flows that have a `contact`."""
    return [flow.name for flow in scenario.flows if flow.contact]


def dead_shares(scenario: ode.Scenario, values: Floats) -> Floats:
    """Return those who die, as shares of the people on day 0, from values by day, part and variable."""
    return np.asarray(dead(scenario, values[-1] - values[0]) / people(scenario, values[0]).clip(1e-300))


def require_contact(scenario: ode.Scenario) -> None:
    """Refuse a scenario on which density, networks and infectiousness cannot act."""
    if not contact_flows(scenario):
        raise ode.InputError(
            f'this experiment acts through a flow with a "contact", and {scenario.name} has none.'
        )


def require_same_when_divided(scenario: ode.Scenario) -> None:
    """Refuse a scenario whose epidemic would change on merely being split into places that are alike."""
    halves = scenario.replace(places={"names": ["one", "other"], "shares": [0.5, 0.5]})
    with quietly():
        whole, divided = (infections(x, daily_totals(x, even=True)) for x in (scenario, halves))
    if not np.allclose(whole, divided, rtol=0, atol=1e-4 * whole.max()):
        raise ode.InputError(
            f"{scenario.name} has rates that read counts, and among places those would be each place's own. "
            "Write total(S) for S there, or give the model places of its own."
        )


def first_cases(scenario: ode.Scenario) -> float:
    """Return how many are infected on day 0."""
    tables = tables_of(scenario)
    return float(tables.start(whole=False)[:, tables.roles.cases].sum())


def counts_can_run(scenario: ode.Scenario) -> bool:
    """Say whether a scenario needs no individuals, and so can have any size and any places."""
    return not (obstacle(scenario, "counts") or tables_of(scenario).listed)


def mesa_if_able(scenario: ode.Scenario) -> str | None:
    """Return the engine `mesa`; or `None`, for the default, if that is unable or too slow."""
    slow = Workload.from_ode(scenario).seconds("mesa", steps_a_day(None)) > _MESA_SECONDS
    return None if slow or obstacle(scenario, "mesa") else "mesa"


def resized(scenario: ode.Scenario, population: int, cases: float | None = None, **keys: Any) -> ode.Scenario:
    """Return the same epidemic in another population, from so many first cases.

    By default those keep their share, but are not cut to below 20, or a small run would often die out. With
    `place`, they all start there. Any other keys are replaced too.
    """
    tables, where = tables_of(scenario), {"place": keys.pop("place")} if "place" in keys else {}
    with quietly():  # the scenario has given its notes
        other = scaled(scenario, population)
    cases = cases or max(first_cases(other), min(first_cases(scenario), _FIRST_CASES))
    names = list(compress(scenario.compartments, tables.roles.cases[tables.graph.entry]))
    initial = multiplied_start(other, names, cases / (first_cases(other) or 1), **where)
    with quietly():
        return other.replace(initial=initial, **keys)


def at_most(scenario: ode.Scenario, population: int) -> ode.Scenario:
    """Return the scenario, `resized` if it has more people than this, unless a table lists them."""
    fits = scenario.population <= population or tables_of(scenario).listed
    return scenario if fits else resized(scenario, population)


def fatality_multipliers(scenario: ode.Scenario, factor: float) -> dict[str, float]:
    """Return multipliers by flow that make people so many times as likely to die, or else certain to.

    Death and recovery compete, so a multiplier on death alone would also shorten the illness. If 20% die,
    3 on death and 0.5 on recovery make that 60%, and leave the stay alone: 3 × 0.2 + 0.5 × 0.8 = 1.
    """
    moves = dict(zip(scenario.variables, daily_totals(scenario, even=True).sum(axis=0), strict=True))
    multipliers: dict[str, float] = {}
    for source in scenario.compartments:
        exits = [flow for flow in scenario.flows if flow.source == source and ends_stay(flow)]
        deaths = sum(moves[flow.name] for flow in exits if flow.target in scenario.dead)
        if 0 < deaths < (total := sum(moves[flow.name] for flow in exits)):
            dying = min(factor, total / deaths)
            living = max(total - dying * deaths, 0) / (total - deaths)
            multipliers |= {x.name: round(dying if x.target in scenario.dead else living, 9) for x in exits}
    return multipliers


def with_contact_factor(scenario: ode.Scenario, factor: float = 1) -> ode.Scenario:
    """Return the scenario with the parameter `CONTACT_FACTOR`, which multiplies every contact flow's rate."""
    flows = scenario.to_dict()["flows"]
    for flow in (flow for flow in flows if "contact" in flow):
        flow["rate"] = f"({flow['rate']}) * {CONTACT_FACTOR}"
    with quietly():
        return scenario.replace(flows=flows, parameters={**scenario.parameters, CONTACT_FACTOR: factor})
