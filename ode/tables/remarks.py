"""What a user must be told once a scenario's numbers are known."""

import numpy as np

from ode.errors import InputError, listed, quoted, warn
from ode.schema.parts import Stay
from ode.tables.stays import NOT_CLOSE, fewest_stages
from ode.tables.tables import Tables


def stay_notes(tables: Tables) -> dict[str, str]:
    """Say, for each shaped stay, how close its chain is."""
    notes = {}
    for name, stay in tables.scenario.stages.items():
        if isinstance(stay, Stay):
            chain = tables.graph.chains[name]
            shape = f"a {stay.distribution} stay with cv {stay.cv:g}" if stay.cv else "a fixed stay"
            notes[name] = (
                f"The stay in {quoted(name)} is a chain of {len(chain.onward)} stages, which is off "
                f"from {shape} "
                f"by {chain.gap:.2%} of its mean, on average."
            )
    return notes


def infections_without_contact(tables: Tables) -> list[str]:
    """Return the infections whose rate reads the counts or the environment, and that have no `contact`."""
    flows = zip(tables.scenario.flows, tables.exposed, strict=False)
    return [flow.name for flow, exposed in flows if exposed and not flow.contact]


def check_effects(tables: Tables) -> None:
    """Warn of a chain that is not close, and of whatever cannot act on an infection as it is written."""
    scenario, strata = tables.scenario, tables.strata
    for name, note in stay_notes(tables).items():
        if (chain := tables.graph.chains[name]).gap > NOT_CLOSE and isinstance(
            stay := scenario.stages[name], Stay
        ):
            narrow = fewest_stages(stay) > len(chain.onward)
            why = f"So many stages have a cv of at least {len(chain.onward) ** -0.5:.2g}." * narrow
            warn(f"stages: {note} That is the nearest chain, and it is not close. {why}".strip())
    if scenario.individuals.susceptibility and not tables.exposed.any():
        raise InputError(
            'individuals: they differ only in flows with a "contact", or in infections that read the counts.'
        )
    features = {
        "infectiousness": scenario.individuals.infectiousness,
        "the matrix of contacts": scenario.groups and scenario.groups.contacts,
        "travel": strata.travel is not None and strata.travel.nnz > len(strata.places),
        "density": np.any(strata.density != 1),
        "the network": scenario.network,
        "tracing": scenario.tracing,
    }
    present = [name for name, used in features.items() if used]
    if present and (flows := infections_without_contact(tables)):
        warn(
            f'{listed(present)} can act only through a "contact", and so not on '
            f"{listed(map(quoted, flows))}, whose rate uses the numbers in each person's own place."
        )
