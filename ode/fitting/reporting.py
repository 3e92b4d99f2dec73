"""The observation model: how the true numbers become reports. Fits, filters and forecasts all use it."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize, special

from ode.arrays import Floats

NEGATIVE_BINOMIAL, POISSON, LEAST_SQUARES = "negative-binomial", "poisson", "least-squares"
BINOMIAL, ROUNDED_NORMAL = "binomial", "rounded-normal"
NOISES = (NEGATIVE_BINOMIAL, POISSON, LEAST_SQUARES, BINOMIAL, ROUNDED_NORMAL)
_SCATTERS = {NEGATIVE_BINOMIAL: (1e-2, 1e7), LEAST_SQUARES: (1e-9, 1e15), ROUNDED_NORMAL: (1e-4, 10.0)}
_BACKGROUND = 1e-6  # keeps a stray report from being impossible under an ODE
_ROUNDING = 1 / 12  # the variance that it adds


class Reporting(NamedTuple):
    """How a series is reported. A number may be an array: by report, or else by particle.

    Attributes:
        noise: One of `NOISES`.
        scatter: For the negative binomial, k in variance = mean + mean²/k. For least squares, the standard
            deviation. For the rounded normal of He, Ionides and King (2010), ψ in variance =
            mean (1 − the share seen + ψ² mean).
        share: The share that is reported in the end.
        completeness: The part of that share which is in, with any effect of the weekday.
        doubt: The variance of the completeness, over its square. It widens the scatter.
        trials: In a survey, the number who were tested.
        sensitivity: The share of those in the compartment who test positive.
        specificity: The share of the others who do not.
    """

    noise: str = NEGATIVE_BINOMIAL
    scatter: Any = math.inf
    share: float = 1.0
    completeness: Any = 1.0
    doubt: Any = 0.0
    trials: Any = 0.0
    sensitivity: float = 1.0
    specificity: float = 1.0

    @property
    def has_scatter(self) -> bool:
        """Whether the noise has a number of its own."""
        return self.noise in _SCATTERS

    def of(self, chosen: Any) -> Self:
        """Return the same for some of the reports."""
        return self._replace(**{k: x[chosen] for k, x in self._asdict().items() if isinstance(x, np.ndarray)})

    def mean(self, true: Floats) -> Floats:
        """Return a report's mean. For a survey, what is `true` is a share of the people."""
        if self.noise == BINOMIAL:
            return np.asarray(self.trials * (self.sensitivity * true + (1 - self.specificity) * (1 - true)))
        return np.asarray(self.share * self.completeness * true)

    def variance(self, mean: Floats) -> Floats:
        """Return a report's variance about an ODE's mean."""
        mean = self._possible(mean)
        if self.noise == BINOMIAL:
            return np.asarray(mean * (1 - mean / self.trials))
        if self.noise in (LEAST_SQUARES, ROUNDED_NORMAL):
            return np.asarray(self._sd(mean) ** 2 + _ROUNDING * (self.noise == ROUNDED_NORMAL))
        return np.asarray(mean * (1 + mean / self._size()))

    @np.errstate(divide="ignore", invalid="ignore")
    def log_densities(self, seen: Any, mean: Floats) -> Floats:
        """Return the log of each report's probability, or of one report's under each mean."""
        if self.noise == LEAST_SQUARES:
            sd = self._sd(mean)
            return np.asarray(-0.5 * (((seen - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)))
        if self.noise == ROUNDED_NORMAL:  # in the lower tail, where differences keep their precision
            sd, gap = self._sd(mean), np.where(seen > 0, -abs(seen - mean), -mean)
            upper, lower = (special.log_ndtr((gap + half) / sd) for half in (0.5, -0.5))
            lower = np.where((seen > 0) & (upper > -np.inf), lower - upper, -np.inf)  # 0 takes all below it
            return np.asarray(upper + np.log(-np.expm1(lower)))
        if self.noise == BINOMIAL:
            chance, others = np.clip(mean / self.trials, 0, 1), self.trials - seen
            ways = -special.betaln(seen + 1, others + 1) - np.log(self.trials + 1)
            return np.asarray(ways + special.xlogy(seen, chance) + special.xlog1py(others, -chance))
        some = np.where(seen > 0, mean, 1.0)  # a mean of 0 is sure to give 0
        if self.noise == POISSON and not np.any(self.doubt):
            return np.asarray(seen * np.log(some) - mean - special.gammaln(seen + 1))
        size = self._size()
        ways = -special.betaln(seen + 1, size) - np.log(seen + size)
        return np.asarray(ways - size * np.log1p(mean / size) - seen * np.log1p(size / some))

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        """Return reports about these means."""
        mean = np.maximum(mean, 0)
        if self.noise == BINOMIAL:
            return np.asarray(rng.binomial(np.int64(self.trials), np.minimum(mean / self.trials, 1)), float)
        if self.noise in (LEAST_SQUARES, ROUNDED_NORMAL):
            drawn = np.maximum(rng.normal(mean, self._sd(mean)), 0)
            return np.asarray(drawn if self.noise == LEAST_SQUARES else np.rint(drawn))
        return np.asarray(rng.poisson(rng.gamma(self._size(), mean / self._size())), float)

    def log_likelihood(self, seen: Floats, mean: Floats) -> float:
        """Return the log-likelihood of the reports about an ODE's means."""
        return float(self.log_densities(seen, self._possible(mean)).sum())

    def residuals(self, seen: Floats, mean: Floats) -> Floats:
        """Return the residuals. Their squares and the `remainder` add up to the deviance."""
        if self.noise in (LEAST_SQUARES, ROUNDED_NORMAL):
            return np.asarray((mean - seen) / np.sqrt(self.variance(mean)))
        mean = self._possible(mean)
        if self.noise == BINOMIAL:
            rest = special.xlogy(self.trials - seen, (self.trials - seen) / (self.trials - mean))
        else:
            rest = -(seen + self._size()) * np.log1p((seen - mean) / (mean + self._size()))
        half = special.xlogy(seen, seen / mean) + rest
        return np.asarray(np.sign(mean - seen) * np.sqrt(2 * np.maximum(half, 0)))

    def remainder(self, seen: Floats, mean: Floats) -> float:
        """Return what the residuals leave out, where a normal's variance grows with its mean."""
        if self.noise == LEAST_SQUARES:
            return float(2 * np.log(self._sd(mean) / self.scatter).sum())
        if self.noise != ROUNDED_NORMAL:
            return 0.0
        squares = np.square(self.residuals(seen, mean)).sum()
        return float(max(4 * len(seen) - 2 * self.log_likelihood(seen, mean) - squares, 0))  # 4 keeps it > 0

    def wide_scatter(self, seen: Floats) -> float:
        """Return a scatter under which a search from a poor start still finds its way."""
        sizes = {NEGATIVE_BINOMIAL: 3.0, ROUNDED_NORMAL: 0.6, LEAST_SQUARES: float(seen.std()) or 1.0}
        return sizes.get(self.noise, math.inf)

    def likeliest_scatter(self, seen: Floats, mean: Floats) -> float:
        """Return the most likely scatter about these means."""
        if not self.has_scatter:
            return math.inf
        found = optimize.minimize_scalar(
            lambda log: -self._replace(scatter=np.exp(log)).log_likelihood(seen, mean),
            bounds=np.log(_SCATTERS[self.noise]),
            options={"xatol": 1e-7},
        )
        return float(np.exp(found.x))

    def _possible(self, mean: Floats) -> Floats:
        """Return an ODE's means, so that any count can be reported."""
        if self.noise == LEAST_SQUARES:
            return mean
        most = self.trials - _BACKGROUND if self.noise == BINOMIAL else np.inf
        return np.asarray(np.minimum(np.maximum(mean, 0) + _BACKGROUND, most))

    def _size(self) -> Any:
        """Return the negative binomial's size. That of Poisson counts is all but endless."""
        return 1 / (1 / self.scatter + self.doubt + 1e-10)

    def _sd(self, mean: Floats) -> Floats:
        if self.noise == LEAST_SQUARES:
            return np.asarray(np.sqrt(self.scatter**2 + self.doubt * mean**2))
        unseen = np.maximum(1 - self.share * self.completeness, 0)
        return np.asarray(np.sqrt(mean * (unseen + (self.scatter**2 + self.doubt) * mean)))
