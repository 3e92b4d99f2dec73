"""Searching a likelihood that has steps in it.

A trigger switches on a whole day, so a descent stops at the first step, and with several switches the
likelihood has many peaks. These searches fit ever more of the reports, so that each stage has only a switch
or two to get right, and cross the steps by differential evolution, which uses no slopes.
"""

import contextlib

import numpy as np
from scipy import optimize

from ode.arrays import Floats
from ode.errors import InputError
from ode.fitting.likelihood import Scatter
from ode.fitting.problem import Problem
from ode.fitting.search import descend, refitted, settle, uninformed

_STAGES = 5  # and one more for each further search
_REACH = 0.15  # of each unknown's spread
_MEMBERS_AN_UNKNOWN = 4
_MOST_GENERATIONS = 12
_STRAYING = 3.0  # standard errors
_ALIKE = 2.0  # in log-likelihood

Found = tuple[Floats, list[Scatter]]


def across_switches(problem: Problem, first: Found, searches: int, seed: int) -> tuple[Found, list[str]]:
    """Search on until two searches agree on a fit that follows the reports. Return it, and any warning."""
    found, rng = [(problem.log_likelihood(*first), first)], np.random.default_rng(seed)
    own, spread = np.array([(item.scaled(item.start), item.spread) for item in problem.unknowns]).T
    for number in range(searches + 1):
        origin = found[0][1][0] + spread * rng.uniform(-0.5, 0.5, len(own)) if number else own
        latest = _stage_by_stage(problem, np.clip(origin, *problem.bounds), _STAGES + number, rng)
        found = sorted([*found, (problem.log_likelihood(*latest), latest)], key=lambda pair: -pair[0])
        if found[0][0] - found[1][0] < _ALIKE and not _strays(problem.residuals(*found[0][1])):
            return found[0][1], []
    return found[0][1], [
        "the triggers put steps in the likelihood, and the searches disagree or the best strays from the "
        "reports, so there may be a better fit. Use more --starts, or narrower ranges."
    ]


def _strays(residuals: Floats) -> bool:
    """Say whether neighbouring reports lie on the same side of the curve more than chance would have them."""
    return bool(residuals[1:] @ residuals[:-1] > _STRAYING * np.sqrt(len(residuals)))


def _stage_by_stage(problem: Problem, position: Floats, stages: int, rng: np.random.Generator) -> Found:
    wide = [Scatter.first_guess(problem.noise, series.values) for series in problem.observed]
    for stage in range(1, stages + 1):
        with contextlib.suppress(InputError):  # there may be nothing to fit so early
            early = problem.until(problem.date(problem.last_day * stage // stages))
            moved = descend(early, position, wide, 1e-4)[1]
            moved = _evolve(early, moved, refitted(early, moved, wide), rng)
            moved = descend(early, moved, refitted(early, moved, wide), 1e-4)[1]
            position = np.where(uninformed(early, moved), position, moved)
    return settle(problem, position, wide)


def _evolve(problem: Problem, position: Floats, scatters: list[Scatter], rng: np.random.Generator) -> Floats:
    reach = _REACH * np.array([item.spread for item in problem.unknowns])
    others = position + reach * rng.uniform(-1, 1, (_MEMBERS_AN_UNKNOWN * (len(position) + 1), len(position)))
    found = optimize.differential_evolution(
        lambda at: min(problem.deviance(at, scatters), 1e100),
        problem.bounds.T,
        strategy="randtobest1bin",
        init=np.clip([position, *others], *problem.bounds),
        maxiter=_MOST_GENERATIONS,
        recombination=0.9,
        tol=0.05,
        atol=2,
        polish=False,
        rng=rng,
    )
    return np.asarray(found.x)
