"""How reports scatter about the model: negative binomial, Poisson, or normal with one variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from ode.arrays import Floats

NOISES = ("negative-binomial", "poisson", "least-squares")
_LARGEST_SIZE = 1e7
_BACKGROUND = 1e-6  # keeps a stray report from being impossible


@dataclass(frozen=True)
class Scatter:
    """The scatter of one series.

    Attributes:
        noise: One of `NOISES`.
        size: For counts, k in variance = mean + mean²/k. For least squares, the standard deviation. It is
            one number, or one for each mean.
    """

    noise: str
    size: Any

    @classmethod
    def first_guess(cls, noise: str, seen: Floats) -> "Scatter":
        """Return a wide scatter, under which a search from a poor start still finds its way."""
        size = {"negative-binomial": 3.0, "poisson": _LARGEST_SIZE**2}.get(noise)
        return cls(noise, size or float(seen.std()) or 1.0)

    def refitted(self, seen: Floats, mean: Floats) -> "Scatter":
        """Return the most likely scatter about these means."""
        if self.noise == "least-squares":
            return Scatter(self.noise, max(float(np.sqrt(np.mean((seen - mean) ** 2))), 1e-9))
        if self.noise == "poisson":
            return self
        found = optimize.minimize_scalar(
            lambda log: -Scatter(self.noise, np.exp(log)).log_likelihood(seen, mean),
            bounds=(np.log(1e-2), np.log(_LARGEST_SIZE)),
        )
        return Scatter(self.noise, float(np.exp(found.x)))

    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a report."""
        if self.noise == "least-squares":
            return np.full_like(mean, self.size**2)
        return np.asarray((mean + _BACKGROUND) * (1 + mean / self.size))

    def residuals(self, seen: Floats, mean: Floats) -> Floats:
        """Return the deviance residuals, whose squares sum to -2 log-likelihood plus a constant."""
        if self.noise == "least-squares":
            return np.asarray((mean - seen) / self.size)
        mean = np.maximum(mean, 0) + _BACKGROUND
        log_ratio = np.log1p((seen - mean) / (mean + self.size))
        half = special.xlogy(seen, seen / mean) - (seen + self.size) * log_ratio
        return np.asarray(np.sign(mean - seen) * np.sqrt(2 * np.maximum(half, 0)))

    def log_likelihood(self, seen: Floats, mean: Floats) -> float:
        """Return the log-likelihood of the reports about an ODE's means."""
        counts = self.noise != "least-squares"
        return float(self.log_densities(seen, np.maximum(mean, 0) + _BACKGROUND if counts else mean).sum())

    @np.errstate(divide="ignore")
    def log_densities(self, seen: Floats | float, mean: Floats) -> Floats:
        """Return the log of each report's probability, or of one report's under each mean."""
        size = self.size
        if self.noise == "least-squares":
            return np.asarray(-0.5 * (((seen - mean) / size) ** 2 + np.log(2 * np.pi * size**2)))
        some = np.where(seen > 0, mean, 1.0)  # a mean of 0 is sure to give 0
        if self.noise == "poisson":
            return np.asarray(seen * np.log(some) - mean - special.gammaln(seen + 1))
        ways = -special.betaln(seen + 1, size) - np.log(seen + size)
        return np.asarray(ways - size * np.log1p(mean / size) - seen * np.log1p(size / some))

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        """Return reports about these means."""
        mean = np.maximum(mean, 0)
        if self.noise == "least-squares":
            return np.maximum(rng.normal(mean, self.size), 0)
        expected = mean if self.noise == "poisson" else rng.gamma(self.size, mean / self.size)
        return np.asarray(rng.poisson(expected), dtype=float)
