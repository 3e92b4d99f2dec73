"""What is believed of each unknown before the reports, on the scale of the chains' proposals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ode.arrays import Floats
from ode.errors import InputError, quoted
from ode.fitting.observations import Observed
from ode.fitting.reporting import LEAST_SQUARES, ROUNDED_NORMAL
from ode.fitting.unknowns import REPORTING, Estimate, Unknown

Priors = Sequence[str] | Mapping[str, Any]
_TAIL = 1e-9
_VAGUE = math.log(10)


class Prior(NamedTuple):
    """An unknown, its distribution from SciPy, and that in words."""

    unknown: Unknown
    distribution: Any
    words: str

    def log_density(self, position: float) -> float:
        """Return the log of the density at a position, up to a constant."""
        item = self.unknown
        if not item.scaled(item.low) <= position <= item.scaled(item.high):
            return -math.inf
        return float(self.distribution.logpdf(item.natural(position))) + position * (item.low > 0)

    def positions(self, levels: Floats) -> Floats:
        """Return the positions of some quantiles."""
        item = self.unknown
        return np.array([item.scaled(x) for x in self.distribution.ppf(levels).clip(item.low, item.high)])


def ranges_of(estimate: Priors) -> Estimate:
    """Return what to estimate, with the range of each prior in its place."""
    if not isinstance(estimate, Mapping):
        return estimate
    ranges = dict(estimate)
    for name, prior in estimate.items():
        if hasattr(prior, "ppf"):
            if not hasattr(prior, "dist") or not hasattr(prior, "logpdf") or math.isnan(prior.median()):
                raise InputError(
                    f"the prior of {quoted(name)} must be a continuous distribution with valid numbers, such "
                    "as scipy.stats.lognorm(0.5, scale=2)."
                )
            ranges[name] = tuple(prior.ppf([_TAIL, 1 - _TAIL]).tolist())
    return ranges


def prior_of(item: Unknown, estimate: Priors) -> Prior:
    """Return an unknown's prior: the one given, or else that of its range, or else a vague one."""
    given = estimate.get(item.name) if isinstance(estimate, Mapping) else None
    if given is None and item.path[0] != REPORTING:
        sd = max(item.spread, _VAGUE)
        words = f"lognormal, median {item.start:.4g}, sd of its log {sd:.3g}"
        return Prior(item, stats.lognorm(sd, scale=item.start), words)
    if given is not None and hasattr(given, "ppf"):
        numbers = [*(f"{x:.6g}" for x in given.args), *(f"{key}={x:.6g}" for key, x in given.kwds.items())]
        return Prior(item, given, f"{given.dist.name}({', '.join(numbers)})")
    low, high = (0, 1) if given is None else given
    if low > 0:
        return Prior(item, stats.loguniform(low, high), f"log-uniform, {low:.6g} to {high:.6g}")
    return Prior(item, stats.uniform(low, high - low), f"uniform, {low:.6g} to {high:.6g}")


def scatter_prior(series: Observed) -> Prior:
    """Return the prior of a series' scatter, where that is not given."""
    name = f"scatter.{series.variable}"
    if series.reporting.noise == ROUNDED_NORMAL:
        return Prior(Unknown(name, (), 0.2, 1e-4, 10, _VAGUE), stats.halfnorm(), "half-normal")
    if series.reporting.noise == LEAST_SQUARES:
        low, high = np.array([1e-4, 10]) * abs(series.values).max()
        words = f"log-uniform, {low:.3g} to {high:.3g}"
        return Prior(Unknown(name, (), high / 100, low, high, _VAGUE), stats.loguniform(low, high), words)
    return Prior(Unknown(name, (), 20, 0.01, 1e7, _VAGUE), stats.levy(), "1 / sqrt(size) is half-normal")
