"""The validated, immutable scenario."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import BaseModel, PrivateAttr, ValidationError

from ode.errors import InputError, located, quoted, require_known, unknown, warn
from ode.machine.writing import write_whole
from ode.scenario.contact_files import has_long_texts, set_aside
from ode.scenario.display import Displayed
from ode.scenario.resolve import resolve
from ode.schema import parts
from ode.schema.checks import check_references
from ode.schema.data import ScenarioData
from ode.schema.fields import FrozenDict
from ode.schema.formulas import idle_parameters, labellable, parameter_names
from ode.tables.notes import check_effects
from ode.tables.response_notes import check_response
from ode.tables.selection import select
from ode.tables.tables import Tables

_MOST_NOTES = 10
_LISTS = ("flows", "moves", "layers", "changes", "triggers", "seasons", "noise")
_EXPECTED = {"tuple_type": "a list in [ ]", "dict_type": "a table", "model_type": "a table"}


class Scenario(ScenarioData, Displayed):
    """A compartment model with its parameters, population and policies.

    The keyword arguments are the keys of a scenario file, with dicts for its tables. A scenario is
    checked when it is made and cannot be changed: `with_parameters` and `replace` make variants.
    """

    _origin: str = PrivateAttr("")
    _tables: Tables = PrivateAttr()
    _former_series: dict[str, list[float]] = PrivateAttr(default_factory=dict)

    def __init__(self, file: str | PathLike[str] = "", /, **keys: Any) -> None:
        """Check the keys. `file` names their origin in messages, and anchors relative paths."""
        with located(str(file) or "scenario"):
            if isinstance(changes := keys.get("changes"), list | tuple):  # whose days follow the parameters
                keys["changes"] = [_plain(x) if isinstance(x, parts.Change) else x for x in changes]
            keys = resolve(keys, Path(file).parent, former := dict[str, list[float]]())
            try:
                super().__init__(**keys)
            except ValidationError as error:
                raise InputError(_explain(error, keys)) from None
            # The tables get the bare keys, so that they and the scenario do not keep each other alive.
            data = ScenarioData.model_construct(**self.__dict__)
            check_references(data)
            self._origin, self._tables, self._former_series = str(file), Tables(data), former
            check_effects(self._tables)
            check_response(self._tables)
            with located('key "reporting"'):
                for name in self.reporting:
                    select(self._tables, name)
        # No error, or a program that takes a flow out of a built-in model's keys would fail on its label.
        for name in self._take_labels(self.labels)[:_MOST_NOTES]:
            warn("unknown-label", f"a label is left out: {unknown('name', name, labellable(self))}")

    def _take_labels(self, labels: Mapping[str, str]) -> list[str]:
        """Keep the labels of this scenario's own names, and return the other names."""
        known = set(labellable(self))
        vars(self)["labels"] = FrozenDict({name: words for name, words in labels.items() if name in known})
        return [name for name in labels if name not in known]

    __iter__ = None  # type: ignore[assignment]  # or `mesa.batch_run` would take its keys for values to try

    def __setattr__(self, name: str, value: Any) -> None:
        # For `self.scenario = scenario`, Mesa 3.5 would have the scenario point back at the model.
        if name != "model" or getattr(value, "_scenario", None) is not self:
            super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.__dict__ == other.__dict__

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.population:,} people, {self.days} days>"

    __str__ = __repr__

    def value(self, parameter: str) -> float:
        """Return a parameter's value on day 0, averaged over the population if it differs by group."""
        require_known("parameter", [parameter], [*parameter_names(self), "population"])
        if (value := self._tables.schedule.values(0.0).get(parameter)) is None:
            raise InputError(
                f"{quoted(parameter)} changes with the counts or the time, so it is no one number."
            )
        return float(value if isinstance(value, float) else (value * self._tables.strata.shares).sum())

    def replace(self, **keys: Any) -> Self:
        """Return a variant with other values for these keys. `None` removes an optional key.

        The variant keeps the labels of the names that it still has.
        """
        own = self.to_dict() | {"labels": None}
        merged = {key: value for key, value in (own | keys).items() if value is not None}
        variant = type(self)(self._origin, **merged)
        if "labels" not in keys:
            variant._take_labels(self.labels)  # noqa: SLF001
        if "series" not in keys:
            variant._former_series = self._former_series  # noqa: SLF001
        return variant

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Like `replace`. Pydantic's own method would leave the numeric tables as they were."""
        return self.replace(**(update or {}))

    copy = model_copy  # type: ignore[assignment]

    def with_parameters(self, /, **values: float | str) -> Self:
        """Return a variant with these parameters set, for every group. Changes still apply."""
        by_group = self.groups.parameters if self.groups else {}
        with located(label(self)):
            require_known("parameter", values, [*self.parameters, *by_group])
        keys: dict[str, Any] = {"parameters": {**self.parameters, **values}}
        if self.groups:
            kept = {name: row for name, row in by_group.items() if name not in values}
            keys["groups"] = {**_plain(self.groups), "parameters": kept}
        variant = self.replace(**keys)
        for name in sorted(idle_parameters(variant).intersection(values)):
            warn(
                "idle-parameter",
                f"{label(self)}: setting {quoted(name)} has no effect, as nothing uses its value, unless "
                "an agent class of yours reads it.",
            )
        return variant

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as plain dicts and lists, with the content of any files filled in."""
        return {"format": self.format, "name": self.name, **_plain(self)}

    def save(self, path: str | PathLike[str]) -> None:
        """Write a scenario file that needs no other, but for many people, edges or outlines, beside it."""
        path, keys = Path(path), self.to_dict()
        for name, text in set_aside(keys, path.stem).items():
            write_whole(path.with_name(name), text)
        write_whole(path, toml_text(keys))


def toml_text(keys: Mapping[str, Any]) -> str:
    """Return a scenario's keys as the text of its file."""
    return tomli_w.dumps(keys, multiline_strings=has_long_texts(keys))


def readable_toml(keys: Mapping[str, Any]) -> str:
    """Like `toml_text`, laid out as by hand: a heading for each table, and a line for each value."""

    def inline(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{{ {', '.join(map(line, value.items()))} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        plain = int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
        return tomli_w.dumps({"x": plain}).removeprefix("x = ").strip()

    def line(item: tuple[str, Any]) -> str:
        return tomli_w.dumps({item[0]: 0}).removesuffix("0\n") + inline(item[1])

    top: dict[str, Any] = {}
    sections: list[tuple[str, Mapping[str, Any]]] = [("", top)]
    for key, value in keys.items():
        if isinstance(value, Mapping):
            sections.append((f"[{key}]\n", value))
        elif key in _LISTS:
            sections += [(f"[[{key}]]\n", table) for table in value]
        else:
            top[key] = value
    return "\n".join(
        heading + "".join(f"{line(item)}\n" for item in table.items()) for heading, table in sections
    )


def tables_of(scenario: Scenario) -> Tables:
    """Return the numeric form of a scenario, which is what solvers and engines read."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a Scenario, not {quoted(scenario)}. Get one from ode.load().")
    return scenario._tables  # noqa: SLF001


def keys_that_affect_results(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's keys without its labels and outlines, which change no result."""
    keys = scenario.to_dict()
    keys.pop("labels", None)
    keys.get("places", {}).pop("shapes", None)
    return keys


def with_former_series(scenario: Scenario, keys: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys as release 0.1.0 read its series, to match its checkpoints."""
    if not (former := scenario._former_series):  # noqa: SLF001
        return keys
    series = [x | {"values": former.get(x["parameter"], x["values"])} for x in keys["series"]]
    return keys | {"series": series}


def label(scenario: Scenario) -> str:
    """Return what messages call a scenario: its file, or else its name."""
    return scenario._origin or scenario.name  # noqa: SLF001


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        keys = vars(value).items()
        plain = {fields[key].alias or key: _plain(item) for key, item in keys if item != fields[key].default}
        if isinstance(value, parts.Transfer):  # a migration's lone ends need no list
            ends = {key: plain[key] for key in ("name", "from", "to") if key in plain}
            return ends | plain | {key: end[0] for key, end in ends.items() if len(end) == 1}
        return plain
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        if len(value) == 1 and isinstance(value[0], parts.Placement) and len(_plain(value[0])) == 1:
            return value[0].people
        return [_plain(item) for item in value]
    return value.name if isinstance(value, parts.NamedDay) else value


def _explain(error: ValidationError, keys: Mapping[str, Any]) -> str:
    """Word pydantic's first complaint in the terms of a scenario file."""
    first = error.errors()[0]
    path = [step for step in first["loc"] if step != "[key]"]
    place = []
    if len(path) > 1 and isinstance(path[1], int) and path[0] in _LISTS:
        items = keys[str(path[0])]
        item = items[path[1]] if isinstance(items, list | tuple) else None
        name = item.get("name") if isinstance(item, Mapping) else None
        place.append(f"{str(path[0]).removesuffix('s')} {quoted(name) if name else path[1] + 1}")
        path = path[2:]
    if names := ".".join(step for step in path if isinstance(step, str)):
        place.append(f"key {quoted(names)}")
    if first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        problem = "it is missing. Add it."
    elif first["type"] == "too_short":
        problem = "it is empty. Give at least one entry."
    elif first["type"] in _EXPECTED:
        problem = f"expected {_EXPECTED[first['type']]}, not {quoted(first['input'])}."
    else:
        problem = f"{first['msg'].replace('Input', 'it')}, not {quoted(first['input'])}."
    return f"{', '.join(place)}: {problem}" if place else problem
