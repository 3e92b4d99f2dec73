"""What a visitor has chosen, and the scenario that this makes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import abm
import ode
from ode.errors import InputError, listed, warn, whole_number
from ode.scenario.scaling import fixed_amounts, multiplied_start, scaled
from ode.scenario.scenario import tables_of
from ode.schema.formulas import idle_parameters

MOST_PEOPLE = 100_000
SEED = "the seed"  # its box's key, which no parameter can have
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
    tables = tables_of(scenario)
    if scenario.population <= MOST_PEOPLE or tables.listed or any(x.fixed for x in tables.layers):
        return Offer(scenario)
    return Offer(scaled(scenario, MOST_PEOPLE), f"Scaled down from {scenario.population:,} people.")


def with_first_cases(scenario: ode.Scenario) -> ode.Scenario:
    """If the first cases would round to nobody, start with 10, or with 1% of a small town, and say so."""
    exact = _first_cases(scenario, whole=False)
    if _first_cases(scenario, whole=True) or not exact:
        return scenario
    more = min(_FIRST_CASES, math.ceil(scenario.population / 100)) / exact
    raised = scenario.replace(
        initial=multiplied_start(scenario, tables_of(scenario).roles.infected_names, more)
    )
    warn(
        "first-cases-raised",
        f"The first cases would be {exact:.3g} people, which rounds to nobody. "
        f"The agents and the ODE start with {_first_cases(raised, whole=True):g} instead.",
    )
    return raised


def _first_cases(scenario: ode.Scenario, whole: bool) -> float:
    tables = tables_of(scenario)
    return float(tables.start(whole)[:, tables.roles.infected].sum())


@dataclass(frozen=True)
class Choices:
    """The page's inputs. `typed` holds the text of the seed and of each changed box, the newest last."""

    model: str
    typed: Mapping[str, str] = field(default_factory=dict)

    def enter(self, box: str, text: str) -> "Choices":
        """Return these choices, with new text in a box."""
        return replace(self, typed={key: x for key, x in self.typed.items() if key != box} | {box: text})

    def scenario(self, offer: Offer) -> ode.Scenario:
        """Return the scenario, or raise an error for a bad value."""
        values = {box: _number(text) for box, text in self.typed.items() if box != SEED}
        offered = offer.scenario.population
        population = whole_number("the population", values.pop("population", offered), 0)
        if population != offered and (fixed := fixed_amounts(offer.scenario)):
            warn("fixed-amounts", f"These numbers of people do not follow the population: {listed(fixed)}.")
        return with_first_cases(offer.scenario.replace(population=population).with_parameters(**values))

    def seed(self) -> int:
        """Return the seed, or raise an error."""
        text = self.typed[SEED]
        return whole_number("the seed", int(text) if text.strip().isdecimal() else text, 0)


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError("write a number, such as 0.25 or 10000.")
    return int(number) if number.is_integer() and abs(number) < 1e15 else number
