"""What a visitor has chosen, and the scenario that this makes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import ode
from ode.errors import InputError, quoted, whole_number
from ode.scenario.checks import idle_parameters
from ode.scenario.scenario import tables_of

MOST_PEOPLE = 100_000
_MOST_SLIDERS = 40
_FIRST_CASES = 10


@dataclass(frozen=True)
class Offer:
    """A scenario to choose, with a note if it was altered to suit the page."""

    scenario: ode.Scenario
    note: str = ""

    @property
    def sliders(self) -> dict[str, float]:
        """The parameters that are one plain number for everyone."""
        scenario = self.scenario
        fixed = {*idle_parameters(scenario), *(scenario.groups.parameters if scenario.groups else ())}
        plain = [(k, v) for k, v in scenario.parameters.items() if isinstance(v, float) and k not in fixed]
        return dict(plain[:_MOST_SLIDERS])


def watchable(scenario: ode.Scenario) -> Offer:
    """Scale a large population down, with its first cases, to one that Mesa starts at once."""
    if scenario.population <= MOST_PEOPLE or scenario.network:
        return Offer(scenario)
    scale, note = MOST_PEOPLE / scenario.population, f"Scaled down from {scenario.population:,} people."
    initial = {
        name: [
            {
                **dict(part),
                "people": part.people if "population" in str(part.people) else f"({part.people}) * {scale}",
            }
            for part in parts
        ]
        for name, parts in scenario.initial.items()
        if name != scenario.compartments[0]
    }
    small = scenario.replace(population=MOST_PEOPLE, initial=initial)
    tables = tables_of(small)
    exact, whole = (tables.start(whole).sum(axis=0) * tables.graph.infected for whole in (False, True))
    if exact.any() and not whole.any():
        name = small.compartments[tables.graph.compartment[exact.argmax()]]
        small = small.replace(initial={**initial, name: _FIRST_CASES})
        note += f" Its first cases would round to nobody, so {_FIRST_CASES} start in {name}."
    return Offer(small, note)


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
