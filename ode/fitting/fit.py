"""Fitting, as users see it."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ode.errors import InputError, Note, located, quoted, warn
from ode.fitting.lateness import completeness_notes
from ode.fitting.problem import Incomplete, Noises, Problem, Shares, problem_of
from ode.fitting.reporting import LEAST_SQUARES
from ode.fitting.solution import Settings, Solution
from ode.fitting.unknowns import Estimate
from ode.mean_field.integration import TOLERANCE
from ode.mean_field.solver import require_ode
from ode.reports.frames import Observations
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, label, tables_of

_POOR_R2 = 0.5
_OVERDISPERSED, _BY_CHANCE = 2.0, 0.001


def r_squared(observed: ArrayLike, fitted: ArrayLike) -> float:
    """Return the share of the reports' variance that a curve explains; NaN if they do not vary.

    The two are series of numbers, matched by position. A NaN in either gives NaN.

    Args:
        observed: The reports.
        fitted: The curve.
    """
    try:
        seen, curve = np.asarray(observed, float), np.asarray(fitted, float)
    except (TypeError, ValueError):
        raise InputError("R² needs two series of numbers. Drop any text or missing values.") from None
    if seen.ndim != 1 or seen.shape != curve.shape or not seen.size:
        raise InputError(
            f"R² needs one series, with one fitted value for each report, not shapes {seen.shape} and "
            f"{curve.shape}."
        )
    if not np.ptp(seen):
        return np.nan
    return float(1 - np.sum((seen - curve) ** 2) / (np.sum((seen - np.mean(seen)) ** 2) or np.nan))


class Fit(Displayed):
    """A fitted scenario, and how sure it is.

    Attributes:
        scenario: The scenario with the estimates in place: an ordinary one, which agents can run.
        estimates: The table `parameter, estimate, low, high`.
        curves: The table `date, day, variable, observed, fitted`, for the reports that were fitted.
        quality: For each variable, its `reports`, `r2`, `log_likelihood`, and the noise's `scatter`: k in
            variance = mean + mean²/k, the standard deviation for least squares, or the rounded normal's ψ.
        aic: Akaike's criterion. It counts the estimates and the scatters, and lower is better.
        samples: The posterior's samples, if it was sampled; or else `None`.
        diagnostics: With those, the table `parameter, r_hat, effective_samples, tail_effective_samples`.
        notes: What was left out, what the data cannot settle, and the last reports' completeness.
        sources: For each variable that was read from a file, the `source` of its `Reports`.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._solution = found = Solution(problem, settings)
        self.notes = [*(note for series in problem.observed for note in series.notes), *found.notes]
        self.sources = {name: each.source for name, each in problem.reports.items() if each.source}
        names, self.samples = [item.name for item in problem.unknowns], None
        self.diagnostics = found.diagnostics
        if found.chain is not None:
            self.samples = pd.DataFrame(map(problem.values, found.chain[:, : len(names)]), columns=names)
        low, high = map(problem.values, found.interval())
        columns = {"parameter": names, "estimate": problem.values(found.best), "low": low, "high": high}
        self.estimates = pd.DataFrame(columns)
        self.scenario = problem.fitted(found.best)
        self._assess(found)

    def __repr__(self) -> str:
        return f"<Fit of {self.scenario.name!r}\n{self.estimates.to_string(index=False)}>"

    def _assess(self, found: Solution) -> None:
        problem, curves, quality = found.problem, [], {}
        compared = problem.compared(found.best, found.scatters, TOLERANCE)
        for series, (how, seen, mean) in zip(problem.observed, compared, strict=True):
            name, when = series.variable, {"date": problem.date(series.days), "day": series.days}
            curves.append(pd.DataFrame(when | {"variable": name, "observed": seen, "fitted": mean}))
            r2 = (
                r_squared(seen / how.trials, mean / how.trials) if series.is_survey else r_squared(seen, mean)
            )
            quality[name] = (len(seen), r2, how.log_likelihood(seen, mean), how.scatter)
            if r2 < _POOR_R2 and not series.is_survey:
                text = f"the fit to {name} is poor (R² {r2:.2f}), so its estimates mean little."
                self.notes.append(Note("poor-fit", text))
            most = max(_OVERDISPERSED * len(seen), special.chdtri(len(seen), _BY_CHANCE))
            if not how.has_scatter and np.sum(how.residuals(seen, mean) ** 2) > most:
                kind = how.noise.replace("poisson", "Poisson")
                text = f"{name} scatters more than {kind} counts do, so the intervals are too narrow."
                self.notes.append(Note("overdispersed", text))
        self.curves = pd.concat(curves, ignore_index=True)
        columns = ["reports", "r2", "log_likelihood", "scatter"]
        self.quality = pd.DataFrame.from_dict(quality, "index", columns=columns).rename_axis("variable")
        self.aic = 2 * (_count(self) - float(self.quality["log_likelihood"].sum()))


def _count(fitted: Fit) -> int:
    """Return the number of values that were estimated, with the scatters."""
    return len(fitted.estimates) + int(np.isfinite(fitted.quality["scatter"]).sum())


def compare_fits(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits to the same reports by Akaike's criterion, the best first.

    The columns are `model, estimated, log_likelihood, aic, delta_aic, weight`. `estimated` counts the
    scatters too. The weights add up to 1, and a `delta_aic` under 2 is no real difference.

    Args:
        fits: From `ode.fit`, by name.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(x, Fit) for x in fits.values()):
        raise InputError('give results of ode.fit by name, as in {"SIR": one, "SEIR": other}.')
    first, *others = fits
    for name in (name for name in others if _fitted_reports(fits[name]) != _fitted_reports(fits[first])):
        raise InputError(
            f"{quoted(name)} and {quoted(first)} were not fitted to the same reports, or only one by least "
            "squares, so their AICs cannot be compared. Give both the same series and start."
        )
    rows = [(name, _count(x), x.quality["log_likelihood"].sum(), x.aic) for name, x in fits.items()]
    table = pd.DataFrame(rows, columns=["model", "estimated", "log_likelihood", "aic"])
    odds = np.exp(-(gaps := table["aic"] - table["aic"].min()) / 2)
    return table.assign(delta_aic=gaps, weight=odds / odds.sum()).sort_values("aic", ignore_index=True)


def _fitted_reports(fitted: Fit) -> list[tuple[Any, ...]]:
    """Return what a likelihood is of. Least squares gives a density, which is no match for a probability."""
    problem = solution_of(fitted).problem
    return sorted(
        (list(problem.date(x.days)), x.values.tolist(), x.reporting.noise == LEAST_SQUARES)
        for x in problem.observed
    )


def solution_of(fitted: Fit) -> Solution:
    """Return the problem and the answer behind a fit's tables."""
    return fitted._solution  # noqa: SLF001


def fit(
    scenario: Scenario,
    observations: Observations,
    estimate: Estimate,
    *,
    noise: Noises = "negative-binomial",
    start: datetime.date | str | None = None,
    reporting: Shares = None,
    completeness: Incomplete = None,
    sensitivity: Shares = None,
    specificity: Shares = None,
    starts: int = 4,
    level: float = 0.9,
    posterior_steps: int = 0,
    seed: int = 0,
    workers: int | None = None,
) -> Fit:
    """Fit a scenario's ODE to reports, by maximum likelihood.

    Args:
        scenario: The model, whose values are the first start.
        observations: For each observed flow or compartment, its `Reports`, or a pandas series or table with
            dates. Or one table, with a column for each. A name such as `onset[young]` selects groups or
            places, and `R + V` adds up. A survey is a table with `value` and `trials`.
        estimate: Names, or a dict of names and their (low, high). A name is a parameter, `population`,
            `PARAMETER[GROUP]`, `initial.COMPARTMENT`, `reporting`, `reporting.VARIABLE`, or `PARAMETER@DAY`
            for a change.
        noise: `negative-binomial`, `poisson`, `rounded-normal` or `least-squares`: one for all, or by
            variable. A survey's is `binomial`.
        start: The date of day 0. By default the scenario's `start`, or else the first report's date.
        reporting: The share that is reported, where that is not estimated: one for all, or by variable.
            By default it is as in the scenario's `[reporting]`, or else 1.
        completeness: The share that is in, of the last report, the one before, and so on: one list for all,
            or by variable. A 0 leaves a report out. By default it is learnt from the reports' versions.
            Without those, all are taken as complete.
        sensitivity: That of a survey's test: one for all, or by variable. By default it is 1.
        specificity: Likewise.
        starts: How many searches to run.
        level: The intervals' coverage.
        posterior_steps: If above 0, the intervals come from this many steps of emcee.
        seed: Repeats the result, on any number of workers.
        workers: Local processes for the searches.
    """
    with located(label(scenario)):
        if scenario.tallies:
            raise InputError(
                f"the ODE has no {tables_of(scenario).response}, so a fit would ignore them. Remove them."
            )
    require_ode(scenario)
    with located(label(scenario)):
        problem = problem_of(
            scenario,
            observations,
            estimate,
            noise=noise,
            start=start,
            reporting=reporting,
            completeness=completeness,
            sensitivity=sensitivity,
            specificity=specificity,
        )
        fitted = Fit(problem, Settings(starts, level, posterior_steps, seed, workers))
    for note in fitted.notes:
        warn(note.code, note)
    fitted.notes += completeness_notes(problem)
    return fitted
