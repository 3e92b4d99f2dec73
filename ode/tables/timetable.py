"""The rates at any time, worked out from the schedule a block at a time, and remembered."""

import bisect
from functools import cached_property
from typing import Any

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, listed, located
from ode.schema.data import ScenarioData
from ode.tables.rates import ARRAYS, RateMaker, Rates
from ode.tables.schedule import Schedule

_CACHED_NUMBERS = 10_000_000
_NUMBERS_AT_ONCE = 500_000
_TIMES_A_BLOCK = 256


class Timetable:
    """Gives the rates. What it has remembered changes none of them."""

    def __init__(self, scenario: ScenarioData, schedule: Schedule, maker: RateMaker) -> None:
        self._scenario, self._schedule, self._maker = scenario, schedule, maker
        self._cache: dict[tuple[float, frozenset[int]], Rates] = {}
        self._block: tuple[int, Rates] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}, "_block": None}

    @cached_property
    def times_at_once(self) -> int:
        """How many times to give `rates_at`, for the sake of memory."""
        rates = self.rates(0.0, frozenset())
        size = sum(getattr(rates, name).size for name in ARRAYS)
        return max(1, min(self._schedule.block_length, _NUMBERS_AT_ONCE // max(size, 1)))

    def rates_at(self, times: Floats, triggered: frozenset[int] = frozenset()) -> Rates:
        """Return the rates from each of some times on. The times stand in for runs."""
        try:
            return self._maker.rates(self._schedule.values_at(times, triggered), times.shape)
        except InputError:  # one at a time, it says when
            each = [self._worked_out(time, triggered) for time in times.tolist()]
            arrays: dict[str, Any] = {name: np.array([getattr(x, name) for x in each]) for name in ARRAYS}
            return Rates(**arrays, time=each[0].time)

    def rates(self, time: float, triggered: frozenset[int], factors: Floats | None = None) -> Rates:
        """Return the rates from a time on, with these triggers on everywhere, and any noise."""
        if factors is None and (known := self._cache.get((time, triggered))):
            return known
        if factors is not None:
            return self._worked_out(time, triggered, factors)
        rates = self._from_block(time) if time and not triggered else self._worked_out(time, triggered)
        size = rates.rate.size + rates.weight.size + rates.constants.size + 2000
        if len(self._cache) * size < _CACHED_NUMBERS:
            self._cache[time, triggered] = rates
        return rates

    def _from_block(self, time: float) -> Rates:
        """Return the rates with no trigger on. Those of many times take hardly longer than those of one."""
        breaks, size = self._schedule.breaks, min(self.times_at_once, _TIMES_A_BLOCK)
        number, offset = divmod(bisect.bisect_right(breaks, time) - 1, size)
        if (block := self._block) is None or block[0] != number:
            times = np.array(breaks[number * size : (number + 1) * size])
            block = self._block = number, self.rates_at(times)
        return block[1].changed(lambda by_time: by_time[offset].copy())

    def _worked_out(self, time: float, triggered: frozenset[int], factors: Floats | None = None) -> Rates:
        when = f"from day {time:g}" if time else ""
        if triggered:
            when += f" with {listed(self._scenario.triggers[i].name for i in sorted(triggered))} on"
        with located(f"{when}{' with its noise' * (factors is not None)}".strip()):
            if factors is None:
                return self._maker.rates(self._schedule.values(time, triggered))
            return self._maker.rates(
                self._schedule.noisy_values(time, triggered, factors), factors.shape[:-1]
            )
