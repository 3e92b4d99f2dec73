"""The stochastic model's likelihood, by the bootstrap particle filter (Gordon, Salmond and Smith 1993)."""

import datetime
import math
import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abm.filtering import filter as pf
from abm.filtering.particles import Particles, particle_count
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.arrays import Floats
from ode.errors import InputError, located, quoted, warn
from ode.fitting.lateness import completeness_words
from ode.fitting.problem import Incomplete, Noises, Problem, Shares, by_series, problem_of
from ode.fitting.reporting import NEGATIVE_BINOMIAL
from ode.reports.frames import Observations
from ode.scenario.scenario import Scenario, label, tables_of

Sizes = float | Mapping[str, float] | None
_USUAL_SIZE = 20.0
_EVEN_ENOUGH = 0.7  # the effective share of the particles, at which they need no resampling


class Filtered(NamedTuple):
    """One pass through the reports. If `traced`, it has each report's mean in a particle drawn by weight."""

    log_likelihood: float
    collapses: list[pf.Collapse]
    means: dict[pf.Report, float]


class Likelihood:
    """A problem, and how its filter runs. `log_likelihood` says what the settings mean.

    A *point* is the unknowns' position, and then the logarithm of each scatter that `sizes` lacks.
    """

    def __init__(
        self, problem: Problem, scatter: Sizes, outliers: float, weekdays: bool, step: float | None
    ) -> None:
        self.problem, self.outliers, self.weekdays = problem, outliers, weekdays
        self.sizes, self.steps_a_day = _given_sizes(problem, scatter), steps_a_day(step)
        pf.require_filter(problem.base)
        if not (isinstance(self.outliers, numbers.Real) and 0 <= self.outliers < 1):
            raise InputError(f"outliers are a share of the reports, such as 0.03, not {quoted(outliers)}.")
        if weekdays and not any((series.spans <= 1).sum() >= 21 for series in problem.observed):
            raise InputError("weekday effects need three weeks of daily reports. Leave them out.")
        series = enumerate(problem.observed)
        self.reports: list[pf.Report] = [x for n, each in series for x in pf.reports_of(n, each, weekdays)]
        self._stops: list[pf.Stop] = pf.stops_for(self.reports)

    def at(self, point: Floats, count: int, rng: np.random.Generator, traced: bool = False) -> Filtered:
        """Filter with so many particles, until the reports end or no particle can give one."""
        problem = self.problem
        position, log_sizes = np.split(point, [len(problem.unknowns)])
        estimated, shares = iter(np.exp(log_sizes)), problem.shares(position)
        scatters = [size or next(estimated) for size in self.sizes]
        tables = tables_of(problem.scenario(position, problem.last_day))
        particles = Particles(tables, count, self.steps_a_day, rng)
        total, logs = 0.0, np.zeros(particles.count)
        collapses, means = list[pf.Collapse](), dict[pf.Report, float]()
        for stop in self._stops:
            pf.reach(particles, stop)
            for report in stop.reports:
                how = report.reporting._replace(share=shares[report.series], scatter=scatters[report.series])
                mean = pf.expected(particles, report, how)
                logs += pf.log_weights(how, self.outliers, report.value, mean)
                term, effective = pf.summed(logs)
                total, collapses = total + term, collapses + pf.collapse_at(report, mean, effective)
                if not effective:
                    return Filtered(total, collapses, means)
                if traced:
                    means[report] = float(mean[pf.chosen(logs, 1, rng)[0]])
                if effective < _EVEN_ENOUGH * particles.count:
                    particles.keep(pf.chosen(logs, particles.count, rng))
                    logs[:] = term
                logs -= term  # so that the weights' mean is 1
        return Filtered(total, collapses, means)


def _given_sizes(problem: Problem, scatter: Sizes) -> list[float | None]:
    """Return each series' scatter, or `None` where it is not given."""
    given = by_series(problem.base, "scatter", scatter, problem.reports)
    plain = [name for name, how in problem.noises.items() if not how.has_scatter]
    if given.keys() & plain and (isinstance(scatter, Mapping) or len(plain) == len(problem.reports)):
        text = "Poisson reports and surveys have no scatter of their own, so that setting has no effect."
        warn("unused-option", text)
    for size in given.values():
        if not (size is None or (isinstance(size, numbers.Real) and 0 < float(size) < math.inf)):
            raise InputError(f"the scatter must be a number above 0, not {quoted(size)}.")
    return [math.inf if name in plain else given.get(name) for name in problem.reports]


def log_likelihood(
    scenario: Scenario,
    observations: Observations,
    *,
    scatter: Sizes = None,
    particles: int = 10_000,
    seed: int | None = None,
    noise: Noises = "negative-binomial",
    start: datetime.date | str | None = None,
    reporting: Shares = None,
    completeness: Incomplete = None,
    sensitivity: Shares = None,
    specificity: Shares = None,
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
        scatter: The negative binomial's size, 20 by default; the standard deviation for least squares; or the
            rounded normal's ψ. One for all, or by variable.
        particles: More give a steadier estimate.
        seed: Repeats the result.
        noise: As for `ode.fit`.
        start: As for `ode.fit`.
        reporting: As for `ode.fit`.
        completeness: As for `ode.fit`.
        sensitivity: As for `ode.fit`.
        specificity: As for `ode.fit`.
        outliers: The share of the reports that may be far off.
        weekdays: Allow for the day of the week, in daily reports.
        step: As for the `counts` engine.
    """
    tables_of(scenario)
    with located(label(scenario)):
        problem = problem_of(
            scenario,
            observations,
            noise=noise,
            start=start,
            reporting=reporting,
            completeness=completeness,
            sensitivity=sensitivity,
            specificity=specificity,
        )
        likelihood = Likelihood(problem, scatter, outliers, weekdays, step)
        for how, size in zip(problem.noises.values(), likelihood.sizes, strict=True):
            if size is None and how.noise != NEGATIVE_BINOMIAL:
                raise InputError(
                    "give the scatter: for least squares the reports' standard deviation, and for the "
                    "rounded normal its ψ."
                )
        likelihood.sizes = [size or _USUAL_SIZE for size in likelihood.sizes]
        rng = np.random.default_rng(resolve_seed(seed))
        found = likelihood.at(np.zeros(0), particle_count(particles), rng)
    for note in (note for series in problem.observed for note in series.notes):
        warn(note.code, note)
    for name, known in problem.completeness.items():
        if known and known.learnt and len(known.dates):  # a number has no notes
            warn("completeness", f"the last reports of {quoted(name)} are {completeness_words(known)}.")
    if found.collapses:
        warn("collapse", f"the likelihood is unreliable: {pf.why_collapsed(problem, found.collapses)}")
    return found.log_likelihood
