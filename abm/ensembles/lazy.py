"""Many scenarios, of which only one or two are held at a time."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ode.errors import quietly
from ode.machine.memory import tidy_up
from ode.scenario.scenario import Scenario


class LazyScenarios(Sequence[Scenario]):
    """Builds each scenario from its number when it is needed. Only a pass over them all gives their notes."""

    def __init__(self, count: int, build: Callable[[int], Scenario]) -> None:
        self._count, self._build = count, build
        self._built = functools.lru_cache(2)(self._build_quietly)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Scenario]:
        for index in range(self._count):
            tidy_up()
            yield self._build(index)

    def __getitem__(self, index: Any) -> Any:
        return self._built(index)

    def _build_quietly(self, index: int) -> Scenario:
        tidy_up()
        with quietly():
            return self._build(index)
