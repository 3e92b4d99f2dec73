"""Power laws, fitted to errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from experiments.study.targets import Target, near
from experiments.study.values import BOUND


class Slope(NamedTuple):
    """An exponent, with its standard error and that error's degrees of freedom."""

    value: float
    error: float
    freedom: float = np.inf

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the 95% interval."""
        half = stats.t.ppf(0.975, self.freedom) * self.error
        return self.value - half, self.value + half

    def allows(self, exponent: float) -> Target:
        """Return the slopes that are within sampling error of an exponent."""
        return near(exponent, stats.t.isf(special.ndtr(-BOUND), self.freedom) * self.error)


def log_slope(x: Sequence[float], y: Sequence[float]) -> Slope:
    """Regress log y on log x."""
    found = stats.linregress(np.log(x), np.log(y))
    return Slope(found.slope, found.stderr, len(x) - 2)


def weighted_slope(x: Sequence[float], y: Sequence[float], errors: Sequence[float]) -> Slope:
    """Fit y = a·x^slope, where each y has a known standard error and may be of either sign."""
    values, covariance = optimize.curve_fit(
        lambda size, a, slope: a * size**slope,
        np.divide(x, x[0]),
        y,
        (y[0], -0.5),
        errors,
        absolute_sigma=True,
    )
    return Slope(values[1], np.sqrt(covariance[1, 1]))
