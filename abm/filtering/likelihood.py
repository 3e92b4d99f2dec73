"""The stochastic model's likelihood."""

import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm.filtering.filter import (
    Filtered,
    Stop,
    reports_of,
    require_filter,
    run_filter,
    stops_for,
    why_collapsed,
)
from abm.filtering.particles import Particles, particle_count
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.arrays import Floats
from ode.errors import InputError, located, quoted, require_known, warn
from ode.fitting.likelihood import Scatter
from ode.fitting.problem import Problem, problem_of
from ode.reports.frames import Observations
from ode.scenario.scenario import Scenario, label, tables_of

Sizes = float | Mapping[str, float] | None
_USUAL_SIZE = 20.0


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A problem, and how its filter runs. `log_likelihood` says what the settings mean."""

    problem: Problem
    outliers: float
    weekdays: bool
    steps_a_day: int

    def __post_init__(self) -> None:
        require_filter(self.problem.base)
        if not (isinstance(self.outliers, numbers.Real) and 0 <= self.outliers < 1):
            raise InputError(
                f"outliers are a share of the reports, such as 0.03, not {quoted(self.outliers)}."
            )
        if self.weekdays and not any((series.spans <= 1).sum() >= 21 for series in self.problem.observed):
            raise InputError("weekday effects need three weeks of daily reports. Leave them out.")

    @cached_property
    def stops(self) -> list[Stop]:
        """Where the particles stop."""
        series = enumerate(self.problem.observed)
        return stops_for(x for number, each in series for x in reports_of(number, each, self.weekdays))

    def at(
        self,
        position: Floats,
        sizes: Sequence[float],
        count: int,
        rng: np.random.Generator,
        traced: bool = False,
    ) -> Filtered:
        """Run the filter, given the unknowns' position and each series' scatter."""
        problem = self.problem
        tables = tables_of(problem.scenario(position, problem.last_day))
        particles = Particles(tables, count, self.steps_a_day, rng)
        scatters = [Scatter(problem.noise, size) for size in sizes]
        return run_filter(particles, self.stops, scatters, problem.shares(position), self.outliers, traced)


def given_sizes(problem: Problem, scatter: Sizes) -> list[float | None]:
    """Return each series' scatter, or `None` where it is not given."""
    if problem.noise == "poisson":
        if scatter is not None:
            warn(
                "unused-option",
                "Poisson reports have no scatter of their own, so that setting has no effect.",
            )
        return [math.inf] * len(problem.reports)
    given = scatter if isinstance(scatter, Mapping) else dict.fromkeys(problem.reports, scatter)
    require_known("observed variable", given, problem.reports)
    for size in given.values():
        if not (size is None or (isinstance(size, numbers.Real) and 0 < float(size) < math.inf)):
            raise InputError(f"the scatter must be a number above 0, not {quoted(size)}.")
    return [given.get(name) for name in problem.reports]


def log_likelihood(
    scenario: Scenario,
    observations: Observations,
    *,
    scatter: Sizes = None,
    particles: int = 10_000,
    seed: int | None = None,
    noise: str = "negative-binomial",
    start: datetime.date | str | None = None,
    reporting: float | Mapping[str, float] | None = None,
    outliers: float = 0.0,
    weekdays: bool = False,
    step: float | None = None,
) -> float:
    """Estimate the log-likelihood of reports under the stochastic model, by a particle filter.

    A warning says when and why the particles collapse. If none of them can give a report, the result is minus
    infinity.

    Args:
        scenario: Any that the `counts` engine runs.
        observations: As for `ode.fit`.
        scatter: The negative binomial's size, 20 by default; or for least squares the standard deviation. One
            for all, or by variable.
        particles: More give a steadier estimate.
        seed: Repeats the result.
        noise: As for `ode.fit`.
        start: As for `ode.fit`.
        reporting: As for `ode.fit`.
        outliers: The share of the reports that may be far off.
        weekdays: Allow for the day of the week, in daily reports.
        step: As for the `counts` engine.
    """
    tables_of(scenario)
    with located(label(scenario)):
        problem = problem_of(scenario, observations, None, noise, start, reporting)
        likelihood = Likelihood(problem, outliers, weekdays, steps_a_day(step))
        sizes = given_sizes(problem, scatter)
        if noise == "least-squares" and None in sizes:
            raise InputError("for least squares, give the reports' standard deviation as the scatter.")
        rng = np.random.default_rng(resolve_seed(seed))
        found = likelihood.at(np.zeros(0), [x or _USUAL_SIZE for x in sizes], particle_count(particles), rng)
    for note in (note for series in problem.observed for note in series.notes):
        warn(note.code, note)
    if found.collapses:
        warn("collapse", f"the likelihood is unreliable: {why_collapsed(problem, found.collapses)}")
    return found.log_likelihood
