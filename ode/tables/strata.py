"""Groups and places. A cell is one group in one place, numbered group by group."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ode.arrays import Bools, Floats, Ints
from ode.errors import InputError, listed, located, quoted, require_known, unknown, warn
from ode.schema.data import ScenarioData
from ode.schema.parts import Grid, Groups, Move, Places

EVERYONE = "all"
_SUM_TOLERANCE = 1e-6
_RECIPROCITY_TOLERANCE = 0.02
_NEARER = 4  # times nearer to reciprocal. The transposes of sound, published matrices reach 2.5


class Strata:
    """Who lives where, and where they spend their time.

    Attributes:
        groups: The groups' names.
        places: The places' names.
        shares: Share of the population, by group and place.
        broad: By group, the number of the broader group that it is `part_of`; or else its own.
        part: By group, its share of that broader group.
        density: The factor on contacts made in each place.
        travel: Share of time, by home and place. `None` if there is only one place.
    """

    def __init__(self, scenario: ScenarioData) -> None:
        self.groups: tuple[str, ...] = (EVERYONE,)
        self.places: tuple[str, ...] = (EVERYONE,)
        self._given: Groups | None = scenario.groups
        self._contacts: Floats = np.ones((1, 1))
        self.broad: Ints = np.zeros(1, np.int64)
        self.density: Floats = np.ones(1)
        self.travel: sparse.csr_array | None = None
        with located("groups"):
            group_shares = self._add_groups(scenario.groups) if scenario.groups else np.ones(1)
            if scenario.groups:
                alone = scenario.groups.balance and not any(layer.contacts for layer in scenario.layers)
                self._contacts = self.matrix(scenario.groups.contacts, alone)
        with located("places"):
            place_shares = self._add_places(scenario.places) if scenario.places else np.ones(1)
        self.shares: Floats = np.outer(group_shares, place_shares)
        weights = group_shares + 1e-200  # an empty broader group is split evenly
        self.part: Floats = weights / np.bincount(self.broad, weights)[self.broad]
        self.shape = (len(self.groups), len(self.places))
        self.cells = self.shares.size

    @property
    def has_parts(self) -> bool:
        """Whether any group is only a part of a broader one."""
        return bool(self.broad.max() + 1 < len(self.groups))

    def matrix(self, contacts: Sequence[Sequence[float]] | None, balance: bool) -> Floats:
        """Return the contacts that one person has, by their group and the broader group that they meet.

        `None` stands for the matrix of `[groups]`. Without one, everyone is met alike, in a single column.
        """
        if contacts is None and balance:
            raise InputError('"balance" needs a matrix of "contacts". Add one, or remove it.')
        if contacts is None:
            return self._contacts
        if self._given is None:
            raise InputError('a matrix of "contacts" needs [groups]. Add them.')
        names, shares = list(self._broader), np.array(list(self._broader.values()))
        return np.asarray(_contacts(contacts, balance or self._given.balance, names, shares)[self.broad])

    def select(self, groups: Sequence[str] | None, places: Sequence[str] | None) -> Bools:
        """Return which cells are in any of these groups and any of these places. `None` is all."""
        chosen = [np.zeros(size, bool) for size in self.shape]
        for axis, positions in zip(chosen, self.positions(groups, places), strict=True):
            axis[slice(None) if positions is None else positions] = True
        return np.outer(chosen[0], chosen[1])

    def shares_among(
        self, groups: Sequence[str] | None, places: Sequence[str] | None
    ) -> tuple[Floats, Floats]:
        """Return each group's share of these groups, and each place's of these. Empty ones share evenly."""
        chosen = self.select(groups, places)
        weights = [(self.shares.sum(axis=axis) + 1e-200) * chosen.any(axis=axis) for axis in (1, 0)]
        return weights[0] / weights[0].sum(), weights[1] / weights[1].sum()

    def positions(
        self, groups: Sequence[str] | None, places: Sequence[str] | None
    ) -> tuple[Ints | None, Ints | None]:
        """Return where these groups stand, and these places. `None` is all."""
        return self._positions("group", groups), self._positions("place", places)

    def destinations(self, migration: Move) -> Ints:
        """Return, by cell, the cell that a migration leads to. One that it does not leave has its own."""
        names, axes = (*migration.source, *migration.target), (self.groups, self.places)
        known = [name for axis in axes if len(axis) > 1 for name in axis]
        for name in (name for name in names if name not in known):
            raise InputError(f"{unknown('group or place', name, known)} Between compartments, use [[flows]].")
        along = [number for number, axis in enumerate(axes) if set(names) <= set(axis)]
        if len(along) != 1:
            alike, mixed = "name groups and places alike. Rename one", "mix groups with places. Use two moves"
            raise InputError(f"{listed(sorted(set(names)))} {alike if along else mixed}.")
        number, ends = self._numbers[("group", "place")[along[0]]], [np.arange(size) for size in self.shape]
        sources = [number[name] for name in migration.source]
        ends[along[0]][sources] = [number[name] for name in migration.target]
        return np.asarray(np.add.outer(ends[0] * self.shape[1], ends[1]).ravel())

    def _positions(self, kind: str, names: Sequence[str] | None) -> Ints | None:
        if not names:
            return None
        numbers = self._numbers[kind]
        for name in names:
            if name not in numbers:
                raise unknown(kind, name, numbers)
        return np.unique([numbers[name] for name in names])

    @cached_property
    def _numbers(self) -> dict[str, dict[str, int]]:
        kinds = {"group": self.groups, "place": self.places}
        return {kind: {name: number for number, name in enumerate(names)} for kind, names in kinds.items()}

    def _add_groups(self, groups: Groups) -> Floats:
        self.groups, size = groups.names, len(groups.names)
        shares = _shares(groups.shares, size)
        for name, row in groups.parameters.items():
            _require_length(f"parameter {quoted(name)}", row, size)
        part_of = groups.names if groups.part_of is None else groups.part_of
        _require_length('"part_of"', part_of, size)
        broader = list(dict.fromkeys(part_of))
        self.broad = np.array([broader.index(name) for name in part_of])
        self._broader = dict(zip(broader, np.bincount(self.broad, shares), strict=True))
        self._contacts = np.ones((size, 1))
        return shares

    def _add_places(self, places: Places) -> Floats:
        if places.grid:
            self._add_grid(places.grid)
        else:
            self.places = places.names or ()
            self.density = np.ones(len(self.places)) if places.density is None else np.array(places.density)
            _require_length('"density"', self.density, len(self.places))
            self._add_travel(places)
        size = len(self.places)
        return np.full(size, 1 / size) if places.shares is None else _shares(places.shares, size)

    def _add_travel(self, places: Places) -> None:
        index = self._numbers["place"]
        rows = {name: {name: 1.0} for name in self.places} | dict(places.travel or {})
        with located('"travel"'):
            require_known("place", [name for home, row in rows.items() for name in (home, *row)], index)
        entries = []
        for home, row in rows.items():
            require_unit_sum(f'the "travel" row of {quoted(home)}', total := sum(row.values()))
            entries += [(index[home], index[name], share / total) for name, share in row.items()]
        self._set_travel(*zip(*entries, strict=True))

    def _add_grid(self, grid: Grid) -> None:
        row, column = np.divmod(np.arange(grid.rows * grid.columns), grid.columns)
        self.places = tuple(f"r{i}c{j}" for i, j in zip(row, column, strict=True))
        self.density = np.full(len(row), grid.density)
        for spot in grid.hot_spots:
            if spot.row >= grid.rows or spot.column >= grid.columns:
                raise InputError(f"the hot spot at {spot.row}, {spot.column} is off the grid. Count from 0.")
            near = np.maximum(abs(row - spot.row), abs(column - spot.column)) <= spot.radius
            self.density[near] = spot.density
        # A trip over the edge is spent at home, so that every place holds the same number of people.
        visits = [
            np.clip(row + down, 0, grid.rows - 1) * grid.columns
            + np.clip(column + right, 0, grid.columns - 1)
            for down, right in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
        ]
        shares = np.repeat([1 - grid.travel, *[grid.travel / 4] * 4], len(row))
        self._set_travel(np.tile(visits[0], 5), np.concatenate(visits), shares)

    def _set_travel(self, homes: object, places: object, shares: object) -> None:
        if (size := len(self.places)) > 1:
            self.travel = sparse.csr_array((shares, (homes, places)), shape=(size, size))
            self.travel.eliminate_zeros()


def _contacts(given: Sequence[Sequence[float]], balance: bool, names: list[str], shares: Floats) -> Floats:
    """Return the contact matrix of groups with these names and shares."""
    size = len(names)
    if len(given) != size or any(len(row) != size for row in given):
        found = f"{len(given)} by {'/'.join(map(str, {len(row) for row in given}))}"
        raise InputError(f'"contacts" has the wrong shape, {found}. Give {size} rows of {size} numbers.')
    contacts = np.array(given)
    totals, inhabited = shares[:, None] * contacts, np.outer(shares > 0, shares > 0)
    mean = (totals + totals.T) / 2
    mismatch = np.abs(totals - totals.T) / np.where(inhabited & (mean > 0), mean, np.inf)
    uneven = mismatch.max() > _RECIPROCITY_TOLERANCE
    if uneven and _imbalance(contacts.T, shares) < _imbalance(contacts, shares) / _NEARER:
        warn(
            "transposed-contacts",
            "the contacts are not reciprocal, but their transpose is, or is far nearer to it. So swap the "
            "rows and the columns: a row must hold the contacts that one person of its group has.",
        )
    elif uneven and not balance:
        one, other = (quoted(names[i]) for i in divmod(int(mismatch.argmax()), size))
        warn(
            "unreciprocated-contacts",
            f"the contacts are not reciprocal: those of {one} with {other} differ in total from the "
            f"reverse by {mismatch.max():.0%}. If each row holds the contacts that one person of its group "
            "has, add balance = true to [groups] to average them.",
        )
    if balance:
        np.divide(mean, shares[:, None], out=contacts, where=inhabited)
    return contacts


def _imbalance(contacts: Floats, shares: Floats) -> float:
    """Return how far the contacts between unlike groups are from reciprocal, from 0 to 1."""
    totals = shares[:, None] * contacts * np.outer(shares > 0, shares > 0) * (1 - np.eye(len(shares)))
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum() + 1e-300))


def _require_length(what: str, values: Sequence[object] | Floats, size: int) -> None:
    if len(values) != size:
        raise InputError(f"{what} has {len(values)} values for {size} names. Give one for each.")


def require_unit_sum(what: str, total: float) -> None:
    """Refuse shares that do not add up to 1."""
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"{what} must add up to 1, not {total:.8g}.")


def _shares(values: Sequence[float], size: int) -> Floats:
    _require_length('"shares"', values, size)
    require_unit_sum('"shares"', sum(values))
    return np.asarray(np.array(values) / sum(values))
