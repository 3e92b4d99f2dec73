"""Calls to SciPy's solvers: LSODA, which turns to a stiff method when it must, and one for large systems."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import DOP853, ODEintWarning, odeint

from ode.arrays import Floats
from ode.errors import InputError

TOLERANCE = 1e-12
# In people. It is this small because a second wave can grow from a sliver of a person.
ABSOLUTE_TOLERANCE = 1e-14
_MOST_STEPS_AN_INTERVAL = 20_000
_STEPS_TRIED = 100
_FAILED = (
    "the ODE solver could not follow these rates. Look for a huge rate, or for contacts "
    'whose "mixing" compartments empty while their sources do not.'
)


def integrate(
    slope: Callable[[Floats, float], Floats],
    start: Floats,
    times: Floats,
    *,
    tolerance: float = TOLERANCE,
    floor: float | Floats = ABSOLUTE_TOLERANCE,
    band: int | None = None,
    longest_step: float = np.inf,
) -> Floats:
    """Return the solution at `times`, from `start` at time 0.

    With `band`, the stiff method keeps only that many diagonals of the Jacobian on each side, so
    that memory grows linearly. That slows its iteration at worst, and leaves the accuracy alone.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ODEintWarning)
        values, report = odeint(
            slope,
            start,
            np.append(0.0, times),
            rtol=tolerance,
            atol=floor,
            ml=band,
            mu=band,
            hmax=longest_step if longest_step < np.inf else 0.0,
            mxstep=_MOST_STEPS_AN_INTERVAL,
            full_output=True,
        )
    if "successful" not in report["message"] or not np.isfinite(values).all():
        raise InputError(_FAILED)
    return np.asarray(values[1:])


class Explicit:
    """The method of order 8 by Dormand and Prince, which needs no Jacobian. Fast rates make its steps short.

    Attributes:
        step: The length that its last step could have had, with which the next call begins.
    """

    def __init__(self, tolerance: float, floor: Floats, longest_step: float, step: float | None) -> None:
        self._options, self.step = {"rtol": tolerance, "atol": floor, "max_step": longest_step}, step

    def solution(
        self, slope: Callable[[Floats, float], Floats], start: Floats, times: Floats, most_steps: float
    ) -> Iterator[Floats]:
        """Yield the solution at `times`. Stop early once they clearly need more than `most_steps`."""
        first_step, steps, dense = self.step and min(self.step, times[-1]), 0, None
        with np.errstate(all="ignore"):
            solver = DOP853(
                lambda t, y: slope(y, t), 0, start, times[-1], first_step=first_step, **self._options
            )
        for time in times:
            while solver.t < time:
                with np.errstate(all="ignore"):
                    solver.step()
                if solver.status == "failed":
                    raise InputError(_FAILED)
                steps, dense = steps + 1, None
                self.step = (
                    solver.step_size if solver.t < times[-1] else max(self.step or 0, solver.step_size)
                )
                if steps > _STEPS_TRIED and steps * times[-1] / solver.t > most_steps:
                    return
            if time < solver.t:
                dense = dense or solver.dense_output()
                yield dense(time)
            else:
                yield solver.y
