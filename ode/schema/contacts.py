"""The keys that say who meets whom, and who is who. docs/contacts.md says what each means."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, StrictBool, model_validator

from ode.errors import InputError, quoted
from ode.files.people import Listing, as_listing
from ode.schema.expressions import Expression
from ode.schema.fields import Amount, Formula, Listed, Name, Names, Part, at_most
from ode.schema.limits import MAX_SHARES

_Listing = Annotated[Listing, PlainValidator(as_listing)]
_Shares = Annotated[Listed[Formula], at_most(MAX_SHARES)]
# By kind, the keys that it needs, and those that it may have.
_GRAPHS = {
    "edges": ("edges", "nodes"),
    "random": ("mean_degree", ""),
    "small_world": ("mean_degree", "rewiring"),
    "scale_free": ("mean_degree", ""),
}
_NETWORK_KEYS = _GRAPHS | {"households": ("sizes", "mean_degree household_weight")}
_LAYER_KEYS = _GRAPHS | {
    "mixed": ("", "contacts balance"),
    "cliques": ("", "sizes size column exponent first"),
    "degrees": ("degrees", ""),
    "partners": ("mean_degree duration", "most"),
    "timed": ("edges", "nodes record repeat"),
}
SETTINGS = ("size", "exponent", "mean_degree", "rewiring", "duration", "most", "record", "repeat")


class People(Part):
    """Everyone, with a row each."""

    table: _Listing = Field(repr=False)


class Layer(Part):
    """One setting in which people meet.

    `edges` has a line `i j weight` for each pair, or `i j seconds` for each timed record. Those numbers count
    the rows of `nodes` from 0, or without that the people.
    """

    name: Name
    kind: Literal[tuple(_LAYER_KEYS)]  # type: ignore[valid-type]
    weight: Formula = 1.0
    groups: Names | None = Field(default=None, min_length=1)
    contacts: Listed[Listed[Amount]] | None = None
    balance: StrictBool | None = None
    sizes: _Shares | None = None
    size: Formula | None = None
    column: Name | None = None
    exponent: Formula | None = None
    first: Names | None = Field(default=None, min_length=1)
    mean_degree: Formula | None = None
    rewiring: Formula | None = None
    degrees: _Shares | None = None
    duration: Formula | None = None
    most: Formula | None = None
    record: Formula | None = None
    repeat: Formula | None = None
    edges: str | None = Field(default=None, repr=False)
    nodes: _Listing | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        _require_keys(self, "layer", *_LAYER_KEYS[self.kind])
        if self.kind == "cliques" and [self.sizes, self.size, self.column].count(None) != 2:
            raise InputError('a layer of kind "cliques" needs just one of "sizes", "size" and "column".')
        if self.column and self.first:
            raise InputError('"column" says who is in each clique, so "first" cannot. Remove one.')
        return self

    @property
    def title(self) -> str:
        """What a message calls it."""
        return f"layer {quoted(self.name)}"

    def settings(self) -> Iterator[tuple[str, Expression]]:
        """Yield the keys that give it its shape, with their expressions. They are read once."""
        yield from ((key, getattr(self, key)) for key in SETTINGS if getattr(self, key) is not None)
        yield from ((key, share) for key in ("sizes", "degrees") for share in getattr(self, key) or ())


class Network(Part):
    """Shorthand for layers whose weights give people, on average, the contact rate of even mixing."""

    kind: Literal[tuple(_NETWORK_KEYS)] = "edges"  # type: ignore[valid-type]
    edges: str | None = Field(default=None, repr=False)
    nodes: _Listing | None = Field(default=None, repr=False)
    mean_degree: Annotated[Amount, Field(gt=0)] | None = None
    rewiring: Annotated[Amount, Field(le=1)] | None = None
    sizes: Annotated[Listed[Amount], at_most(100)] | None = None
    household_weight: Annotated[Amount, Field(gt=0, le=1e6)] | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        _require_keys(self, "network", *_NETWORK_KEYS[self.kind])
        return self

    def as_layers(self) -> tuple[Layer, ...]:
        """Return the layers, before their weights are divided by the mean weight of a person's edges."""
        if self.kind != "households":
            return (Layer(name="network", **{key: x for key, x in self if x is not None}),)
        weight = self.household_weight or 1
        home = Layer(name="home", kind="cliques", sizes=self.sizes, exponent=0, weight=weight)
        if self.mean_degree is None:
            return (home,)
        return home, Layer(name="community", kind="random", mean_degree=self.mean_degree)


def _require_keys(part: Layer | Network, what: str, needed: str, optional: str) -> None:
    given = {key for key, value in part if value is not None} - {"kind", "name", "weight", "groups"}
    missing, unused = set(needed.split()) - given, given.difference(needed.split(), optional.split())
    for keys, problem in ((missing, "needs"), (unused, "does not use")):
        if keys:
            key = 'a "file"' if min(keys) == "edges" else f'"{min(keys)}"'
            raise InputError(f'a {what} of kind "{part.kind}" {problem} {key}.')
