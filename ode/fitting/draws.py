"""Drawing positions that the reports allow: from the normal approximation, or the posterior by emcee."""

import numpy as np
from scipy import special

from ode.arrays import Floats
from ode.errors import InputError, optional_module
from ode.fitting.likelihood import Scatter
from ode.fitting.problem import Problem

_CANDIDATES = 500
_TRIES = 60
_NARROWING = 0.7
_LEFT_OUT = 1e-3  # the share of an exactly normal likelihood that is refused
_LOG_SIZES = (-20.0, 17.0)


class Draws:
    """The normal approximation, cut to the ranges and to the region where the likelihood is high.

    Where the data leave a direction open, the approximation reaches far past the ranges, and straight on
    where the likelihood's ridge bends. So a draw is checked, and after each refusal the widest directions
    are narrowed. Clipping it to the ranges instead would push it off the ridge.
    """

    def __init__(self, problem: Problem, best: Floats, covariance: Floats, scatters: list[Scatter]) -> None:
        self._problem, self._best, self._scatters = problem, best, scatters
        variances, self._directions = np.linalg.eigh(covariance)
        self._spreads = np.sqrt(np.maximum(variances, 0))
        margin = special.chdtri(len(best), _LEFT_OUT) * problem.size / (problem.size - len(best))
        self._worst = problem.deviance(best, scatters) + margin

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one position."""
        low, high = self._problem.bounds
        for widest in np.linalg.norm(high - low) * _NARROWING ** np.arange(_TRIES):
            offsets = rng.normal(0, np.minimum(self._spreads, widest), (_CANDIDATES, len(low)))
            points = self._best + offsets @ self._directions.T
            inside = points[((low <= points) & (points <= high)).all(axis=1)]
            if len(inside) and self._problem.deviance(inside[0], self._scatters) <= self._worst:
                return np.asarray(inside[0])
        return self._best


def sample_posterior(
    problem: Problem, best: Floats, covariance: Floats, scatters: list[Scatter], steps: int, seed: int
) -> Floats:
    """Return the position and each scatter's log size, by walker and step, after burn-in.

    The prior is flat on the search's scale, within each range.
    """
    emcee = optional_module("emcee", "posterior")
    sized = problem.noise != "poisson"
    centre = np.append(best, [np.log(scatter.size) for scatter in scatters] if sized else [])
    bounds = np.hstack([problem.bounds, np.tile(np.array(_LOG_SIZES)[:, None], len(centre) - len(best))])

    def log_density(point: Floats) -> float:
        if (point < bounds[0]).any() or (point > bounds[1]).any():
            return -np.inf
        these = [Scatter(problem.noise, size) for size in np.exp(point[len(best) :])] or scatters
        try:
            return problem.log_likelihood(point[: len(best)], these, 1e-6)
        except InputError:
            return -np.inf

    rng, walkers = np.random.default_rng(seed), max(16, 2 * len(centre) + 2)
    offsets = rng.normal(0, 0.1, (walkers, len(centre)))
    offsets[:, : len(best)] = rng.multivariate_normal(0 * best, covariance, walkers, method="eigh")
    offsets /= np.maximum(1, np.abs(offsets).max(axis=1, keepdims=True) / 0.3)
    inside = np.where((centre + offsets < bounds[0]) | (centre + offsets > bounds[1]), -offsets, offsets)
    sampler = emcee.EnsembleSampler(walkers, len(centre), log_density, moves=emcee.moves.DEMove())
    stream = np.random.RandomState(seed % 2**32).get_state()
    state = emcee.State(np.clip(centre + inside, *bounds), random_state=stream)
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain(discard=steps // 3).swapaxes(0, 1))
