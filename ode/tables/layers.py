"""A scenario's layers as numbers, with every value checked."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError, listed, located, quoted, warn
from ode.files.edges import RECORD_SECONDS, edge_arrays
from ode.files.numbers import is_missing
from ode.files.sheet import position
from ode.schema import contacts, limits
from ode.schema.data import ScenarioData, layers_of
from ode.tables.layer import Layer
from ode.tables.people import ListedPeople
from ode.tables.strata import Strata, require_unit_sum
from ode.tables.timetable import single

_DAY = 86_400  # seconds
_LARGE_CLIQUE = 100
_DEFAULTS = {"exponent": 1.0, "rewiring": 0.1, "record": RECORD_SECONDS}
_MOST = {"rewiring": 1, "exponent": 10, "size": limits.MAX_CLIQUE, "most": limits.MAX_SHARES}
_LEAST = {"size": 1, "most": 1, "duration": 1e-3, "record": 1e-3, "repeat": 1e-3}


def numeric_layers(
    scenario: ScenarioData, strata: Strata, people: ListedPeople | None, values: Mapping[str, Any]
) -> list[Layer]:
    """Return the layers, given the written parameters."""
    layers = []
    for written in layers_of(scenario):
        with located("network" if scenario.network else written.title):
            layers.append(_Builder(scenario, strata, people, written, values).layer())
    if not scenario.network:
        return layers
    mean_weight = sum(float(x.weight) * y.strength for x, y in zip(layers_of(scenario), layers, strict=True))
    # Whoever an agent's code removes from a closed network leaves a gap.
    closed = not scenario.moves and all(flow.source and flow.target for flow in scenario.flows)
    return [dataclasses.replace(x, scale=1 / (mean_weight or 1), fixed=x.fixed or closed) for x in layers]


def structure_of(scenario: ScenarioData) -> str:
    """Name the layers in which people have contacts of their own, for a message; or nothing."""
    names = [quoted(layer.name) for layer in scenario.layers if layer.kind != "mixed"]
    if scenario.network:
        return "the network"
    return f"the layer{'s' * (len(names) > 1)} {', '.join(names)}" if names else ""


class _Builder:
    """Works out one layer. Each kind's method returns its `strength`, and fills in `_fields`."""

    def __init__(
        self,
        scenario: ScenarioData,
        strata: Strata,
        people: ListedPeople | None,
        written: contacts.Layer,
        values: Mapping[str, Any],
    ) -> None:
        self._scenario, self._strata, self._people, self._written = scenario, strata, people, written
        self._members = strata.select(written.groups, None)[:, 0]
        self._by_place = scenario.population * self._members @ strata.shares
        self._settings, self._fields = dict(_DEFAULTS), dict[str, Any]()
        shares = []
        for key, formula in written.settings():
            value = single(key, formula, values, _MOST.get(key, limits.MAX_RATE))
            if value < _LEAST.get(key, 0):
                raise InputError(f'"{key}" is {value:g}, and must be at least {_LEAST[key]:g}.')
            if key in ("size", "most") and value % 1:
                raise InputError(
                    f'"{key}" is {value:.15g}, and must be a whole number. Put it in floor(…), and sweep it '
                    "rather than fit it."
                )
            if key in contacts.SETTINGS:
                self._settings[key] = value
            else:
                shares.append(value)
        self._shares = np.array(shares)

    def layer(self) -> Layer:
        """Return the layer."""
        written, kind = self._written, self._written.kind
        strength = getattr(self, f"_{kind}", self._generated_graph)()
        matrix = np.ones((len(self._members), 1))
        if kind == "mixed":
            matrix = self._strata.matrix(written.contacts, bool(written.balance))
        pool = self._strata.broad % matrix.shape[1]
        if not self._members.all():  # the others are a pool that nobody meets
            pool = np.where(self._members, pool, matrix.shape[1])
            matrix = np.pad(matrix * self._members[:, None], ((0, 0), (0, 1)))
        fields = {"settings": self._settings, "shares": self._shares, **self._fields}
        return Layer(written.name, kind, self._members, matrix * strength, pool, strength, **fields)

    def _mixed(self) -> float:
        return 1.0

    def _require_people(self, least: float, problem: str) -> None:
        """Refuse a place that has some members, but fewer than this."""
        if (short := (self._by_place >= 0.5) & (self._by_place < least - 1e-6)).any():
            where = quoted(self._strata.places[short.argmax()]) if self._scenario.places else "it"
            raise InputError(f"{problem} Lower it, as {where} has {self._by_place[short][0]:,.0f} members.")

    def _membership(self) -> Floats:
        """Return each person's chance of being in the layer's groups."""
        if self._people is None:
            return np.full(self._scenario.population, self._by_place.sum() / self._scenario.population)
        return self._people.chance_of(np.repeat(self._members, len(self._by_place)))

    def _for_each_member(self, ends: Ints, weights: Floats) -> float:
        """Return the summed weight of a member's edges to other members, on average."""
        return float(2 * self._membership()[ends].prod(axis=1) @ weights / (self._by_place.sum() or 1))

    def _cliques(self) -> float:
        written = self._written
        if written.column:
            self._fields["clique"] = clique = self._clique_by_person(written.column)
            self._fields["taking_part"] = self._membership() @ (clique >= 0) / (self._by_place.sum() or 1)
            self._shares = np.bincount(np.bincount(clique[clique >= 0]))[1:] / (clique.max() + 1)
        elif written.size is not None:
            self._shares = 1.0 * (np.arange(self._settings["size"]) == self._settings["size"] - 1)
        require_unit_sum('"sizes", the shares of cliques of 1, 2, … people,', self._shares.sum())
        sizes = np.arange(1, len(self._shares) + 1)
        if not (written.column or self._scenario.network):
            smallest = sizes[self._shares > 0][0]
            self._require_people(smallest, f"a size of {smallest:,} cannot be met.")
        if written.first:
            self._check_first(self._shares @ sizes)
        self._check_turnover()
        exponent = self._settings["exponent"]
        each = np.where(sizes > 1, np.maximum(sizes - 1, 1) ** (1 - exponent), exponent == 1)
        return float(
            self._shares * sizes @ each / (self._shares @ sizes) * self._fields.get("taking_part", 1)
        )

    def _check_turnover(self) -> None:
        """Keep a table's cliques as they are if nobody can join. Else warn where the refilling matters."""
        scenario, written = self._scenario, self._written
        joining = scenario.moves or any(flow.source is None for flow in scenario.flows)
        leaving = any(flow.target is None for flow in scenario.flows)
        if written.column and not joining:
            self._fields["fixed"] = True
        elif (joining or leaving) and (written.column or len(self._shares) > _LARGE_CLIQUE):
            warn(
                "cliques-refilled",
                f"{written.title}: to keep their sizes as people come and go, others are moved between its "
                "cliques, and can carry infection. For communities that stay apart, use [places].",
            )

    def _check_first(self, mean_size: float) -> None:
        self._fields["first"] = first = self._strata.select(self._written.first, None)[:, 0]
        if (first & ~self._members).any():
            raise InputError('"first" names a group that is not among its "groups". Add it there.')
        needed, able = self._by_place / mean_size, self._scenario.population * first @ self._strata.shares
        if (short := able < needed * (1 - 1e-9)).any():
            where = f" in {quoted(self._strata.places[short.argmax()])}" * bool(self._scenario.places)
            raise InputError(
                f"its sizes cannot be met: each of {needed[short][0]:,.0f} cliques{where} needs someone from "
                f"{listed(self._written.first or ())}, who number {able[short][0]:,.0f}. Give larger sizes, "
                'or more groups in "first".'
            )

    def _clique_by_person(self, name: str) -> Ints:
        """Return each person's clique, or -1 for a blank."""
        if self._people is None:
            raise InputError('"column" needs [people], with a "file" that has that column.')
        frame = self._people.listing.frame
        column = frame.iloc[:, position(list(frame.columns), name)].cat
        named = ~np.array([*map(is_missing, column.categories), True])
        if not named.any():
            raise InputError(f"nobody has a value in the column {quoted(name)}.")
        sizes = np.bincount(column.codes[named[column.codes]], minlength=len(named) - 1)
        label, others = column.categories[sizes.argmax()], np.sort(sizes)[:-1].max(initial=0)
        if sizes.max() > limits.MAX_CLIQUE:
            raise InputError(
                f"the clique {quoted(label)} has {sizes.max():,} people, over the limit of "
                f'{limits.MAX_CLIQUE:,}. Use a layer of kind "mixed".'
            )
        if label in ("0", "-1") and sizes.max() > 2 * others > 0:
            text = f"the {sizes.max():,} people with {label} in the column {quoted(name)} are one clique."
            warn("clique-of-the-rest", f"{text} If that stands for none, leave those cells empty.")
        return np.asarray(np.where(named, np.cumsum(named) - 1, -1)[column.codes])

    def _generated_graph(self) -> float:
        degree, kind = self._settings["mean_degree"], self._written.kind
        if kind in ("small_world", "scale_free") and degree % 2:
            raise InputError(f'a "{kind}" graph needs an even "mean_degree".')
        if degree:
            self._require_people(degree + 1.001, '"mean_degree" must be below the number of other people.')
        return float(degree)

    def _degrees(self) -> float:
        require_unit_sum('"degrees", the shares of people with 0, 1, 2, … edges,', self._shares.sum())
        highest = np.flatnonzero(self._shares)[-1]
        self._require_people(highest + 1, f"a degree of {highest:,} cannot be met.")
        return float(self._shares @ np.arange(len(self._shares)))

    def _partners(self) -> float:
        if self._settings["mean_degree"] >= self._settings.get("most", np.inf):
            raise InputError('"mean_degree" must be below "most", or nobody is free for a new partner.')
        return self._generated_graph()

    def _ends_and_values(self) -> tuple[Ints, Floats]:
        ends, values = edge_arrays(self._written.edges or "")
        nodes = self._written.nodes
        if (named := ends.max() + 1) > (len(nodes.frame) if nodes else self._scenario.population):
            raise InputError(f"its edges name {named:,} people. Set the population to match.")
        if nodes and self._people and nodes is not self._people.listing:
            ends = self._people.listing.rows_of(nodes)[ends]
        if any(flow.source is None for flow in self._scenario.flows):
            text = "a newcomer takes over the contacts of someone who has left, or else has none in it."
            warn("fixed-contacts", f"{self._written.title} is given person by person, so {text}")
        self._fields["fixed"] = True
        return ends, values

    def _edges(self) -> float:
        ends, weights = self._ends_and_values()
        if not weights.any():
            raise InputError("some edge needs an ordinary weight above zero.")
        self._fields |= {"ends": ends[weights > 0], "values": weights[weights > 0]}
        return self._for_each_member(ends, weights)

    def _timed(self) -> float:
        ends, seconds = self._ends_and_values()
        days, period = seconds / _DAY, self._settings.get("repeat")
        if period and days.max() >= period:
            raise InputError(
                f'its last record is on day {days.max():,.6g}, so it cannot "repeat" every {period:g} days. '
                "Give a longer period, or count the times from the start of one."
            )
        if days.min() >= self._scenario.days:
            text = f"its first record is on day {days.min():,.6g}, after the run."
            warn("after-the-run", f"{self._written.title}: {text} Times are in seconds from day 0.")
        if len(seconds) > 100 and seconds.max() < 3600 and not period:
            text = f"all its records are in the first {seconds.max():g} seconds. Give the times in seconds."
            warn("brief-records", f"{self._written.title}: {text}")
        self._settings["record"] /= _DAY
        self._fields |= {"ends": ends, "values": days}
        length = period or self._scenario.days
        return self._for_each_member(ends, (days < length) * self._settings["record"] / length)
