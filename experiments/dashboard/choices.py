"""What a visitor has chosen, and the scenario that this makes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import abm
import ode
from abm.support import check_first_cases
from ode.errors import InputError, quoted, whole_number
from ode.scenario.scaling import scaled
from ode.scenario.scenario import tables_of
from ode.schema.formulas import idle_parameters

MOST_PEOPLE = 100_000
_MOST_SLIDERS = 40
_FIRST_CASES = 10


@dataclass(frozen=True)
class Offer:
    """A scenario to choose, with a note if it was altered to suit the page, and any classes to run in it."""

    scenario: ode.Scenario
    note: str = ""
    agents: Mapping[type[abm.Person], float] | None = None

    @property
    def sliders(self) -> dict[str, float]:
        """The parameters that are one plain number for everyone."""
        scenario = self.scenario
        fixed = {*idle_parameters(scenario), *(scenario.groups.parameters if scenario.groups else ())}
        plain = [(k, v) for k, v in scenario.parameters.items() if isinstance(v, float) and k not in fixed]
        return dict(plain[:_MOST_SLIDERS])


def watchable(scenario: ode.Scenario) -> Offer:
    """Scale a large population down to one that Mesa starts at once."""
    if (
        scenario.population <= MOST_PEOPLE
        or tables_of(scenario).listed
        or any(x.fixed for x in tables_of(scenario).layers)
    ):
        return Offer(scenario)
    small = scaled(scenario, MOST_PEOPLE)
    note, tables = f"Scaled down from {scenario.population:,} people.", tables_of(small)
    exact, whole = (tables.graph.by_compartment(tables.start(whole).sum(axis=0)) for whole in (False, True))
    infected = tables.roles.infected[tables.graph.entry]
    if exact[infected].any() and not whole[infected].any():
        first = int((exact * infected).argmax())
        name, more = small.compartments[first], _FIRST_CASES / exact[first]
        initial = {key: parts for key, parts in small.initial.items() if key != small.compartments[0]}
        initial[name] = tuple(
            part.model_copy(update={"people": f"({part.people}) * {more}"}) for part in initial[name]
        )
        small = small.replace(initial=initial)
        note += f" Its first cases would round to nobody, so {_FIRST_CASES} start in {name}."
    return Offer(small, " ".join([note, *(f"At this size, {words}" for words in check_first_cases(small))]))


@dataclass(frozen=True)
class Choices:
    """The page's inputs. `typed` holds, as text, the parameters and the population that were changed."""

    model: str
    seed: str
    typed: Mapping[str, str] = field(default_factory=dict)

    def enter(self, name: str, text: str) -> "Choices":
        """Return these choices, with a new value for a parameter or the population."""
        return replace(self, typed={**self.typed, name: text})

    def scenario(self, offer: Offer) -> ode.Scenario:
        """Return the scenario, or raise an error for a bad value."""
        values = {name: _number(name, text) for name, text in self.typed.items()}
        scenario = offer.scenario.replace(population=values.pop("population", offer.scenario.population))
        return scenario.with_parameters(**values)

    def whole_seed(self) -> int:
        """Return the seed, or raise an error."""
        return whole_number("the seed", int(self.seed) if self.seed.strip().isdecimal() else self.seed, 0)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}: {quoted(text)} is not a number. Write it like 0.25 or 10000.") from None
