"""The keys at the top of a scenario. docs/scenario.md says what each means."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from ode.schema import limits, parts
from ode.schema.fields import Date, FrozenDict, Name, Names, Parameter, Part, Settings, Table, at_most, whole

_MOST_PEOPLE = "That is the most that the ode and counts engines take."


def _stay(value: Any) -> int | parts.Stay:
    shaped = isinstance(value, Mapping | parts.Stay)
    return parts.Stay.model_validate(value) if shaped else whole(1, limits.MAX_STATES)(value)


_Stages = Annotated[int | parts.Stay, PlainValidator(_stay)]
_Environment = Annotated[Mapping[Parameter, parts.Variable], AfterValidator(FrozenDict)]


class ScenarioData(Part):
    """A scenario's keys, and nothing that is worked out from them."""

    format: Annotated[int, BeforeValidator(whole(1, limits.FORMAT, "Upgrade epitwin."))] = limits.FORMAT
    name: Name = "scenario"
    description: str = ""
    start: Date | None = None
    days: Annotated[int, BeforeValidator(whole(1, limits.MAX_DAYS))]
    population: Annotated[int, BeforeValidator(whole(0, limits.MAX_POPULATION, _MOST_PEOPLE))]
    compartments: Annotated[Names, at_most(limits.MAX_COMPARTMENTS)] = Field(min_length=1)
    mixing: Names | None = Field(None, min_length=1)
    susceptible: Names | None = Field(None, min_length=1)
    infected: Names | None = None
    hosts: Names | None = Field(None, min_length=1)
    dead: Names = ()
    parameters: Annotated[Settings, at_most(limits.MAX_PARAMETERS)] = FrozenDict()
    initial: Table[parts.Placements] = FrozenDict()
    stages: Table[_Stages] = FrozenDict()
    steady_start: Names = ()
    flows: Annotated[tuple[parts.Flow, ...], at_most(limits.MAX_FLOWS)] = Field(min_length=1)
    moves: Annotated[tuple[parts.Move, ...], at_most(limits.MAX_MOVES, 'Give "from" and "to" lists.')] = ()
    environment: Annotated[_Environment, at_most(limits.MAX_ENVIRONMENT)] = FrozenDict()
    groups: parts.Groups | None = None
    places: parts.Places | None = None
    individuals: parts.Individuals = parts.Individuals()
    network: parts.Network | None = None
    changes: Annotated[tuple[parts.Change, ...], at_most(limits.MAX_CHANGES, "Use [[series]].")] = ()
    seasons: Annotated[tuple[parts.Season, ...], at_most(limits.MAX_TRIGGERS)] = ()
    series: Annotated[tuple[parts.Series, ...], at_most(limits.MAX_TRIGGERS)] = ()
    noise: Annotated[tuple[parts.Noise, ...], at_most(limits.MAX_TRIGGERS)] = ()
    triggers: Annotated[tuple[parts.Trigger, ...], at_most(limits.MAX_TRIGGERS)] = ()
    tracing: parts.Tracing | None = None
    reporting: Table[Annotated[parts.Share, Field(gt=0)]] = FrozenDict()
    tracking: parts.Tracking = parts.Tracking()
    labels: Table[Name] = FrozenDict()

    @property
    def variables(self) -> tuple[str, ...]:
        """The names in a result: the compartments, the environment, the flows and the migrations."""
        return (*self.compartments, *self.environment, *(each.name for each in self.transfers))

    @property
    def transfers(self) -> tuple[parts.Flow | parts.Move, ...]:
        """The flows, then the migrations. Tables that are by flow have them all."""
        return (*self.flows, *self.moves)
