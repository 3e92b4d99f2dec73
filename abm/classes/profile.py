"""What an agent class sets."""

from typing import NamedTuple

from ode.errors import InputError, quoted, require_known
from ode.tables.tables import Tables


class Profile(NamedTuple):
    """One class at the start of a run.

    Attributes:
        behaviour: What it has beyond fixed factors, such as "a step"; or nothing.
    """

    name: str
    share: float
    susceptibility: float
    infectiousness: float
    multipliers: dict[str, float]
    state: str | None
    group: str | None
    place: str | None
    behaviour: str


def personal_flow(tables: Tables, name: str) -> int:
    """Return the number of a flow that a person's multiplier can scale."""
    require_known("flow", [name], names := [flow.name for flow in tables.scenario.flows])
    flow = tables.scenario.flows[number := names.index(name)]
    if flow.source is None or flow.rate is None:
        why = (
            "is an inflow"
            if flow.source is None
            else "is a pulse"
            if flow.daily is None
            else "moves a daily number of people"
        )
        raise InputError(f"flow {quoted(name)} {why}, so a person has no rate in it to multiply.")
    return number
