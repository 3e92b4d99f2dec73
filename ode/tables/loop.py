"""The one loop that takes runs through time, so that a policy means the same to the ODE and every engine.

Each day begins with its policies: triggers switch, and pulses and daily flows move people at once. Then the
engine runs until the next break, at which the rates change. A plain SIR has neither policies nor breaks, so
its engine is called once.
"""

import bisect
import itertools
import math
from abc import ABC, abstractmethod

import numpy as np

from ode.arrays import Bools, Floats
from ode.tables.numeric import NumericModel
from ode.tables.policies import Movers, Triggers, next_factors, pulse_movers, rationed, whole_doses
from ode.tables.rates import Rates


class RunLoop(ABC):
    """The loop. `Course` joins it to one run's engine and record, and `Particles` to a filter's many runs.

    Args:
        numeric: The model.
        rng: With it, pulses and daily flows move whole people at random; without, the ODE's fractions.
        noise: What the noise is drawn from, if there is to be any.
        runs: The shape of the first axis of all that differs by run. One run has none.

    Attributes:
        sds: By run and noise, the size of its daily draws.
        factors: The same: the factors of the latest day, or `None` before any.
    """

    def __init__(
        self,
        numeric: NumericModel,
        rng: np.random.Generator | None,
        noise: np.random.Generator | None,
        runs: tuple[int, ...] = (),
    ) -> None:
        self._numeric, self._rng = numeric, rng
        self._noise, self._noise_day = noise if numeric.noisy else None, -1
        self.sds = np.tile(numeric.noise_sds, (*runs, 1))
        self.factors: Floats | None = None
        self._supplied = np.zeros((*runs, len(numeric.tiers)))  # so far, by daily flow
        self._on: Bools = np.zeros((*runs, 0), bool)  # by switch
        if numeric.triggers:
            self._triggers = numeric.derived.once("triggers", lambda: Triggers(numeric))
            self._on = np.tile(self._triggers.off, (*runs, 1))
        self._rates = numeric.rates(0.0)
        self._rates_hold_in: tuple[int, int] | None = None  # the noise's day, and the break's number

    @abstractmethod
    def census(self) -> Floats:
        """Return the people by run, cell and state."""

    @abstractmethod
    def rates_with(self, time: float, factors: Floats | None) -> Rates:
        """Return the rates under the triggers that are on, with these factors for the noise."""

    @abstractmethod
    def _report(self, day: int) -> Floats:
        """Return what triggers see as a day begins, by run, cell and column. It is asked once a day."""

    @abstractmethod
    def _move(self, day: int, movers: Movers) -> None:
        """Move people at once, during a day."""

    @abstractmethod
    def _advance(self, start: float, length: float, intervals: int) -> None:
        """Run the engine for so many intervals, in which the rates hold. Several are always whole days."""

    def _run(self, day: int, until: int) -> None:
        daily = self._numeric.steered or self._noise
        while day < until:
            self.begin_day(day)
            day = self._run_days(day, day + 1 if daily else until)

    def begin_day(self, day: int) -> None:
        """Switch triggers by the day's report, then make the day's pulses and daily flows."""
        if self._numeric.triggers:
            before, self._on = self._on, self._triggers.switched(self._on, self._report(day))
            if (before != self._on).any():
                self._rates_hold_in = None
        self._pulse(day)
        for number, flow in enumerate(self._numeric.tiers):
            supply = written = self.rates(day).daily[..., flow]
            if self._rng is not None:
                supply = whole_doses(self._supplied[..., number], written)
                self._supplied[..., number] += written
            if supply.any():
                people = rationed(self._numeric, flow, self.census(), supply, self._rng)
                if people.any():
                    self._move(day, {flow: people})

    def _run_days(self, day: int, latest: int) -> int:
        """Run a day that has begun, and any more that have the same rates. Return the day that is reached."""
        stop = day_of_next(self._numeric.breaks, day, latest)
        if stop > day + 1:
            self._advance(day, 1.0, stop - day)
            return stop
        self.advance(day, day + 1)
        return day + 1

    def advance(self, start: float, end: float) -> None:
        """Run from one time to another within a day, stopping at each break."""
        for begin, finish in itertools.pairwise([start, *self._breaks_between(start, end), end]):
            if begin != math.floor(start):  # `begin_day` has made that moment's pulses
                self._pulse(begin)
            self._advance(begin, finish - begin, 1)

    def rates(self, time: float) -> Rates:
        """Return the rates in force. They stay the same object for as long as they stay the same."""
        numeric, time = self._numeric, min(time, self._numeric.days - 1e-9)
        if self._noise and (day := math.floor(time)) > self._noise_day:
            self.factors = next_factors(numeric.walks, self.sds, self.factors, self._noise)
            self._noise_day = day
        if (period := (self._noise_day, bisect.bisect_right(numeric.breaks, time))) != self._rates_hold_in:
            rates, self._rates_hold_in = self.rates_with(time, self.factors), period
            if not rates.same_as(self._rates):
                self._rates = rates
        return self._rates

    def _breaks_between(self, start: float, end: float) -> list[float]:
        breaks = self._numeric.breaks
        return breaks[bisect.bisect_right(breaks, start) : bisect.bisect_left(breaks, end)]

    def _pulse(self, time: float) -> None:
        if time in self._numeric.pulses:
            movers = pulse_movers(self._numeric, self.rates(time), time, self.census(), self._rng)
            self._move(math.floor(time), movers)


def day_of_next(times: list[float], day: int, latest: int) -> int:
    """Return the day of the first of some times after a day's start, or `latest` if that is sooner."""
    following = bisect.bisect_right(times, day)
    return min(int(times[following]), latest) if following < len(times) else latest
