"""Writing a law as a flow: a rate for each person, with a `contact` or a `per` where it has one."""

from collections import Counter
from typing import NamedTuple

from ode.sbml.algebra import ONE, Algebra, powers_of, product, summands, times, total
from ode.sbml.model import Evaluate, Names
from ode.schema.expressions import Node, named
from ode.schema.formulas import backwards, reach


class Draft(NamedTuple):
    """A flow in trees. A contact's `rate` is for each source, until the denominator is known."""

    name: str
    source: str | None
    target: str | None
    rate: Node
    contact: dict[str, Node] | None = None
    per: tuple[str, ...] = ()
    divided: bool = False  # whether the law goes on when its source is empty


class Drafter:
    """Makes flows of laws, which are in people a day.

    Args:
        algebra: That of the model.
        laws: A draft for each, with the law as its rate.
        along: Gives a tree's values on the model's path, on which a contact's weights must not be negative.
        names: Those that are taken.
    """

    def __init__(self, algebra: Algebra, laws: list[Draft], along: Evaluate, names: Names) -> None:
        self._algebra, self._along, self._names = algebra, along, names
        plain = list(map(self._per_capita, laws))
        self._infections = [{x.source, x.target} for x in plain if x.source and algebra.is_live(x.rate)]
        self.flows = [flow for each in plain for flow in self._with_contacts(each)]

    def _per_capita(self, law: Draft) -> Draft:
        if law.source is None:
            found = self._algebra.plain_sum(law.rate)
            return law._replace(rate=found[0], per=found[1]) if found else law
        rate = self._algebra.per_capita(law.rate, law.source)
        return law._replace(rate=rate or times(law.rate, over=named(law.source)), divided=rate is None)

    def _with_contacts(self, flow: Draft) -> list[Draft]:
        """A sum of unlike transmission terms gives a flow for each."""
        if not (flow.source and flow.target) or flow.divided:
            return [flow]
        if contact := self._as_contact(flow):
            return [contact]
        powers = self._algebra.factors(flow.rate)
        for summed in (node for node, power in powers.items() if node.kind == "+" and power == 1):
            rest = times(product(powers), over=summed)
            if all(parts := [self._as_contact(flow._replace(rate=times(rest, x))) for x in summands(summed)]):
                numbered = enumerate(filter(None, parts), 1)
                return [x._replace(name=self._names.new(f"{flow.name}_{n}")) for n, x in numbered]
        return [flow]

    def _as_contact(self, flow: Draft) -> Draft | None:
        """Find a factor that is a weighted sum of others. One with both ends of an infection is not."""
        powers = self._algebra.factors(flow.rate)
        for node in (node for node, power in powers.items() if power == 1 and self._algebra.is_live(node)):
            common, weights = self._algebra.weighted_sum(node) or (ONE, {})
            both_ends = any(ends <= weights.keys() for ends in self._infections)
            others = weights and flow.source not in weights and not both_ends
            if others and all((self._along(x) >= 0).all() for x in (common, *weights.values())):
                rate = product(self._algebra.factors(times(product(powers), common, over=node)))
                return flow._replace(rate=rate, contact=weights)
        return None

    def ordered(self, people: list[str]) -> list[str]:
        """Return the compartments, with one that can be infected first."""
        driven = [x for x in self.flows if x.source and x.target and self._algebra.is_live(x.rate)]
        at_risk = [flow.source for flow in [flow for flow in self.flows if flow.contact] or driven]
        return sorted(people, key=lambda name: people[0] not in at_risk and [name] != at_risk[:1])

    def with_mixing(self, compartments: list[str], is_whole: bool) -> tuple[list[Draft], list[str]]:
        """Return the flows with their contacts over the people who mix, and those people.

        They are the sum that most contacts divide by, or else the hosts. Everyone is written as
        `population` if that `is_whole`, and never changes.
        """
        divisors = [self._divisors(flow) for flow in self.flows]
        counts = Counter(people for own in divisors for people in own)
        mixing = counts.most_common(1)[0][0] if counts else self._hosts(compartments)
        ordered = [name for name in compartments if name in mixing]
        constant = is_whole and ordered == compartments and all(x.source and x.target for x in self.flows)
        summed = named("population") if constant else total(map(named, ordered))
        return [
            flow._replace(rate=times(flow.rate, own.get(mixing, summed))) if flow.contact else flow
            for flow, own in zip(self.flows, divisors, strict=True)
        ], ordered

    def _hosts(self, compartments: list[str]) -> frozenset[str]:
        """Return those whom flows link to the first compartment, if all contacts involve them; or all."""
        links = [(flow.source, flow.target) for flow in self.flows if flow.source and flow.target]
        hosts = reach(compartments[:1], links + backwards(links))
        involved = [bool(hosts & {flow.source, *flow.contact}) for flow in self.flows if flow.contact]
        return frozenset(hosts if involved and all(involved) else compartments)

    def _divisors(self, flow: Draft) -> dict[frozenset[str], Node]:
        """Return the sums of compartments that a contact divides by, each as a tree that cancels there."""
        below = (node for node, power in powers_of(flow.rate).items() if power < 0 and flow.contact)
        sums = ((self._algebra.plain_sum(node), node) for node in below)
        return {frozenset(found[1]): times(node, over=found[0]) for found, node in sums if found}
