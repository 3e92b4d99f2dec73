"""Tracking an epidemic whose transmission drifts, as users see it."""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm.filtering.drift import sizes
from abm.filtering.filter import curve_table, require_filter, why_missed
from abm.filtering.particles import particle_count
from abm.filtering.tracker import Tracker
from abm.filtering.usual import YEAR
from abm.forecasting.coming import coming_reports, quantile_table
from abm.forecasting.scores import QUANTILES
from abm.forecasting.tracking import Tracking, futures_of
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.errors import InputError, listed, located, quoted, warn
from ode.fitting.problem import Problem, problem_of
from ode.machine.progress import announcing
from ode.reports.frames import Observations
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, label, tables_of
from ode.theory.many import is_exact

_USUAL_DRIFT = 0.025  # a day
_STEP = 1
_MOST_MISSED, _MANY_MISSED = 0.5, 0.2  # of a series' reports
_RECENT_DAYS = 21
_RUN, _RUN_DAYS, _ONE_SIDED, _FAR_OFF = 6, 42, 0.75, 1.2  # a bias: its least length, share and factor
_MOSTLY_GONE = 0.5
_SMALL = 1000  # larger reports scatter alike, whether or not they are counts
_LEVELS = ["q50", "q05", "q95"]


class Track(Displayed):
    """An epidemic, as its reports show it up to the last.

    Attributes:
        scenario: What was tracked, with any drift that was added.
        rt: The table `date, day, mean`, and quantiles from `q025` to `q975`, at each report and at least
            weekly. Each is judged by the reports up to a week later. It is `None` if the scenario has no
            Rt.
        curves: The table `date, day, variable, observed, fitted, low, high`. The last three are the median
            and the 90% interval of each report's mean, given the reports up to it.
        estimates: The table `parameter, estimate, low, high`, with 90% intervals, for the last day: each
            walk's factor on its parameter, each noise's `sd`, and each series' `scatter`.
        seed: Repeats the result.
        notes: What was left out, and where the particles missed the reports.
        sources: As for `ode.Fit`.
    """

    def __init__(self, problem: Problem, tracking: Tracking) -> None:
        self._problem, self._tracking, self._tracker = problem, tracking, tracking.through(problem)
        self.scenario, self.seed, tracker = problem.base, tracking.seed, self._tracker
        self.sources = {name: each.source for name, each in problem.reports.items() if each.source}
        self._warnings = [
            *(note for series in problem.observed for note in series.notes),
            *doubts(problem, tracker),
        ]
        self.notes = [*self._warnings, *_remarks(problem, tracker)]
        self.rt = None
        if not tracker.drift.undefined:
            rts = pd.DataFrame.from_dict(tracker.rt(), "index", columns=["mean", *QUANTILES]).sort_index()
            self.rt = rts.reset_index(names="day")
            self.rt.insert(0, "date", problem.date(self.rt["day"]))
        reports = sorted(tracker.past.means)
        means = pd.DataFrame([tracker.past.means[report] for report in reports], columns=list(QUANTILES))
        self.curves = curve_table(problem, reports, means[_LEVELS].to_numpy().T)
        self.estimates = _estimates(problem, tracker)

    def __repr__(self) -> str:
        last = f"{self._problem.date(self._problem.last_day):%Y-%m-%d}"
        rt = "" if self.rt is None else ": Rt {:.2f} ({:.2f} to {:.2f})".format(*self.rt[_LEVELS].iloc[-1])
        return f"<Track of {self.scenario.name!r} to {last}{rt}>"

    def forecast(self, horizon: int = 28, *, replicates: int | None = None) -> pd.DataFrame:
        """Return the coming reports, in the columns of `abm.forecast`.

        Args:
            horizon: The days after the last report.
            replicates: The futures to draw from the particles; 10,000 by default.
        """
        with located(label(self.scenario)):
            wanted = coming_reports(self._problem, horizon)
            futures = futures_of(self._tracker, self._problem, wanted, replicates)
        table = quantile_table(self._problem, wanted, futures, QUANTILES)
        table.attrs["seed"] = self.seed
        return table


def parts_of(tracked: Track) -> tuple[Problem, Tracking, Tracker]:
    """Return the question, the settings and the particles behind a track's tables."""
    return tracked._problem, tracked._tracking, tracked._tracker  # noqa: SLF001


def warnings_of(tracked: Track) -> list[str]:
    """Return those of a track's notes that are warnings."""
    return tracked._warnings  # noqa: SLF001


def doubts(problem: Problem, tracker: Tracker) -> list[str]:
    """Refuse a tracker that missed most of some series. Return what else makes its forecast doubtful."""
    found, recent = [], problem.last_day - _RECENT_DAYS
    for number, series in enumerate(problem.observed):
        if not (missed := [x for x in tracker.past.missed if x.report.series == number]):
            continue
        share, name = len(missed) / len(series.values), quoted(series.variable)
        words = f"{len(missed)} of the {len(series.values)} reports of {name}. The last is of"
        latest = f"{problem.date(missed[-1].report.day):%Y-%m-%d}. {why_missed(problem, missed[-1])}"
        if share > _MOST_MISSED:
            raise InputError(f"the model cannot produce {words} {latest}")
        if share > _MANY_MISSED:
            found.append(f"the particles missed {words} {latest}")
        elif (
            missed[-1].report == max(x for x in tracker.past.means if x.series == number)
            and missed[-1].report not in tracker.past.restarts
        ):
            found.append(f"the forecast takes the last report for an outlier, on {latest}")
    found += filter(None, (_bias(problem, tracker, number) for number in range(len(problem.observed))))
    if tracker.particles.tables.roles.infection.any():
        if tracker.lead is None and not tracker.dated:
            found.append(
                "no series rises and falls with the infected, so they start as in [initial], on "
                f"{problem.date(0):%Y-%m-%d}. If the epidemic was further on by then, Rt and the forecast "
                "are wrong. Give the --start at which [initial] holds."
            )
        if (gone := 1 - tracker.infected().mean()) > _MOSTLY_GONE:
            found.append(
                f"nobody is infected in {gone:.0%} of the particles. So the reports say little of Rt, and "
                "there the forecast has only such imported cases as the scenario has."
            )
    later = [x for x in tracker.past.restarts if x.series == tracker.lead][1:]
    for report in (x for x in later[-1:] if x.day > recent):
        found.append(
            f"the particles started afresh on {problem.date(report.day):%Y-%m-%d}, after a gap or after "
            "losing the reports. Rt and the forecast rest on the few reports since."
        )
    for report, effective, *_ in (x for x in tracker.past.collapses[-1:] if x.report.day > recent):
        found.append(
            f"only an effective {effective:.1f} particles explain the report of "
            f"{problem.date(report.day):%Y-%m-%d}, so Rt and the forecast depend on the seed. Use more "
            "particles."
        )
    if not tracker.drift.undefined and tracker.drift.transmission is None:
        found.append(
            "no walk bears on Rt, so Rt and the forecast's growth are the scenario's own, and are not "
            "learnt from the reports. Add one, as with --drift beta."
        )
    for series in (x for x in problem.observed if (x.values % 1).any() and np.median(x.values) < _SMALL):
        found.append(
            f"the reports of {quoted(series.variable)} are not whole numbers, but are taken for counts. If "
            "they are rates, turn them into people."
        )
    if tracker.drift.at_its_limit(tracker.particles):
        found.append(
            "transmission has drifted about as far from the scenario's as it may, so the model hardly "
            "produces these reports. Check the population, the share reported and the parameters."
        )
    return found


def _bias(problem: Problem, tracker: Tracker, number: int) -> str:
    """Say so if the particles keep to one side of a series' latest reports. The scatter would hide that."""
    past = tracker.past
    reports = sorted(x for x, means in past.means.items() if x.series == number and not np.isnan(means[0]))
    reports = [x for x in reports[:-_RUN] if x.day > reports[-1].day - _RUN_DAYS] + reports[-_RUN:]
    seen = np.array([x.value for x in reports])
    fitted = np.array([past.means[x][list(QUANTILES).index("q50")] for x in reports])
    low, high = sorted((seen.sum(), fitted.sum()))
    same_side = np.sign(seen - fitted) == np.sign(seen.sum() - fitted.sum())
    if len(reports) < _RUN or high <= _FAR_OFF * low + 4 * np.sqrt(high) or same_side.mean() < _ONE_SIDED:
        return ""
    return (
        f"the last {len(reports)} reports of {quoted(problem.observed[number].variable)} add up to "
        f"{seen.sum():,.0f}, but the model gives {fitted.sum():,.0f}, so Rt and the forecast are not to be "
        "trusted. Check any imported cases, the share reported and the rates that lead to it, or let one of "
        "those rates --drift."
    )


def _remarks(problem: Problem, tracker: Tracker) -> list[str]:
    def dates(days: list[int]) -> str:
        return listed((f"{problem.date(day):%Y-%m-%d}" for day in sorted(set(days))), 8)

    notes, past = [], tracker.past
    if tracker.drift.undefined:
        notes.append(f"there is no Rt, and so no pull towards 1: {tracker.drift.undefined}")
    elif not is_exact(tracker.particles.tables):
        notes.append("Rt is worked out for five groups of the particles, and interpolated for each of them.")
    if tracker.particles.tables.roles.vector_borne and not tracker.drift.undefined:
        notes.append(
            "Rt is for one generation, from host to vector or back; its square is for the whole cycle."
        )
    if problem.base.tracking.yearly and problem.last_day > YEAR and not tracker.drift.undefined:
        notes.append("the forecast is drawn towards what the series did at this time in earlier years.")
    if past.restarts:
        when = dates([x.day for x in past.restarts])
        notes.append(f"the model's number of infected people was scaled to match the report of {when}.")
    if outliers := [x.report.day for x in past.missed if x.report not in past.restarts]:
        notes.append(f"taken for outliers: the reports of {dates(outliers)}.")
    return notes


def _estimates(problem: Problem, tracker: Tracker) -> pd.DataFrame:
    particles, columns = tracker.particles, {}
    for number, noise in enumerate(problem.base.noise):
        if noise.kind == "walk" and particles.factors is not None:
            columns[f"factor.{noise.parameter}"] = particles.factors[:, number]
        columns[f"sd.{noise.kind}.{noise.parameter}"] = sizes(particles)[:, number]
    for series, logs in zip(problem.observed, particles.carried["log scatters"].T, strict=True):
        columns[f"scatter.{series.variable}"] = np.exp(logs)
    table = pd.DataFrame(columns).quantile([QUANTILES[name] for name in _LEVELS]).T
    return table.set_axis(["estimate", "low", "high"], axis=1).reset_index(names="parameter")


def track(
    scenario: Scenario,
    observations: Observations,
    *,
    drift: str | None = None,
    start: datetime.date | str | None = None,
    reporting: float | Mapping[str, float] | None = None,
    particles: int = 1000,
    step: float | None = None,
    seed: int | None = None,
) -> Track:
    """Follow an epidemic through its reports with a particle filter, while the scenario's noise drifts.

    Args:
        scenario: Any that the `counts` engine runs, such as `covid` or `flu` with the real population.
        observations: As for `ode.fit`.
        drift: A parameter that is to take a walk, besides the scenario's `[[noise]]`.
        start: The date of day 0. If neither this nor the scenario gives one, it is the first report's, and
            the infected are scaled to the reports.
        reporting: As for `ode.fit`.
        particles: More give steadier results.
        step: As for `log_likelihood`, but 1 day by default.
        seed: Repeats the result.
    """
    tables_of(scenario)
    with located(label(scenario)):
        if drift is not None and not any((x.parameter, x.kind) == (drift, "walk") for x in scenario.noise):
            scenario = scenario.replace(
                noise=[{"parameter": drift, "kind": "walk", "sd": _USUAL_DRIFT}, *scenario.noise]
            )
        if not tables_of(scenario).noisy:
            raise InputError(
                "tracking needs something that drifts. Name a parameter, as with --drift beta, or add "
                "[[noise]]. To fit fixed values instead, give --estimate."
            )
        require_filter(scenario)
        problem = problem_of(scenario, observations, None, "negative-binomial", start, reporting)
        steps, dated = steps_a_day(_STEP if step is None else step), bool(start or scenario.start)
        with announcing("Tracking the reports"):
            found = Track(problem, Tracking(particle_count(particles), steps, resolve_seed(seed), dated))
    for note in warnings_of(found):
        warn(note)
    return found
