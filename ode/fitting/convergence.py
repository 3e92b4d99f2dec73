"""Whether a sampler's chains agree, and what they are worth (Vehtari et al. 2021), for every sampler."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import Note, listed

_MOST_R_HAT, _LEAST_SAMPLES = 1.05, 200
_MOST_GROWTH = 30  # of the length that is advised
STUCK = 100  # an R-hat
_TAILS = (0.05, 0.95)
_SIZES = ["effective_samples", "tail_effective_samples"]


def diagnose(chains: Floats, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Return each unknown's R-hat, and its bulk and tail sample sizes, from points by chain and step."""
    from arviz_stats.base import array_stats  # which is slow to import

    rows = []
    for values in np.moveaxis(chains, -1, 0):
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat = float(array_stats.rhat(values))
            sizes = array_stats.ess(values), array_stats.ess(values, method="tail", prob=_TAILS)
        # To ArviZ, chains that never moved have no R-hat, and every one of their samples counts.
        rows.append((math.inf if math.isnan(r_hat) else r_hat, *np.fmin(sizes, len(np.unique(values)))))
    return pd.DataFrame(rows, names, ["r_hat", *_SIZES]).reset_index(names="parameter")


def fewest_samples(table: pd.DataFrame) -> float:
    """Return the smallest effective sample size in a table from `diagnose`."""
    return float(table[_SIZES].min(axis=None))


def has_converged(table: pd.DataFrame, most_r_hat: float, least_samples: int) -> bool:
    """Say whether every unknown in a table from `diagnose` is within these limits."""
    return bool(table["r_hat"].max() <= most_r_hat and fewest_samples(table) >= least_samples)


def convergence_note(table: pd.DataFrame, option: str, length: int) -> Note | None:
    """Return a note, if the chains are not to be trusted. `option` names what sets their `length`."""
    if has_converged(table, _MOST_R_HAT, _LEAST_SAMPLES):
        return None
    worst, fewest = table["r_hat"].max(), fewest_samples(table)
    # R-hat² - 1 falls about as 1 / length, and the sample sizes rise with it. Both are rough, so double that.
    shortfall = max((worst**2 - 1) / (_MOST_R_HAT**2 - 1), _LEAST_SAMPLES / fewest)
    advice = f"Use more {option}, such as {math.ceil(length * min(2 * shortfall, _MOST_GROWTH) / 100) * 100}."
    if worst <= _MOST_R_HAT:
        return Note("few-samples", f"the chains hold only {fewest:.0f} effective samples. {advice}")
    names = listed(table["parameter"][table["r_hat"] > _MOST_R_HAT])
    size = f"R-hat up to {worst:.3f}" if worst < STUCK else "they have hardly moved"
    text = f"the chains disagree on {names} ({size}), so the estimates are not to be trusted. {advice}"
    return Note("chains-disagree", text)
