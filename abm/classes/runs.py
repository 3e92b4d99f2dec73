"""Runs with agent classes, as their own scenario sees them and as the one with the classes as groups does."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pydantic import TypeAdapter, ValidationError

from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from ode.arrays import Floats
from ode.errors import InputError
from ode.results.reading import RECORD, saved_classes
from ode.results.result import Batch, Result, exposed_under
from ode.scenario.scenario import Scenario

_AS_GROUPS = "class_group"


def class_parts(record: Floats, as_groups: bool) -> dict[str, Floats]:
    """Return one run's breakdowns, from its record by day, group, class and column."""
    parts = {"class": record.sum(axis=1)} if record.shape[2] > 1 else {}
    return parts | ({_AS_GROUPS: record.reshape(len(record), -1, record.shape[3])} if as_groups else {})


class _ClassRuns(Result):
    """A result with agent classes.

    If they have fixed factors, its batches also hold what the scenario with the classes as groups needs: one
    more breakdown, and exposure under negative keys, as `abm.exposure.meter` gives them.
    """

    def __init__(
        self,
        scenario: Scenario,
        engine: str,
        batches: Iterable[Batch],
        profiles: Sequence[Profile],
        **how: Any,
    ) -> None:
        self._profiles, self._complete = tuple(profiles), True
        names = [each.name for each in profiles]
        super().__init__(scenario, engine, self._checked(batches), classes=names, **how)
        self._by_class_group, exposure = self._parts.pop(_AS_GROUPS, None), self._exposure or {}
        self._class_exposure = {~key: exposure.pop(key) for key in list(exposure) if key < 0}

    def _checked(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._complete &= _AS_GROUPS in batch.parts  # which those of an earlier release lack
            yield batch

    def _as_groups(self) -> Result | None:
        if isinstance(grouped := grouping(self.scenario, self._profiles), str):
            return None
        if not self._complete:
            return self._regrouped(grouped, None, None)
        runs = self._regrouped(grouped, self._by_class_group, self._class_exposure or None)
        vars(runs)["_exposed_under"] = grouping(exposed_under(self), self._profiles)
        return runs


def result_of(
    scenario: Scenario, engine: str, batches: Iterable[Batch], profiles: Sequence[Profile], **how: Any
) -> Result:
    """Return some runs, which may have had classes. `how` are the keywords of `Result`."""
    if profiles:
        return _ClassRuns(scenario, engine, batches, profiles, **how)
    return Result(scenario, engine, batches, **how)


def classes_in(runs: Result) -> tuple[tuple[Profile, ...], Result | None]:
    """Return the classes that some runs had, and the same runs with those as groups, if they can be."""
    if isinstance(runs, _ClassRuns):
        return runs._profiles, runs._as_groups()  # noqa: SLF001
    if not (saved := saved_classes(runs)):
        return (), None
    try:
        profiles = TypeAdapter(tuple[Profile, ...]).validate_python(saved)
    except ValidationError:
        raise InputError(f'the "classes" in {RECORD} are damaged. Run the command again.') from None
    grouped = grouping(runs.scenario, profiles)
    return profiles, None if isinstance(grouped, str) else runs._regrouped(grouped, None, None)  # noqa: SLF001


def class_records(runs: Result) -> object:
    """Return the classes that some runs had, for a folder's record. JSON has no NaN, so that becomes text."""
    return json.loads(json.dumps([each._asdict() for each in classes_in(runs)[0]]), parse_constant=str)
