"""Fitting the stochastic model, as users see it."""

import datetime
import hashlib
import json
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from os import PathLike

import numpy as np
import pandas as pd

from abm.filtering import chains as mcmc
from abm.filtering.chains import Chains, Proposal, Sampler
from abm.filtering.filter import curve_table, why_collapsed
from abm.filtering.likelihood import Likelihood, Sizes
from abm.filtering.particles import particle_count
from abm.filtering.priors import Prior, Priors, prior_of, ranges_of, scatter_prior
from abm.seeds import streams
from abm.store import opened
from ode.errors import InputError, Notes, located, quoted, warn, whole_number
from ode.fitting.convergence import convergence_note, diagnose, has_converged
from ode.fitting.fit import Fit, solution_of
from ode.fitting.lateness import completeness_notes
from ode.fitting.problem import Incomplete, Noises, Shares, problem_of
from ode.fitting.solution import Settings
from ode.machine.parallel import worker_count
from ode.machine.progress import announcing
from ode.reports.frames import Observations
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, keys_that_affect_results, label, tables_of

_LEAST_ROUNDS, _MOST_ROUNDS = 12, 60  # unless the samples are given
_SETTLED = 1.02, 400  # the R-hat and the effective samples at which the chains may stop
_CURVES = 100
_NOISY = 3.0  # a variance of the log-likelihood


class Posterior(Displayed):
    """A fit of the stochastic model.

    Attributes:
        scenario: The scenario with the medians in place.
        estimates: The table `parameter, estimate, low, high`: the median, and the central interval.
        samples: The kept samples, with a column for each estimate and each series' scatter. They are
            indexed by `chain` and `sample`.
        diagnostics: For each of those columns, its `prior`, `r_hat`, and the `effective_samples` of the
            bulk and `tail_effective_samples`.
        curves: The table `date, day, variable, observed, fitted, low, high`. The last three are of each
            report's mean, given the reports up to it.
        ode: The `ode.Fit` to the same reports.
        particles: How many the filter had.
        notes: What was left out, what is not settled, and how complete the last reports are taken to be.
    """

    def __init__(self, sampler: Sampler, chains: Chains, curve_fit: Fit, level: float) -> None:
        problem, priors = sampler.likelihood.problem, sampler.priors
        self.ode, self.particles = curve_fit, chains.particles
        names, kept, count = [prior.unknown.name for prior in priors], chains.kept, len(problem.unknowns)
        points, levels = kept.reshape(-1, len(names)), [0.5, (1 - level) / 2, (1 + level) / 2]
        unknowns = zip((prior.unknown for prior in priors), points.T, strict=True)
        index = pd.MultiIndex.from_product(map(range, kept.shape[:2]), names=["chain", "sample"])
        self.samples = pd.DataFrame({each.name: list(map(each.natural, x)) for each, x in unknowns}, index)
        median, low, high = np.quantile(points, levels, axis=0)
        columns = {"estimate": median, "low": low, "high": high}
        self.estimates = pd.DataFrame(
            {"parameter": names[:count], **{name: problem.values(x[:count]) for name, x in columns.items()}}
        )
        self.diagnostics = diagnose(kept, names)
        self.diagnostics.insert(1, "prior", [prior.words for prior in priors])
        self.scenario = problem.fitted(median[:count])
        self.notes = Notes(note for series in problem.observed for note in series.notes)
        rng = np.random.default_rng(streams(sampler.seed, len(kept), 0))
        passes = [sampler.likelihood.at(x, self.particles, rng, True) for x in rng.choice(points, _CURVES)]
        reports = sorted(sampler.likelihood.reports)
        means = pd.DataFrame([[each.means.get(report) for report in reports] for each in passes], dtype=float)
        self.curves = curve_table(problem, reports, means.quantile(levels).to_numpy())
        if len(collapsed := [each.collapses for each in passes if each.collapses]) > _CURVES / 2:
            self.notes.add("collapse", f"at most samples, {why_collapsed(problem, collapsed[0])}")
        self._check(priors, chains)

    def __repr__(self) -> str:
        return f"<Posterior of {self.scenario.name!r}\n{self.estimates.to_string(index=False)}>"

    def _check(self, priors: Sequence[Prior], chains: Chains) -> None:
        """Note chains that have not converged, and estimates that are settled by their priors."""
        if note := convergence_note(self.diagnostics, "samples", chains.kept.shape[1]):
            self.notes.append(note)
        if note and chains.variance > _NOISY:
            self.notes.add(
                "noisy-likelihood",
                f"with {chains.particles:,} particles the log-likelihood has a variance of "
                f"{chains.variance:.1f}, which makes the chains stick. Use more particles, or allow "
                "outliers.",
            )
        for prior, values in zip(priors, chains.kept.T[: len(self.estimates)], strict=False):
            start, low, high, end = prior.positions(np.array([0, 0.05, 0.95, 1]))
            first, lower, upper, last = np.quantile(values, [0.01, 0.05, 0.95, 0.99])
            name = quoted(prior.unknown.name)
            at_edge = min(first - start, end - last) < 0.02 * (upper - lower)
            if upper - lower > 0.8 * (high - low):
                why = f"the data say little about {name}, so its interval is nearly its prior's."
                self.notes.add("near-prior", why)
            elif at_edge and prior.unknown.path[0] != "reporting":
                why = f"{name} reaches the edge of its range, which cuts its interval short."
                self.notes.add("at-edge", why)


def _guess(sizes: Sequence[float | None], priors: Sequence[Prior], curve_fit: Fit) -> Proposal:
    """Return the ODE's estimates and their covariance, within the priors."""
    found, count = solution_of(curve_fit), len(curve_fit.estimates)
    logs = [math.log(x) for x, given in zip(found.scatters, sizes, strict=True) if given is None]
    low, high = np.transpose([prior.positions(np.array([0.1, 0.9])) for prior in priors])
    precision = np.diag(np.append(np.zeros(count), np.full(len(logs), 2.0)) + (2.6 / (high - low)) ** 2)
    precision[:count, :count] += np.linalg.inv(found.covariance) / 4
    best = np.append(found.best, np.clip(logs, low[count:], high[count:]))
    inside = np.transpose([prior.positions(np.array([1e-3, 1 - 1e-3])) for prior in priors])
    return Proposal(np.clip(best, *inside), np.linalg.inv(precision))


def _fingerprint(likelihood: Likelihood, priors: Sequence[Prior], *settings: object) -> str:
    problem, beliefs = likelihood.problem, [(prior.unknown.name, prior.words) for prior in priors]
    keys = {
        key: value for key, value in keys_that_affect_results(problem.base).items() if key != "description"
    }
    reports = [
        (x.variable, x.kind, x.days.tolist(), x.spans.tolist(), x.values.tolist()) for x in problem.observed
    ]
    noise = problem.observed[0].reporting.noise
    how = noise, problem.reporting, likelihood.sizes, likelihood.outliers, likelihood.weekdays
    work = [keys, reports, beliefs, how, likelihood.steps_a_day, settings]
    # Only what differs from one plain noise is added, so that the chains of release 0.2.0 still match.
    for series in problem.observed:
        own = series.reporting
        if own.noise != noise or series.is_survey or np.any(own.completeness != 1):
            work.append([series.variable, *(np.asarray(part).tolist() for part in own)])
    return hashlib.sha256(json.dumps(work, sort_keys=True, default=str).encode()).hexdigest()


def _rounds_wanted(chains: Chains, samples: int | None) -> int:
    if samples is not None:
        return max(math.ceil(1.5 * samples / mcmc.ROUND), 2)
    if chains.rounds < _LEAST_ROUNDS:
        return _LEAST_ROUNDS
    settled = has_converged(diagnose(chains.kept), *_SETTLED)
    return chains.rounds if settled else min(chains.rounds + 1, _MOST_ROUNDS)


def fit(
    scenario: Scenario,
    observations: Observations,
    estimate: Priors,
    *,
    noise: Noises = "negative-binomial",
    start: datetime.date | str | None = None,
    reporting: Shares = None,
    completeness: Incomplete = None,
    sensitivity: Shares = None,
    specificity: Shares = None,
    scatter: Sizes = None,
    outliers: float = 0.0,
    weekdays: bool = False,
    level: float = 0.9,
    particles: int | None = None,
    chains: int = 4,
    samples: int | None = None,
    starts: int = 4,
    step: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Posterior:
    """Fit the stochastic model to reports, by particle MCMC.

    Args:
        scenario: Any that the `counts` engine runs.
        observations: As for `ode.fit`.
        estimate: As for `ode.fit`. In place of a range, a name may have a prior, such as
            `scipy.stats.lognorm(0.5, scale=2)`. A range is flat on the log scale, unless it reaches 0.
        noise: As for `ode.fit`.
        start: As for `ode.fit`.
        reporting: As for `ode.fit`.
        completeness: As for `ode.fit`.
        sensitivity: As for `ode.fit`.
        specificity: As for `ode.fit`.
        scatter: As for `log_likelihood`, but where it is not given it is estimated.
        outliers: As for `log_likelihood`.
        weekdays: As for `log_likelihood`.
        level: The intervals' coverage.
        particles: By default, as many as keep the log-likelihood's variance near 1.
        chains: How many to run.
        samples: About how many each chain keeps, after a warm-up of half as many. By default they run until
            R-hat is under 1.02 with 400 effective samples in the bulk and the tails, or each has 2,000.
        starts: The searches of the ODE's fit, near which the chains start.
        step: As for the `counts` engine.
        seed: Repeats the result, on any number of workers.
        workers: Local processes, at most one for each chain. By default there is one for each core.
        checkpoint: A folder that keeps the chains. The same call resumes them, or with more `samples` extends
            them.
        progress: Called with the steps done, and the steps planned so far.
    """
    tables_of(scenario)
    with located(label(scenario)):
        problem = problem_of(
            scenario,
            observations,
            ranges_of(estimate),
            noise=noise,
            start=start,
            reporting=reporting,
            completeness=completeness,
            sensitivity=sensitivity,
            specificity=specificity,
        )
        likelihood = Likelihood(problem, scatter, outliers, weekdays, step)
        sizes, count = likelihood.sizes, whole_number("chains", chains, 2, 1024)
        priors = [prior_of(item, estimate) for item in problem.unknowns]
        priors += [scatter_prior(x) for x, size in zip(problem.observed, sizes, strict=True) if not size]
        first = mcmc.FIRST_PARTICLES if particles is None else particle_count(particles)
        samples = samples if samples is None else whole_number("samples", samples, 10, 10_000_000)
        settings = Settings(starts, level, 0, seed, workers)
        workers = min(worker_count(workers, True), count)
        work = _fingerprint(likelihood, priors, count, particles, starts, seed)
        with nullcontext() if checkpoint is None else opened(checkpoint) as store:
            state, curve_fit = mcmc.load_chains(store, work) if store else None, Fit(problem, settings)
            sampler = Sampler(likelihood, priors, _guess(sizes, priors, curve_fit), seed, workers)
            with announcing("Finding where to start the chains"):
                # This also compiles the filter, once for all the workers.
                trial = likelihood.at(sampler.guess.centre, first, np.random.default_rng(seed))
                state = state or sampler.first_points(count, first)
                if state.latest.max() == -math.inf and particles is None:
                    state = sampler.first_points(count, mcmc.MOST_PARTICLES // 4)
            if state.latest.max() == -math.inf:
                why = ""
                if trial.collapses:
                    why = f" At the ODE's estimates, {why_collapsed(problem, trial.collapses)}"
                raise InputError(f"the model cannot produce these reports, at any values tried.{why}")
            with announcing(f"Running {count} chains"):
                while state.rounds < (wanted := _rounds_wanted(state, samples)):
                    state = sampler.next_round(state, tune=particles is None)
                    if store:
                        mcmc.save_chains(store, work, state)
                    if progress:
                        progress(state.rounds * mcmc.ROUND * count, wanted * mcmc.ROUND * count)
        with announcing("Drawing the fitted curves"):
            found = Posterior(sampler, state, curve_fit, level)
    for note in found.notes:
        warn(note.code, note)
    found.notes += completeness_notes(problem)
    return found
