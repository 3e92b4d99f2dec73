"""All the agents of one class, as the arrays that `step_all` works on."""

from typing import Any

import mesa
import numpy as np

from abm.agents.cohort import Cohort
from abm.agents.columns import one_for_each
from abm.agents.declaring import column_names
from abm.agents.factors import Factors, Multipliers, checked
from abm.agents.registry import Registry
from abm.population.individuals import FACTORS
from ode.arrays import Array, Bools, Ints
from ode.errors import InputError, quoted, require_known, unknown

_READ_ONLY = ("state", "group", "place", "days_in_state")
_Key = str | int  # a column, or a factor


class Members:
    """The `people` of `step_all`. Each array has a value for each agent of the class, in one order.

    `susceptibility`, `infectiousness`, `multipliers[flow]` and the class's columns can be assigned to, with
    one value or an array, or changed in place. `state`, `group` and `place` are read-only arrays of names,
    and `days_in_state` is read-only too.

    Attributes:
        model: The Mesa model.
    """

    model: mesa.Model
    _registry: Registry
    _cohort: Cohort
    _rows: Ints
    _lent: (
        dict[_Key, tuple[Array, Array]] | None
    )  # each array that was handed out, and its values at the time

    def __init__(self, model: mesa.Model, registry: Registry, cohort: Cohort) -> None:
        vars(self).update(model=model, _registry=registry, _cohort=cohort, _rows=cohort.rows, _lent={})

    def __enter__(self) -> "Members":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self._take_back()
        vars(self)["_lent"] = None

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<{len(self):,} agents of {self._cohort.kind.__name__}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_cohort":
            raise AttributeError(name)
        if name == "multipliers":
            return _ClassMultipliers(self._registry.factors, self._lend, self._write)
        return self._looked_up(name) if self._is_read_only(name) else self._lend(self._known(name))

    def __setattr__(self, name: str, values: Any) -> None:
        if self._is_read_only(name):
            remedies = {"state": "Use people.move(flow, mask)", "days_in_state": "Keep a Column of your own"}
            remedy = remedies.get(name, "Assign to it on each agent")
            raise InputError(f"people.{name} can only be read. {remedy}.")
        if name == "multipliers":
            self.multipliers.replace(values)
        else:
            self._write(self._known(name), name, values)

    def in_state(self, compartment: str) -> Bools:
        """Return whether each is in a compartment now."""
        registry = self._registry
        require_known("compartment", [compartment], registry.population.numeric.scenario.compartments)
        wanted = np.array([name == compartment for name in registry.state_names])
        return np.asarray(wanted.take(registry.population.people.state[self._where()]))

    def move(self, flow: str, mask: Bools) -> None:
        """Have those for whom the mask is true take a flow now. They must be in its `from` compartment."""
        chosen = np.asarray(mask)
        if chosen.dtype != bool or chosen.shape != (len(self),):
            raise InputError(
                f"the mask needs True or False for each of the {len(self):,} people, not {quoted(mask)}."
            )
        self._take_back()
        self._registry.move_by_hand(self._rows[chosen], flow)

    def _where(self) -> Ints | slice:
        """Return the rows, in the form that is quickest."""
        if self._lent is None:
            raise InputError("people can be used only within the call of step_all that was given them.")
        return slice(len(self)) if self._rows[-1] == len(self) - 1 else self._rows

    def _is_read_only(self, name: str) -> bool:
        return name in _READ_ONLY and name not in column_names(self._cohort.kind)

    def _known(self, name: str) -> str:
        if name not in FACTORS and name not in (columns := column_names(self._cohort.kind)):
            error = unknown("array", name, [*FACTORS, "multipliers", *_READ_ONLY, *columns])
            raise _NoArrayError(f"{error} To add one, write {name} = abm.Column(…) in the class.")
        return name

    def _looked_up(self, what: str) -> Array:
        population, where = self._registry.population, self._where()
        strata, people = population.numeric.strata, population.people
        if what == "days_in_state":
            names = self._registry.histories.days_in_state(where)
        elif what == "state":
            names = np.array([name or "" for name in self._registry.state_names]).take(people.state[where])
        else:
            group, place = np.divmod(people.cell[where], len(strata.places))
            names = (
                np.array(strata.groups).take(group)
                if what == "group"
                else np.array(strata.places).take(place)
            )
        names.flags.writeable = False
        return np.asarray(names)

    def _lend(self, key: _Key) -> Array:
        where, lent = self._where(), self._lent if self._lent is not None else {}
        if key not in lent:
            is_factor = isinstance(key, int) or key in FACTORS
            self._cohort.follow_class()
            everyone = self._registry.population.factor(key) if is_factor else self._cohort.column(str(key))
            values = everyone[where].copy()
            lent[key] = values.view(_Whole) if values.dtype.kind in "bi" else values, values.copy()
        return lent[key][0]

    def _take_back(self) -> None:
        """Store what has been changed in place."""
        for key, (values, before) in (self._lent or {}).items():
            if (changed := values != before).any():
                flows = self._registry.population.numeric.scenario.flows
                self._store(
                    key, key if isinstance(key, str) else f'multipliers["{flows[key].name}"]', values, changed
                )
                before[:] = values

    def _write(self, key: _Key, what: str, values: Any) -> None:
        self._store(key, what, one_for_each(f"people.{what}", values, len(self)), None)
        (self._lent or {}).pop(key, None)

    def _store(self, key: _Key, what: str, values: Array, chosen: Bools | None) -> None:
        rows = self._where()
        if self._cohort.rows is not self._rows:  # some have left
            chosen = self._cohort.member[rows] & (True if chosen is None else chosen)
        if chosen is not None:
            rows, values = self._rows[chosen], np.broadcast_to(values, len(self))[chosen]
        if isinstance(key, int) or key in FACTORS:
            values, lent = checked(f"{self._cohort.kind.__name__}'s {what}", values), self._lent or {}
            # An array that was read counts as such, unless one number has been put in the place of many.
            if key in lent and (np.size(values) < 2 or np.ptp(values) or not np.ptp(lent[key][1])):
                self._cohort.read_or_warned.add(key)
            self._cohort.assign(key, what, rows, values)
        else:
            self._cohort.store(key, rows, values)


class _ClassMultipliers(Multipliers):
    def __init__(self, factors: Factors, read: Any, write: Any) -> None:
        self._factors, self._read, self._write = factors, read, write


class _Whole(np.ndarray[Any, Any]):
    """An array that refuses a number which NumPy would round in silence, to fit it in."""

    def __setitem__(self, where: Any, values: Any) -> None:
        given = np.asarray(values)
        if self.dtype.kind in "bi" and (given.astype(self.dtype) != given).any():
            raise InputError(
                f"an array of {self.dtype} cannot hold {quoted(values)}. Start its Column with floats, or "
                "assign a whole new array to it."
            )
        super().__setitem__(where, values)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(np.ndarray)[()] if return_scalar or not array.ndim else array.view(np.ndarray)


class _NoArrayError(InputError, AttributeError):
    pass
