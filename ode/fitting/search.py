"""Finding the most likely values, from several starts, and how sure they are.

A trigger switches on a whole day, which puts steps in the likelihood. A descent stops at the first step, and
with several switches there are many peaks. So `across_switches` fits ever more of the reports, which adds
only a switch or two at a time, and crosses the steps by differential evolution, which uses no slopes.
"""

import contextlib
import itertools
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ode.arrays import Bools, Floats
from ode.errors import InputError, Note, Notes, quoted
from ode.fitting.problem import Problem, Scatters
from ode.fitting.unknowns import Unknown
from ode.machine.parallel import ordered_map
from ode.mean_field.integration import TOLERANCE
from ode.schema.formulas import named_days

_TRIALS_AN_UNKNOWN = 16
_STEP = 1e-4
VAGUE = 0.5  # a standard error on the log scale: the 90% interval then spans a factor of five
_ENTANGLED = 0.95
_PORTIONS = 5  # of the reports, and one more for each further search
_REACH = 0.15  # of each unknown's spread
_MEMBERS_AN_UNKNOWN = 4
_MOST_GENERATIONS = 12
_STRAYING = 3.0  # standard errors
_ALIKE, _GAIN = 2.0, 0.01  # in log-likelihood
Found = tuple[Floats, Scatters]  # a position, and each series' scatter about it


def _jacobian(
    function: Callable[[Floats], Floats], position: Floats, problem: Problem, central: bool = False
) -> Floats:
    """Return finite differences, stepping away from bounds and from values that make no scenario.

    Where a trigger's day shifts on one side, the function jumps there, so the gentler side is taken.
    """
    here, bounds, stepped, columns = function(position), problem.bounds, bool(problem.base.triggers), []
    for step in _STEP * np.eye(len(position)):
        slopes: list[Floats] = []
        for sign in (1, -1):
            there = position + sign * step
            inside = (bounds[0] <= there).all() and (there <= bounds[1]).all()
            if inside and (central or stepped or not slopes):
                with contextlib.suppress(InputError):
                    slopes.append(sign * (function(there) - here) / _STEP)
        if stepped:
            slopes = sorted(slopes, key=lambda slope: float(slope @ slope))[:1]
        columns.append(np.mean(slopes, axis=0) if slopes else np.zeros_like(here))
    return np.column_stack(columns)


def _descend(
    problem: Problem, position: Floats, scatters: Scatters, precision: float
) -> tuple[float, Floats]:
    """Return half the deviance at the nearest minimum, and its position."""
    latest: dict[bytes, Floats] = {}
    position = np.clip(position, problem.bounds[0] + 1e-9, problem.bounds[1] - 1e-9)

    def residuals(at: Floats) -> Floats:
        if at.tobytes() not in latest:
            latest.clear()
            latest[at.tobytes()] = problem.residuals(at, scatters)
        return latest[at.tobytes()]

    def guarded(at: Floats) -> Floats:
        try:
            return residuals(at)
        except InputError:
            return np.full(problem.size + 1, np.inf)

    # The search starts at zero, so that its first step is no longer than a factor of e.
    found = optimize.least_squares(
        lambda shift: guarded(position + shift),
        np.zeros(len(position)),
        lambda shift: _jacobian(residuals, position + shift, problem),
        bounds=problem.bounds - position,
        ftol=precision,
        xtol=1e-7,
        max_nfev=100,
    )
    return float(found.cost), position + found.x


def best_fit(problem: Problem, starts: int, seed: int, workers: int) -> Found:
    """Descend from the scenario's own values, and from the best of some random ones."""
    scatters = _wide(problem)
    inset = problem.bounds + np.array([[1e-3], [-1e-3]]) * np.minimum(np.ptp(problem.bounds, axis=0), 1)
    own = np.clip([item.scaled(item.start) for item in problem.unknowns], *inset)
    problem.residuals(own, scatters)  # a fault of the scenario itself is reported, not searched around
    reach = np.array([item.spread for item in problem.unknowns])
    count = max(_TRIALS_AN_UNKNOWN * len(own), 2 * starts) if starts > 1 else 0
    low, high = np.clip([own - reach, own + reach], *inset)
    trials = np.random.default_rng(seed).uniform(low, high, (count, len(own)))
    usable = [(deviance, x) for x in trials if (deviance := problem.deviance(x, scatters)) < np.inf]
    origins = [own, *(trial for _, trial in sorted(usable, key=lambda pair: pair[0])[: starts - 1])]
    ends = ordered_map(_descend, ((problem, x, scatters, 1e-4) for x in origins), min(workers, len(origins)))
    return settle(problem, min(ends, key=lambda end: end[0])[1])


def _wide(problem: Problem) -> Scatters:
    return [series.reporting.wide_scatter(series.values) for series in problem.observed]


def _refitted(problem: Problem, position: Floats) -> Scatters:
    """Return each series' most likely scatter at a position."""
    return [how.likeliest_scatter(seen, mean) for how, seen, mean in problem.compared(position, ())]


def settle(problem: Problem, position: Floats) -> Found:
    """Fit the scatters and the position in turn."""
    for _ in range(6):
        scatters = _refitted(problem, position)
        previous, position = position, _descend(problem, position, scatters, 1e-8)[1]
        if np.abs(position - previous).max() < 1e-4:
            break
    return position, scatters


def across_days(problem: Problem, found: Found) -> Found:
    """Descend afresh from the days beside an estimated one, while that helps.

    A change moves from one report into the next at midnight, so each day can have a peak of its own.
    """
    best, scatters = found
    least = problem.deviance(best, scatters) / 2
    for index, item in enumerate(problem.unknowns):
        for step in (-1, 1) if item.name in named_days(problem.base) else ():
            while item.low < (day := np.floor(item.natural(best[index])) + 0.5 + step) < item.high:
                start = np.where(np.arange(len(best)) == index, item.scaled(day), best)
                if problem.deviance(start, scatters) == np.inf:
                    break
                cost, end = _descend(problem, start, scatters, 1e-5)
                if cost > least - _GAIN:
                    break
                least, best = cost, end
    return found if best is found[0] else settle(problem, best)


def across_switches(problem: Problem, first: Found, searches: int, seed: int) -> tuple[Found, Note | None]:
    """Search on until two searches agree on a fit that follows the reports. Return it, and any note."""
    found, rng = [(problem.log_likelihood(*first), first)], np.random.default_rng(seed)
    own, spread = np.array([(item.scaled(item.start), item.spread) for item in problem.unknowns]).T
    for number in range(searches + 1):
        origin = found[0][1][0] + spread * rng.uniform(-0.5, 0.5, len(own)) if number else own
        latest = _in_portions(problem, np.clip(origin, *problem.bounds), _PORTIONS + number, rng)
        found = sorted([*found, (problem.log_likelihood(*latest), latest)], key=lambda pair: -pair[0])
        if found[0][0] - found[1][0] < _ALIKE and not _strays(problem.residuals(*found[0][1])[:-1]):
            return found[0][1], None
    return found[0][1], Note(
        "stepped-likelihood",
        "the triggers put steps in the likelihood, and the searches disagree or the best strays from the "
        "reports, so there may be a better fit. Use more --starts, or narrower ranges.",
    )


def _strays(residuals: Floats) -> bool:
    """Say whether neighbouring reports lie on the same side of the curve more than chance would have them."""
    return bool(residuals[1:] @ residuals[:-1] > _STRAYING * np.sqrt(len(residuals)))


def _in_portions(problem: Problem, position: Floats, portions: int, rng: np.random.Generator) -> Found:
    for portion in range(1, portions + 1):
        with contextlib.suppress(InputError):  # there may be nothing to fit so early
            early = problem.until(problem.date(problem.last_day * portion // portions))
            trial = _descend(early, position, _wide(early), 1e-4)[1]
            trial = _evolve(early, trial, _refitted(early, trial), rng)
            trial = _descend(early, trial, _refitted(early, trial), 1e-4)[1]
            position = np.where(uninformed(early, trial), position, trial)
    return settle(problem, position)


def _evolve(problem: Problem, position: Floats, scatters: Scatters, rng: np.random.Generator) -> Floats:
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


def uninformed(problem: Problem, position: Floats) -> Bools:
    """Return, by unknown, whether the expected reports stay exactly the same over all its likely values."""
    here = np.concatenate(problem.means(position))

    def idle(index: int, item: Unknown) -> bool:
        for value in item.scaled(item.start) + np.array([0, -item.spread, item.spread]):
            there = np.clip(np.where(np.arange(len(position)) == index, value, position), *problem.bounds)
            with contextlib.suppress(InputError):
                if not np.array_equal(here, np.concatenate(problem.means(there))):
                    return False
        return True

    return np.array([idle(index, item) for index, item in enumerate(problem.unknowns)])


def covariance_at(problem: Problem, position: Floats, scatters: Scatters) -> Floats:
    """Return the inverse of the Fisher information."""
    variances = np.concatenate([how.variance(mean) for how, _, mean in problem.compared(position, scatters)])
    slopes = _jacobian(lambda x: np.concatenate(problem.means(x, TOLERANCE)), position, problem, central=True)
    _, strength, directions = np.linalg.svd(slopes / np.sqrt(variances)[:, None], full_matrices=False)
    # A direction no stronger than the solver's own error carries no information at all.
    strength = np.where(strength < 1e-5 * strength.max(), 1e-3, np.maximum(strength, 1e-3))
    inverse = (directions.T / strength**2) @ directions
    return np.asarray(inverse * problem.size / (problem.size - len(position)))


def identifiability_notes(problem: Problem, position: Floats, covariance: Floats, idle: Bools) -> Notes:
    """Say which unknowns the data cannot settle."""
    errors, names, notes = np.sqrt(np.diag(covariance)), [quoted(x.name) for x in problem.unknowns], Notes()
    for name, item in itertools.compress(zip(names, problem.unknowns, strict=True), idle):
        kept = f"so it keeps its starting value, {item.start:g}, in the fit and in any forecast."
        notes.add("uninformed-estimate", f"no data inform {name}, {kept}")
    alone = vague = np.flatnonzero((errors > VAGUE) & ~idle).tolist()
    for one, other in itertools.combinations(vague, 2):
        if abs(correlation := covariance[one, other] / errors[one] / errors[other]) > _ENTANGLED:
            alone = [index for index in alone if index not in (one, other)]
            notes.add(
                "not-identifiable",
                f"the data cannot tell {names[one]} and {names[other]} apart: they are not identifiable "
                f"together (correlation {correlation:.3f}). Fix one of them, or observe another series.",
            )
    for index in alone:
        notes.add("vague-estimate", f"the data say little about {names[index]}. Fix it, or observe more.")
    for name in itertools.compress(names, np.abs(problem.bounds - position).min(axis=0) < 2e-3):
        notes.add("edge-of-range", f"{name} ended at the edge of its range, so its interval is only rough.")
    return notes
