"""Sampling the posterior with emcee. The prior is flat on the search's scale, within each range."""

from collections.abc import Sequence

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, optional_module
from ode.fitting.likelihood import Scatter
from ode.fitting.problem import Problem

_LOG_SIZES = (-20.0, 17.0)


def sample_posterior(
    problem: Problem, best: Floats, covariance: Floats, scatters: Sequence[Scatter], steps: int, seed: int
) -> Floats:
    """Return the position and each scatter's log size, by walker and step, after burn-in."""
    emcee = optional_module("emcee", "posterior")
    sized = problem.noise != "poisson"
    centre = np.append(best, [np.log(scatter.size) for scatter in scatters] if sized else [])
    bounds = np.hstack([problem.bounds, np.tile(np.array(_LOG_SIZES)[:, None], len(centre) - len(best))])

    def log_density(point: Floats) -> float:
        if (point < bounds[0]).any() or (point > bounds[1]).any():
            return -np.inf
        try:
            means = problem.means(point[: len(best)], 1e-6)
        except InputError:
            return -np.inf
        these = [Scatter(problem.noise, size) for size in np.exp(point[len(best) :])] or scatters
        return sum(
            s.log_likelihood(o.values, mean)
            for s, o, mean in zip(these, problem.observed, means, strict=True)
        )

    rng, walkers = np.random.default_rng(seed), max(16, 2 * len(centre) + 2)
    offsets = rng.normal(0, 0.1, (walkers, len(centre)))
    offsets[:, : len(best)] = rng.multivariate_normal(0 * best, covariance, walkers, method="eigh")
    offsets /= np.maximum(1, np.abs(offsets).max(axis=1, keepdims=True) / 0.3)
    inside = np.where((centre + offsets < bounds[0]) | (centre + offsets > bounds[1]), -offsets, offsets)
    sampler = emcee.EnsembleSampler(walkers, len(centre), log_density, moves=emcee.moves.DEMove())
    state = emcee.State(
        np.clip(centre + inside, *bounds), random_state=np.random.RandomState(seed % 2**32).get_state()
    )
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain(discard=steps // 3).swapaxes(0, 1))
