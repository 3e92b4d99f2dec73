"""The tables inside a scenario. docs/scenario.md says what each key means."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, InstanceOf, StrictBool, WrapValidator, model_validator

from ode.errors import InputError
from ode.files.geojson import Outlines
from ode.schema import fields
from ode.schema.expressions import Expression
from ode.schema.fields import Amount, Formula, Listed, Name, Names, Number, Parameter, Part, Settings, Table
from ode.schema.limits import MAX_DAYS, MAX_GROUPS, MAX_PLACES, MAX_STATES

Share = Annotated[Amount, Field(le=1)]
Period = Annotated[Amount, Field(ge=0.01)]
Weights = Annotated[Expression | tuple[Expression, ...], BeforeValidator(fields.by_stage)]
Index = Annotated[int, BeforeValidator(fields.whole(0, MAX_PLACES))]
Side = Annotated[int, BeforeValidator(fields.whole(1, MAX_PLACES))]


class Transfer(Part):
    """What flows and migrations share: people go at a `rate`, or in pulses of a `share`."""

    name: Name
    rate: Formula | None = None
    share: Formula | None = None
    day: Amount | None = None
    every: Period | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_name(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and "name" not in keys:
            ends = (keys.get(end, "outside") for end in ("from", "to"))
            first = (end[0] if isinstance(end, list | tuple) and end else end for end in ends)
            return {"name": "_to_".join(map(str, first)), **keys}
        return keys

    def _with_whole_pulse(self) -> Self:
        if (self.share is None) != (self.day is None) or (self.every and self.share is None):
            raise InputError('a pulse needs a "share" and its first "day". With "every", it repeats.')
        return self


class Flow(Transfer):
    """A way between compartments, or into or out of the population."""

    source: Name | None = Field(None, alias="from")
    target: Name | None = Field(None, alias="to")
    contact: Table[Weights] | None = None
    layers: Names | None = Field(None, min_length=1)
    per: Names | None = None
    daily: Formula | None = None
    priority: Listed[Names] | None = None
    any_stage: bool = False
    groups: Names | None = Field(None, min_length=1)
    places: Names | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        rated, rationed, pulsed = self.rate is not None, self.daily is not None, self.share is not None
        inflow, ways = self.source is None, rated + rationed + pulsed
        for wrong, message in (
            (self.source == self.target, 'give it a "from" and a "to" that differ, or just one of them.'),
            (ways != 1, 'give it either a "rate", a "daily" number of people, or a "share".'),
            (pulsed and inflow, '"share" needs a "from".'),
            (self.contact is not None and (inflow or not rated), '"contact" needs a "from" and a "rate".'),
            (self.contact == {}, '"contact" is empty. Name its sources, as in { I = 1 }.'),
            (self.layers and not self.contact, '"layers" needs a "contact".'),
            (self.per is not None and not inflow, '"per" is for inflows. Remove it, or remove "from".'),
            (self.per == () or self.priority == (), "a list is empty. Fill it or remove it."),
            (rationed and inflow, '"daily" needs a "from". For an inflow, give a "rate".'),
            (self.priority is not None and not rationed, '"priority" needs a "daily" number of people.'),
            (self.any_stage and inflow, '"any_stage" needs a "from".'),
            (
                bool(self.groups or self.places) and not (inflow or pulsed),
                '"groups" and "places" are for an inflow or a pulse. Other flows can differ by '
                "[groups.parameters] or [[changes]].",
            ),
            (self.places and self.per, 'births with "per" stay in their parents\' place. Remove "places".'),
        ):
            if wrong:
                raise InputError(message)
        return self._with_whole_pulse()


class Move(Transfer):
    """A migration, or ageing: from each group or place in `source` to its counterpart in `target`."""

    source: Names = Field(alias="from", min_length=1)
    target: Listed[Name] = Field(alias="to", min_length=1)
    compartments: Names | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if (self.rate is None) == (self.share is None):
            raise InputError('give it either a "rate" or a "share", and not both.')
        if len(self.source) != len(self.target) or any(map(str.__eq__, self.source, self.target)):
            raise InputError('give it a "from" and a "to" that differ, or two such lists of one length.')
        return self._with_whole_pulse()


class Variable(Part):
    """A real number in each place, and its change a day."""

    initial: Annotated[Any, BeforeValidator(fields.by_name)] = 0.0
    change: Formula


class Stay(Part):
    """The shape of the time spent in a compartment."""

    distribution: Literal["gamma", "lognormal", "weibull"] = "gamma"
    cv: Annotated[Amount, Field(le=10)]
    stages: Annotated[int, BeforeValidator(fields.whole(1, MAX_STATES))] | None = None


def ends_stay(flow: Flow) -> bool:
    """Say whether a flow takes people through the stages of its compartment, and leaves from the last."""
    return flow.rate is not None and not flow.contact and not flow.any_stage


class Placement(Part):
    """Some of a compartment's first people, perhaps in one group or place."""

    people: Formula
    group: Name | None = None
    place: Name | None = None


def _as_placements(value: Any) -> Any:
    parts = value if isinstance(value, list | tuple) else [value]
    return [part if isinstance(part, Mapping | Placement) else {"people": part} for part in parts]


Placements = Annotated[tuple[Placement, ...], BeforeValidator(_as_placements)]


class Measure(Part):
    """New values for parameters, for everyone or for some groups and places."""

    set: Settings = Field(min_length=1)
    groups: Names | None = Field(None, min_length=1)
    places: Names | None = Field(None, min_length=1)


class NamedDay(float):
    """A day that a parameter gives. It is written as the parameter's `name`."""

    name: str


def written_day(day: float) -> str:
    """Return a day as it was written."""
    return day.name if isinstance(day, NamedDay) else f"{day:g}"


def _keeping_its_name(value: Any, check: Callable[[Any], float]) -> float:
    checked = check(value)
    return value if isinstance(value, NamedDay) else checked


Day = Annotated[Amount, WrapValidator(_keeping_its_name)]


class Change(Measure):
    """A measure that starts on a given day."""

    day: Day
    ramp: Amount = 0.0
    until: Day | None = None
    every: Period | None = None

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.until is not None and (self.until <= self.day or self.until < self.day + self.ramp):
            raise InputError('"until" must come after "day", and after the end of any ramp.')
        if self.every and (self.until or self.day + self.ramp) - self.day > self.every * (1 + 1e-12):
            raise InputError('it lasts longer than "every", so it would overlap itself. Shorten it.')
        return self


class Trigger(Measure):
    """A measure that starts when a variable passes one threshold, and ends below another."""

    name: Name
    watch: Names = Field(min_length=1)
    above: Formula
    below: Formula | None = None
    each_place: StrictBool = False


class Season(Part):
    """A cosine factor on a parameter."""

    parameter: Parameter
    amplitude: Share
    peak: Number = 0.0
    period: Annotated[Number, Field(ge=2)] = 365.0


class Noise(Part):
    """A factor on a parameter, which each run draws for each day."""

    parameter: Parameter
    kind: Literal["white", "walk"]
    sd: Formula


class Tracking(Part):
    """What a tracker may assume of the reports."""

    yearly: StrictBool = False


class Series(Part):
    """A parameter's value for each day from day 0."""

    parameter: Parameter
    values: Annotated[Listed[Number], fields.at_most(MAX_DAYS)]


class Groups(Part):
    """Age or risk groups."""

    names: Annotated[Names, fields.at_most(MAX_GROUPS)] = Field(min_length=1)
    shares: Listed[Amount]
    part_of: Listed[Name] | None = None
    contacts: Listed[Listed[Amount]] | None = None
    balance: StrictBool = False
    parameters: Table[Listed[Formula]] = fields.FrozenDict()


class HotSpot(Part):
    """A square of a grid with its own density."""

    row: Index
    column: Index
    density: Amount
    radius: Index = 0


class Grid(Part):
    """Equal places in rows and columns, whose residents visit the four next to them."""

    rows: Side
    columns: Side
    travel: Share = 0.0
    density: Amount = 1.0
    hot_spots: tuple[HotSpot, ...] = ()


def _travel_rows(value: Any, info: Any) -> Any:
    """Turn a matrix into the table form, which leaves the zeros out."""
    if isinstance(value := fields.as_list(value), list | tuple):
        names = info.data.get("names") or ()
        if len(value) != len(names) or any(not hasattr(r, "__len__") or len(r) != len(names) for r in value):
            size = len(names)
            raise InputError(f"the matrix has the wrong shape. Give {size} rows of {size} shares.")
        return {
            home: {place: share for place, share in zip(names, row, strict=True) if share != 0}
            for home, row in zip(names, value, strict=True)
        }
    return value


class Shapes(Part):
    """The places' outlines and positions, once they have been read."""

    text: InstanceOf[Outlines] = Field(repr=False)


class Places(Part):
    """Where people live, and where they spend their time."""

    names: Annotated[Names, fields.at_most(MAX_PLACES)] | None = Field(None, min_length=1)
    shares: Listed[Amount] | None = None
    density: Listed[Amount] | None = None
    travel: Annotated[Table[Table[Amount]], BeforeValidator(_travel_rows)] | None = None
    grid: Grid | None = None
    shapes: Shapes | None = None

    @model_validator(mode="after")
    def _listed_or_grid(self) -> Self:
        if self.grid is None and (self.names is None or self.shares is None):
            raise InputError('give "names" and "shares", or a "grid".')
        if self.grid is not None:
            if (self.names, self.density, self.travel) != (None, None, None):
                raise InputError('a grid sets its own "names", "density" and "travel". Remove them.')
            if self.grid.rows * self.grid.columns > MAX_PLACES:
                raise InputError(f"the grid is over the limit of {MAX_PLACES:,} places. Use a coarser one.")
        return self


class Distribution(Part):
    """A personal multiplier with mean 1."""

    distribution: Literal["gamma", "lognormal"] = "gamma"
    cv: Formula


class Individuals(Part):
    """How much people differ from each other."""

    susceptibility: Distribution | None = None
    infectiousness: Distribution | None = None
