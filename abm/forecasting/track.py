"""Tracking an epidemic whose transmission drifts, as users see it."""

import datetime
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from abm.filtering.drift import WEEK, YEAR, sizes
from abm.filtering.filter import Collapse, Report, curve_table, require_filter, why_missed
from abm.filtering.particles import particle_count
from abm.forecasting.futures import QUANTILES, coming_reports, quantile_table
from abm.forecasting.sharing import steered
from abm.forecasting.tracker import Tracker, Tracking
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.errors import InputError, Note, listed, located, quoted, warn
from ode.fitting.lateness import FALL_OR_DELAY, completeness_notes, taken_as_complete
from ode.fitting.problem import Incomplete, Noises, Problem, Shares, problem_of
from ode.fitting.reporting import LEAST_SQUARES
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
        require_followed(problem, tracker)
        self._serious = [note for series in problem.observed for note in series.notes]
        for check in (_on_misses, _on_biases, _on_particles, _on_model, _on_direction):
            self._serious += check(problem, tracker)
        self.notes = [*self._serious, *_on_method(problem, tracker)]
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
        last = _date(self._problem, self._problem.last_day)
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
            futures = steered(self._tracker.futures(self._problem, wanted, replicates), self._problem, wanted)
        table = quantile_table(self._problem, wanted, futures, QUANTILES)
        table.attrs["seed"] = self.seed
        return table


def parts_of(tracked: Track) -> tuple[Problem, Tracking, Tracker]:
    """Return the problem, the settings and the particles behind a track's tables."""
    return tracked._problem, tracked._tracking, tracked._tracker  # noqa: SLF001


def warnings_of(tracked: Track) -> list[Note]:
    """Return the first of a track's notes: those that bear on trust in it, and so are warned of."""
    return tracked._serious  # noqa: SLF001


def _date(problem: Problem, day: int) -> str:
    return f"{problem.date(day):%Y-%m-%d}"


def _misses(problem: Problem, tracker: Tracker) -> Iterator[tuple[float, Collapse, str]]:
    """Yield, for each series with missed reports, their share, the last of them, and both in words."""
    for number, series in enumerate(problem.observed):
        if missed := [x for x in tracker.past.missed if x.report.series == number]:
            count = f"{len(missed)} of the {len(series.values)} reports of {quoted(series.variable)}"
            last = f"{_date(problem, missed[-1].report.day)}. {why_missed(problem, missed[-1])}"
            yield len(missed) / len(series.values), missed[-1], f"{count}. The last is of {last}"


def require_followed(problem: Problem, tracker: Tracker) -> None:
    """Refuse a tracker that missed most of some series."""
    for share, _, words in _misses(problem, tracker):
        if share > _MOST_MISSED:
            raise InputError(f"the model cannot produce {words}")


def _on_misses(problem: Problem, tracker: Tracker) -> Iterator[Note]:
    for share, last, words in _misses(problem, tracker):
        latest = max(x for x in tracker.past.means if x.series == last.report.series)
        if share > _MANY_MISSED:
            yield Note("many-missed", f"the particles missed {words}")
        elif last.report == latest and latest not in tracker.past.restarts:
            when = f"{_date(problem, latest.day)}. {why_missed(problem, last)}"
            yield Note("last-is-outlier", f"the forecast takes the last report for an outlier, on {when}")


def _on_biases(problem: Problem, tracker: Tracker) -> Iterator[Note]:
    """Say so if the particles keep to one side of a series' latest reports. The scatter would hide that."""
    medians = {report: means[list(QUANTILES).index("q50")] for report, means in tracker.past.means.items()}
    for number, series in enumerate(problem.observed):
        reports = sorted(x for x, median in medians.items() if x.series == number and not np.isnan(median))
        reports = [x for x in reports[:-_RUN] if x.day > reports[-1].day - _RUN_DAYS] + reports[-_RUN:]
        seen, fitted = np.array([x.value for x in reports]), np.array([medians[x] for x in reports])
        low, high = sorted((seen.sum(), fitted.sum()))
        same_side = np.sign(seen - fitted) == np.sign(seen.sum() - fitted.sum())
        far_off = high > _FAR_OFF * low + 4 * np.sqrt(high)
        if len(reports) >= _RUN and far_off and same_side.mean() >= _ONE_SIDED:
            yield Note(
                "biased",
                f"the last {len(reports)} reports of {quoted(series.variable)} add up to {seen.sum():,.0f}, "
                f"but the model gives {fitted.sum():,.0f}, so Rt and the forecast are not to be trusted. "
                "Check any imported cases, the share reported and the rates that lead to it, or let one of "
                "those rates --drift.",
            )


def _on_particles(problem: Problem, tracker: Tracker) -> Iterator[Note]:
    """Say so if the particles started blindly, have died out, or have lately restarted or collapsed."""
    recent, has_infection = problem.last_day - _RECENT_DAYS, tracker.particles.tables.roles.infection.any()
    if has_infection and tracker.lead is None and not tracker.dated:
        yield Note(
            "unscaled-start",
            "no series rises and falls with the infected, so they start as in [initial], on "
            f"{_date(problem, 0)}. If the epidemic was further on by then, Rt and the forecast are wrong. "
            "Give the --start at which [initial] holds.",
        )
    if has_infection and (gone := 1 - tracker.infected().mean()) > _MOSTLY_GONE:
        yield Note(
            "died-out",
            f"nobody is infected in {gone:.0%} of the particles. So the reports say little of Rt, and there "
            "the forecast has only such imported cases as the scenario has.",
        )
    starts = [report.day for report in tracker.past.restarts if report.series == tracker.lead]
    if len(starts) > 1 and starts[-1] > recent:
        yield Note(
            "restarted",
            f"the particles started afresh on {_date(problem, starts[-1])}, after a gap or after losing the "
            "reports. Rt and the forecast rest on the few reports since.",
        )
    if tracker.past.collapses and (last := tracker.past.collapses[-1]).report.day > recent:
        yield Note(
            "collapse",
            f"only an effective {last.effective:.1f} particles explain the report of "
            f"{_date(problem, last.report.day)}, so Rt and the forecast depend on the seed. Use more "
            "particles.",
        )


def _on_model(problem: Problem, tracker: Tracker) -> Iterator[Note]:
    """Say so if the scenario does not suit the reports."""
    if not tracker.drift.undefined and tracker.drift.transmission is None:
        yield Note(
            "no-walk",
            "no walk bears on Rt, so Rt and the forecast's growth are the scenario's own, and are not learnt "
            "from the reports. Add one, as with --drift beta.",
        )
    for series in (x for x in problem.observed if (x.values % 1).any() and np.median(x.values) < _SMALL):
        yield Note(
            "not-counts",
            f"the reports of {quoted(series.variable)} are not whole numbers, but are taken for counts. If "
            "they are rates, turn them into people.",
        )
    if tracker.drift.at_its_limit(tracker.particles):
        yield Note(
            "drift-at-limit",
            "transmission has drifted about as far from the scenario's as it may, so the model hardly "
            "produces these reports. Check the population, the share reported and the parameters.",
        )


def _on_direction(problem: Problem, tracker: Tracker) -> Iterator[Note]:
    """Say so if Rt may be under 1 only because of the last reports, which may be incomplete."""
    levels, last = [list(QUANTILES).index(name) for name in ("q25", "q50", "q75")], problem.last_day
    period = max(WEEK, *(series.spacing(problem.start).longest for series in problem.continued))
    rts = {day: x[levels] for day, x in tracker.past.first_rt.items() if day >= last - 2 * period}
    if taken_as_complete(problem) and rts:
        day = max(rts, key=lambda day: rts[day][1])
        (low, before, most), (least, now, high) = rts[day], rts[max(rts)]
        if least < 1 <= most and high < low:
            yield Note(
                "hangs-on-last-reports",
                f"Rt is {now:.2f}, but the reports up to {_date(problem, day)} gave {before:.2f}. "
                + FALL_OR_DELAY,
            )


def _on_method(problem: Problem, tracker: Tracker) -> Iterator[Note]:
    """Say how Rt and the forecast were worked out. None of this is warned of."""

    def dates(reports: Iterable[Report]) -> str:
        return listed((_date(problem, day) for day in sorted({report.day for report in reports})), 8)

    past, tables, no_rt = tracker.past, tracker.particles.tables, tracker.drift.undefined
    if no_rt:
        yield Note("no-rt", f"there is no Rt, and so no pull towards 1: {no_rt}")
    elif not is_exact(tables):
        text = "Rt is worked out for five groups of the particles, and interpolated for each of them."
        yield Note("rt-interpolated", text)
    if tables.roles.vector_borne and not no_rt:
        text = "Rt is for one generation, from host to vector or back; its square is for the whole cycle."
        yield Note("rt-of-one-generation", text)
    if problem.base.tracking.yearly and problem.last_day > YEAR and not no_rt:
        text = "the forecast is drawn towards what the series did at this time in earlier years."
        yield Note("yearly", text)
    if past.restarts:
        when = dates(past.restarts)
        text = f"the model's number of infected people was scaled to match the report of {when}."
        yield Note("scaled", text)
    yield from completeness_notes(problem)
    if outliers := [x.report for x in past.missed if x.report not in past.restarts]:
        yield Note("outliers", f"taken for outliers: the reports of {dates(outliers)}.")


def _estimates(problem: Problem, tracker: Tracker) -> pd.DataFrame:
    particles, columns = tracker.particles, {}
    for number, noise in enumerate(problem.base.noise):
        if noise.kind == "walk" and particles.factors is not None:
            columns[f"factor.{noise.parameter}"] = particles.factors[:, number]
        columns[f"sd.{noise.kind}.{noise.parameter}"] = sizes(particles)[:, number]
    for number, (name, how) in enumerate(problem.noises.items()):
        if how.has_scatter:
            columns[f"scatter.{name}"] = np.asarray(tracker.scatter(number, how.noise))
    table = pd.DataFrame(columns).quantile([QUANTILES[name] for name in _LEVELS]).T
    return table.set_axis(["estimate", "low", "high"], axis=1).reset_index(names="parameter")


def track(
    scenario: Scenario,
    observations: Observations,
    *,
    drift: str | None = None,
    noise: Noises = "negative-binomial",
    start: datetime.date | str | None = None,
    reporting: Shares = None,
    completeness: Incomplete = None,
    sensitivity: Shares = None,
    specificity: Shares = None,
    particles: int = 1000,
    step: float | None = None,
    seed: int | None = None,
) -> Track:
    """Follow an epidemic through its reports with a particle filter, while the scenario's noise drifts.

    Args:
        scenario: Any that the `counts` engine runs, such as `covid` or `flu` with the real population.
        observations: As for `ode.fit`.
        drift: A parameter that is to take a walk, besides the scenario's `[[noise]]`.
        noise: As for `ode.fit`, but not least squares.
        start: The date of day 0. If neither this nor the scenario gives one, it is the first report's, and
            the infected are scaled to the reports.
        reporting: As for `ode.fit`.
        completeness: As for `ode.fit`.
        sensitivity: As for `ode.fit`.
        specificity: As for `ode.fit`.
        particles: More give steadier results.
        step: As for `log_likelihood`, but 1 day by default.
        seed: Repeats the result.
    """
    tables_of(scenario)
    with located(label(scenario)):
        if drift is not None and not any((x.parameter, x.kind) == (drift, "walk") for x in scenario.noise):
            walk = {"parameter": drift, "kind": "walk", "sd": _USUAL_DRIFT}
            scenario = scenario.replace(noise=[walk, *scenario.noise])
        if not tables_of(scenario).noisy:
            raise InputError(
                "tracking needs something that drifts. Name a parameter, as with --drift beta, or add "
                "[[noise]]. To fit fixed values instead, give --estimate."
            )
        require_filter(scenario)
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
        if any(how.noise == LEAST_SQUARES for how in problem.noises.values()):
            raise InputError(
                "tracking takes the reports for counts, so it has no least squares. Use another noise."
            )
        steps, dated = steps_a_day(_STEP if step is None else step), bool(start or scenario.start)
        with announcing("Tracking the reports"):
            found = Track(problem, Tracking(particle_count(particles), steps, resolve_seed(seed), dated))
    for note in warnings_of(found):
        warn(note.code, note)
    return found
