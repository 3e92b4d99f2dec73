"""How many people each engine takes. The table in docs/engines.md repeats these."""

from ode.errors import InputError
from ode.schema.limits import MAX_POPULATION
from ode.tables.faults import runaway

MAX_PEOPLE = {"mesa": 2_000_000, "events": 1_000_000_000, "counts": MAX_POPULATION}
MAX_DISTINCT_PEOPLE = 50_000_000  # in the general kernel of `events`
MAX_EDGES = 200_000_000
MAX_REPLICATES = 10_000_000


def outgrown(engine: str, limit: int | None = None) -> InputError:
    """Return the error for births that take a run past an engine's limit."""
    return runaway(
        limit or MAX_PEOPLE[engine], f" That is the limit of {engine}; --engine counts goes further."
    )
