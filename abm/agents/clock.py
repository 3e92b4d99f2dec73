"""Stepping any Mesa model to a given day, by its own `day`."""

import math
import numbers
from typing import Any

from abm.agents.blame import fault_in
from ode.errors import quoted

SLACK = 1e-6  # days, by which steps such as 0.1 may add up short
_MOST_IDLE_STEPS = 200
_MOST_STEPS = 100_000  # to reach one time
_MORE_FOR_EACH = 100  # agent, since a step may be one event


def day_of(model: Any) -> float:
    """Return a model's time, in days."""
    if (day := getattr(model, "day", None)) is None:
        problem = "has no day. Set self.day = 0 here, and add each step's length in days to it in step()."
        raise fault_in(type(model), "__init__", problem)
    if not isinstance(day, numbers.Real) or not math.isfinite(day):
        raise fault_in(type(model), "step", f"needs a number of days as its day, and not {quoted(day)}.")
    return float(day)


def step_until(model: Any, time: float) -> float:
    """Step a model until its day reaches a time, and return that day."""
    day, idle, steps = day_of(model), 0, 0
    most = _MOST_STEPS + _MORE_FOR_EACH * len(model.agents)
    while day < time - SLACK:
        if not callable(model.step):
            raise fault_in(
                type(model), "__init__", "hides its method step, by self.step = …. Use another name."
            )
        model.step()
        before, day, steps = day, day_of(model), steps + 1
        idle = idle + 1 if day == before else 0
        if day < before:
            raise fault_in(type(model), "step", f"went back from day {before:g} to day {day:g}.")
        if idle > _MOST_IDLE_STEPS or steps > most:
            remedy = "Call super().step(), or else add the step's length in days to self.day,"
            problem = f"never advances: it is still on day {day:g} after {steps:,} steps. {remedy} in each."
            problem += " Do that even once running is False." * (not getattr(model, "running", True))
            raise fault_in(type(model), "step", problem)
    return day
