"""Whether agent classes suit a scenario."""

from collections.abc import Sequence

from abm.classes.profile import Profile, personal_flow
from abm.classes.start import Start
from ode.errors import listed, located, quoted, require_known, warn
from ode.tables.notes import infections_without_contact
from ode.tables.tables import Tables


def check_profiles(tables: Tables, profiles: Sequence[Profile]) -> None:
    """Refuse a name that the scenario lacks, and warn of a factor that will not do what was meant."""
    known = {
        "compartment": tables.scenario.compartments,
        "group": tables.strata.groups,
        "place": tables.strata.places,
    }
    for profile in profiles:
        with located(f"{profile.name}.multipliers"):
            for flow in profile.multipliers:
                personal_flow(tables, flow)
        with located(profile.name):
            for kind, name in zip(known, (profile.state, profile.group, profile.place), strict=True):
                require_known(kind, [] if name is None else [name], known[kind])
        for flow in tables.tracing.flows if tables.tracing else ():
            if flow in profile.multipliers:
                warn(f"{profile.name} scales the rate of {quoted(flow)}, and not tracing along it.")
        for factor in ("susceptibility", "infectiousness"):
            if getattr(profile, factor) == 1:
                continue
            if factor == "infectiousness" and (flows := infections_without_contact(tables)):
                warn(f'{profile.name}.{factor} acts only through a "contact", and so not on {listed(flows)}.')
            elif not tables.exposed.any():
                warn(f'{profile.name}.{factor} has no effect, as no flow has a "contact". Use multipliers.')
            elif tables.roles.has_vectors:
                own_flows = "multipliers, which name their flows, or " * (factor == "susceptibility")
                warn(
                    f"the vectors are agents too, so {profile.name}.{factor} also acts on that share of "
                    f"them. For the hosts alone, use {own_flows}groups."
                )
    if any(each.group or each.place for each in profiles):
        for note in Start(tables, profiles).resizing_notes():
            warn(note)
