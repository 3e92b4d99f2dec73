"""The answer to a fitting problem, in the scaled positions that the search works with."""

from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
from scipy import special

from ode.arrays import Floats
from ode.errors import InputError, whole_number
from ode.fitting import search
from ode.fitting.convergence import convergence_note, diagnose
from ode.fitting.draws import Draws, sample_posterior
from ode.fitting.likelihood import Scatter
from ode.fitting.problem import Problem
from ode.machine.parallel import worker_count
from ode.machine.progress import announcing

_WORTH_WORKERS = 40  # starts times unknowns


@dataclass(frozen=True)
class Settings:
    """How a fit searches. `ode.fit` says what each means."""

    starts: int
    level: float
    posterior_steps: int
    seed: int
    workers: int | None

    @classmethod
    def checked(cls, starts: int, level: float, posterior_steps: int, seed: int, workers: int | None) -> Self:
        """Return the settings that a user gives."""
        if not 0 < level < 1:
            raise InputError("the level must be a fraction, such as 0.9.")
        steps = posterior_steps and whole_number("posterior steps", posterior_steps, 30, 100_000)
        starts, seed = whole_number("starts", starts, 1, 1000), whole_number("the seed", seed, 0)
        return cls(starts, level, steps, seed, workers)


class Solution:
    """The best position, and how sure it is.

    Attributes:
        best: The position of highest likelihood.
        scatters: By observed variable, the noise there.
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
            found, note = search.best_fit(problem, settings.starts, seed, workers), None
            if problem.base.triggers:
                found, note = search.across_switches(problem, found, settings.starts, seed)
            self.best, self.scatters = found
            self.idle = idle = search.uninformed(problem, self.best)
            self.best[idle] = [item.scaled(item.start) for item in compress(problem.unknowns, idle)]
            self.covariance = search.covariance_at(problem, self.best, self.scatters)
        self.notes = [note] if note else []
        self.notes += search.identifiability_notes(problem, self.best, self.covariance, idle)
        self._draws = Draws(problem, self.best, self.covariance * np.outer(~idle, ~idle), self.scatters)
        self.chain, self.diagnostics = None, None
        if steps := settings.posterior_steps:
            with announcing(f"Sampling the posterior, for {steps:,} steps"):
                walks = sample_posterior(problem, self.best, self.covariance, self.scatters, steps, seed)
            names = [x.name for x in problem.unknowns] + [f"scatter.{x.variable}" for x in problem.observed]
            self.chain = walks.swapaxes(0, 1).reshape(-1, walks.shape[2])
            self.diagnostics = diagnose(walks, names[: walks.shape[2]])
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

    def draw(self, rng: np.random.Generator) -> tuple[Floats, list[Scatter]]:
        """Return a position and scatters from the posterior, or from its normal approximation."""
        if self.chain is None:
            return self._draws.draw(rng), self.scatters
        position, logarithms = np.split(self.chain[rng.integers(len(self.chain))], [len(self.best)])
        scatters = [Scatter(self.problem.noise, size) for size in np.exp(logarithms)]
        return np.where(self.idle, self.best, position), scatters or self.scatters
