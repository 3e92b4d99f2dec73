"""The answer to a fitting problem, in the scaled positions that the search works with."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import special

from ode.arrays import Floats
from ode.errors import InputError, optional_module, whole_number
from ode.fitting import search
from ode.fitting.convergence import convergence_note, diagnose
from ode.fitting.problem import Problem, Scatters
from ode.machine.parallel import worker_count
from ode.machine.progress import announcing

_WORTH_WORKERS = 40  # starts times unknowns
_CANDIDATES, _TRIES, _NARROWING = 500, 60, 0.7  # of draws from the normal approximation
_LEFT_OUT = 1e-3  # the share of an exactly normal likelihood that is refused
_LOG_SIZES = (-20.0, 17.0)  # the range of a sampled scatter


@dataclass
class Settings:
    """How a fit searches. `ode.fit` says what each means."""

    starts: int
    level: float
    posterior_steps: int
    seed: int
    workers: int | None

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise InputError("the level must be a fraction, such as 0.9.")
        if self.posterior_steps:
            self.posterior_steps = whole_number("posterior steps", self.posterior_steps, 30, 100_000)
        self.starts = whole_number("starts", self.starts, 1, 1000)
        self.seed = whole_number("the seed", self.seed, 0)


class Solution:
    """The best position, and how sure it is.

    Attributes:
        best: The position of highest likelihood.
        scatters: By observed variable, the noise's scatter there. It is infinite where the noise has none.
        idle: By unknown, whether it has no effect on the ODE's reports.
        covariance: Of the position, from the curvature of the likelihood.
        chain: If the posterior was sampled, its positions, each followed by the scatters' logarithms.
        diagnostics: If so, whether its walkers have converged.
        notes: What the search and the data cannot settle.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, seed = problem, settings, settings.seed
        unknowns, reports = len(problem.unknowns), problem.size
        if reports <= unknowns + 1:
            raise InputError(
                f"{reports} reports are too few to estimate {unknowns} values. Give more, or fix some."
            )
        self._degrees_of_freedom = reports - unknowns
        workers = worker_count(settings.workers, settings.starts * unknowns > _WORTH_WORKERS)
        with announcing("Searching for the ODE's best fit"):
            found = search.across_days(problem, search.best_fit(problem, settings.starts, seed, workers))
            note = None
            if problem.base.triggers:
                found, note = search.across_switches(problem, found, settings.starts, seed)
            self.best, self.scatters = found
            self.idle = idle = search.uninformed(problem, self.best)
            self.best[idle] = [item.scaled(item.start) for item in compress(problem.unknowns, idle)]
            self.covariance = search.covariance_at(problem, self.best, self.scatters)
        self.notes = [note] if note else []
        self.notes += search.identifiability_notes(problem, self.best, self.covariance, idle)
        margin = special.chdtri(unknowns, _LEFT_OUT) * reports / self._degrees_of_freedom
        self._worst_deviance = problem.deviance(self.best, self.scatters) + margin
        self.chain, self.diagnostics = None, None
        if steps := settings.posterior_steps:
            with announcing(f"Sampling the posterior, for {steps:,} steps"):
                walks = self._sample_posterior(steps, seed)
            names = [x.name for x in problem.unknowns]
            names += [f"scatter.{x.variable}" for x in problem.observed if x.reporting.has_scatter]
            self.chain = walks.swapaxes(0, 1).reshape(-1, walks.shape[2])
            self.diagnostics = diagnose(walks, names)
            self.notes += filter(None, [convergence_note(self.diagnostics, "posterior steps", steps)])

    def interval(self) -> tuple[Floats, Floats]:
        """Return the two ends of each unknown's interval."""
        tails = [(1 - self.settings.level) / 2, (1 + self.settings.level) / 2]
        if self.chain is not None:
            low, high = np.quantile(self.chain[:, : len(self.best)], tails, axis=0)
            return low, high
        half = special.stdtrit(self._degrees_of_freedom, tails[1]) * np.sqrt(np.diag(self.covariance))
        return self.best - half, self.best + half

    def left_open(self) -> list[str]:
        """Return the estimates that the data say little about, unless the posterior was sampled."""
        vague = (np.sqrt(np.diag(self.covariance)) > search.VAGUE) & ~self.idle & (self.chain is None)
        return [x.name for x in compress(self.problem.unknowns, vague)]

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Scatters]:
        """Return a position and scatters from the posterior, or from its normal approximation."""
        if self.chain is None:
            return self._normal_draw(rng), self.scatters
        position, scatters = self._split(self.chain[rng.integers(len(self.chain))])
        return np.where(self.idle, self.best, position), scatters

    def _split(self, point: Floats) -> tuple[Floats, Scatters]:
        """Return the position and the scatters at a point of the chain."""
        position, logarithms = np.split(point, [len(self.best)])
        sampled = iter(np.exp(logarithms))
        return position, [next(sampled) if np.isfinite(scatter) else scatter for scatter in self.scatters]

    def _normal_draw(self, rng: np.random.Generator) -> Floats:
        """Draw from the normal approximation, cut to the ranges and to where the likelihood is high.

        Where the data leave a direction open, the approximation reaches far past the ranges, and straight on
        where the likelihood's ridge bends. So a draw is checked, and after each refusal the widest directions
        are narrowed. Clipping it to the ranges instead would push it off the ridge.
        """
        variances, directions = np.linalg.eigh(self.covariance * np.outer(~self.idle, ~self.idle))
        spreads = np.sqrt(np.maximum(variances, 0))
        low, high = self.problem.bounds
        for widest in np.linalg.norm(high - low) * _NARROWING ** np.arange(_TRIES):
            offsets = rng.normal(0, np.minimum(spreads, widest), (_CANDIDATES, len(low)))
            points = self.best + offsets @ directions.T
            inside = points[((low <= points) & (points <= high)).all(axis=1)]
            if len(inside) and self.problem.deviance(inside[0], self.scatters) <= self._worst_deviance:
                return np.asarray(inside[0])
        return self.best

    def _sample_posterior(self, steps: int, seed: int) -> Floats:
        """Return emcee's points by walker and step, after burn-in. The prior is flat within the bounds."""
        emcee, problem, best = optional_module("emcee", "posterior"), self.problem, self.best
        logs = [np.log(scatter) for scatter in self.scatters if np.isfinite(scatter)]
        centre = np.append(best, logs)
        low, high = np.hstack([problem.bounds, np.tile(np.array(_LOG_SIZES)[:, None], len(logs))])

        def log_density(point: Floats) -> float:
            if (point < low).any() or (point > high).any():
                return -np.inf
            try:
                return problem.log_likelihood(*self._split(point), 1e-6)
            except InputError:
                return -np.inf

        rng, walkers = np.random.default_rng(seed), max(16, 2 * len(centre) + 2)
        offsets = rng.normal(0, 0.1, (walkers, len(centre)))
        offsets[:, : len(best)] = rng.multivariate_normal(0 * best, self.covariance, walkers, method="eigh")
        offsets /= np.maximum(1, np.abs(offsets).max(axis=1, keepdims=True) / 0.3)
        inside = np.where((centre + offsets < low) | (centre + offsets > high), -offsets, offsets)
        sampler = emcee.EnsembleSampler(walkers, len(centre), log_density, moves=emcee.moves.DEMove())
        stream = np.random.RandomState(seed % 2**32).get_state()
        state = emcee.State(np.clip(centre + inside, low, high), random_state=stream)
        with np.errstate(invalid="ignore"):
            sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        return np.asarray(sampler.get_chain(discard=steps // 3).swapaxes(0, 1))
