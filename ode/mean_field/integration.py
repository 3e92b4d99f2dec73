"""One call to SciPy's LSODA, which switches to a stiff method when it must."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from ode.arrays import Floats
from ode.errors import InputError

TOLERANCE = 1e-12
# In people. It is this small because a second wave can grow from a sliver of a person.
ABSOLUTE_TOLERANCE = 1e-14
_MOST_STEPS_AN_INTERVAL = 20_000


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
        raise InputError(
            "the ODE solver could not follow these rates. Look for a huge rate, or for contacts "
            'whose "mixing" compartments empty while their sources do not.'
        )
    return np.asarray(values[1:])
