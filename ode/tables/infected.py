"""Reading from the flows which compartments are infected."""

from ode.schema.data import ScenarioData
from ode.schema.formulas import backwards, links_of, reach
from ode.schema.parts import Flow

Sources = dict[str, set[str]]  # by the name of a contact flow, the compartments that ever count in it


class Reading:
    """What a scenario's flows show of its disease.

    Args:
        scenario: The keys.
        flows: Those that can be taken.
        sources: Those of their contacts.
        populations: The sets of compartments that flows connect.

    Attributes:
        infected: The sources that infect the uninfected, all that lead to one without a new infection, and
            dead ends that are plainly infections.
        doubtful: Other compartments that the healthy enter by contact with the infected.
    """

    def __init__(
        self, scenario: ScenarioData, flows: list[Flow], sources: Sources, populations: list[set[str]]
    ) -> None:
        compartments, susceptible = scenario.compartments, set(scenario.susceptible or ())
        self._compartments, self._flows, self._sources = compartments, flows, sources
        self._populations, self._susceptible = populations, susceptible
        contact_flows = [flow for flow in flows if flow.contact]
        self._contacts, self._plain = links_of(contact_flows), links_of(f for f in flows if not f.contact)
        self._at_risk, self._caught = {a for a, _ in self._contacts}, {b for _, b in self._contacts}
        # A contact that moves the infected, such as one that hastens or cures them, shows no new source.
        unsure = set[str]().union(*sources.values()) - susceptible - ({compartments[0]} - self._caught)
        spreading = [flow for flow in contact_flows if flow.source not in unsure] or contact_flows
        while True:
            self._read(set[str]().union(*(sources[flow.name] for flow in spreading)) - susceptible)
            more = [f for f in contact_flows if f not in spreading and f.source not in self.infected]
            if not more:
                break
            spreading += more
        self._add_dead_ends()

    def _read(self, sources: set[str]) -> None:
        """Set who is healthy and who is infected, given the sources of infection."""
        at_risk, caught, plain = self._at_risk, self._caught, self._plain
        healthy, exposed = set(self._susceptible), reach(caught, plain)
        for group in self._populations:
            choices = [name for name in self._compartments if name in (group & at_risk) - sources]
            if choices and not group & healthy:
                healthy.add(min(choices, key=lambda name: (name in caught, name in exposed)))
        self._healthy = healthy = reach(healthy | (at_risk - exposed - sources), plain, caught | sources)
        # A plain flow into the infected is a relapse, unless it is the healthy's spillover, beside a contact.
        spillover = {end for begin, end in plain if begin in healthy}
        beside = {(begin, end) for begin, end in self._contacts if end in spillover and begin not in caught}
        links = [link for link in plain if link not in beside]
        links += [(parent, flow.target) for flow in self._flows if flow.target for parent in flow.per or ()]
        links = [link for link in links if link[0] not in healthy]
        self.infected = reach(sources, backwards(links)) & (reach(caught | sources, links) | set(dict(plain)))

    def _add_dead_ends(self) -> None:
        """Add the likes of quarantined cases, who are infected, infect nobody, and move on for good."""
        from_infected = {end for begin, end in self._plain if begin in self.infected}
        self.doubtful: set[str] = set()
        for name in self._entered_by_contact() - self.infected - self._at_risk - self._healthy:
            exits = {end for begin, end in self._plain if begin == name}
            beside_cases = any(name in group and group & self.infected for group in self._populations)
            if exits and not exits & self._healthy and name not in from_infected:
                self.infected.add(name)
            elif name in from_infected or not (exits and beside_cases):
                self.doubtful.add(name)  # the rest, such as quarantined contacts, go back beside real cases

    def _entered_by_contact(self) -> set[str]:
        """Return where the healthy go when they meet the infected."""
        exposing = {name for name, sources in self._sources.items() if sources & self.infected}
        caught = [flow for flow in self._flows if flow.source in self._healthy and flow.name in exposing]
        return {flow.target for flow in caught if flow.target}

    def left_out(self, listed: set[str]) -> list[str]:
        """Return the infected that are not listed, and lie on a path from the listed ones back to them."""
        links = [link for link in self._plain if link[0] in self.infected]
        for flow in self._flows:
            causes = {*(flow.per or ()), *self._sources.get(flow.name, ())}
            links += [(cause, flow.target) for cause in causes & self.infected if flow.target]
        between = reach(listed, links) & reach(listed, backwards(links))
        return [name for name in self._compartments if name in between - listed]
