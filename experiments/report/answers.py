"""The sentences that open a report, a notebook's view and a command's output."""

from __future__ import annotations

import math
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

import abm
import ode
from abm.comparison.contrast import EFFECTS
from abm.comparison.outbreaks import dead, infected, infections, uncounted_note
from abm.ensembles.plan import releases_note
from abm.ensembles.sensitivity import outcome_parts
from abm.forecasting.forecast import problem_behind
from experiments.report.response import cost_sentence, response_sentences
from experiments.report.wording import described, joined, population_words, shown
from ode.fitting.convergence import STUCK, fewest_samples
from ode.fitting.fit import solution_of
from ode.results.result import part_means
from ode.scenario.scenario import tables_of
from ode.schema.data import totalled
from ode.schema.formulas import label_of, named_days, with_name

_MOST_NAMED = 4
_ALIKE = 2  # in AIC
_POOR_COVERAGE = 2 / 3  # of a 90% interval
_MEASURED = {effect: outcome.replace("_", " ") for outcome, (effect, _) in EFFECTS.items()}


def engine_sentence(how: Any, size: str, cases: str = "") -> str:
    """Name the engine of a result or a plan, and what repeats it. `cases` is for several scenarios."""
    cases, origin = f", {cases}" * bool(cases), releases_note(how.releases)
    if how.engine == "ode":
        return f"Engine ode: {size}{cases}. {origin}".strip()
    step = f", {how.step:g}-day steps" if how.step else ""
    runs = f"{how.replicates:,} run{'s' * (how.replicates > 1)}"
    engine = how.engine + f", with the model {how.model}" * bool(how.model)
    return f"Engine {engine}: {runs} of {size}{step}, seed {how.seed}{cases}. {origin}".strip()


def one_run_note(engine: str, replicates: int) -> str:
    """Return a sentence, after a space, if a difference rests on one run."""
    return " That is from one run, so it may be chance." * (engine != "ode" and replicates == 1)


def result_answer(result: ode.Result) -> str:
    """Say how the epidemic went, in the ODE or in the mean of the runs. It reads only the means."""
    scenario, mean, roles = result.scenario, result.mean, tables_of(result.scenario).roles
    opening = "In the mean of the runs" if result.replicates > 1 else "In this run"
    opening = "In the ODE" if result.engine == "ode" else opening
    ill, new = infected(scenario, mean.to_numpy()), infections(scenario, mean.to_numpy()).sum()
    if not roles.infected.any():
        return "No compartment counts as infected."
    deaths = float(dead(scenario, (mean.iloc[-1] - mean.iloc[0]).to_numpy()))
    totals = [] if math.isnan(new) else [f"{_people(new)} infections"]
    totals += [f"{_people(deaths)} deaths"] * bool(scenario.dead)
    so_far = f" By day {scenario.days:,} there have been {' and '.join(totals)}." * bool(totals)
    return (
        f"{opening}, the number infected is highest on day {ill.argmax()}, at {_people(ill.max())}."
        f"{so_far}{response_sentences(result)}{uncounted_note(scenario)}"
    )


def start_sentence(result: ode.Result) -> str:
    """Say how many are infected on day 0, in which compartments, and in which few groups or places."""
    scenario, first = result.scenario, result.mean.iloc[0].to_numpy()
    day = f"On day 0, which is {scenario.start}," if scenario.start else "On day 0,"
    ill = dict(zip(scenario.variables, infected(scenario, np.diag(np.nan_to_num(first))), strict=True))
    if not (parts := [f"{_people(x)} in {with_name(scenario, name)}" for name, x in ill.items() if x]):
        return f"{day} nobody is infected."
    words, strata = f"{day} the infected are {joined(parts)}.", tables_of(scenario).strata
    for kind, names in (("group", strata.groups), ("place", strata.places)):
        if kind in result.breakdowns:
            where = list(compress(names, infected(scenario, part_means(result, kind)[0]) > 0))
            if len(where) < len(names):
                named = f"the {kind}{'s' * (len(where) > 1)} {joined(where)}"
                some = f"{len(where):,} of the {len(names):,} {kind}s"
                words += f" They are in {named if len(where) <= _MOST_NAMED else some}."
    return words


def _people(number: float) -> str:
    return shown(round(number, 2), 3)


def contrast_answers(found: abm.Contrast) -> list[str]:
    """Say, for each scenario, what it changes. An effect whose interval holds zero is called unclear."""

    def unclear(row: Any) -> bool:
        return bool(row.low <= 0 <= row.high or row.effect == 0)

    def effect(row: Any) -> str:
        what = row.outcome.split()[0]
        if row.low == row.high == 0 or (row.effect == 0 and pd.isna(row.low)):
            return f"no change in {what}"
        if unclear(row):
            return f"no clear change in {what} ({_people(-row.high)} to +{_people(-row.low)})"
        ends = " to ".join(map(_people, sorted((abs(row.low), abs(row.high)))))
        size = f"{_people(abs(row.effect))} {'fewer' if row.effect > 0 else 'more'} {what}"
        asides = [f"95% interval {ends}"] * pd.notna(row.low)
        if row.base > 0:
            asides.append(f"{'down' if row.effect > 0 else 'up'} {abs(row.effect) / row.base:.1%}")
        return f"{size} ({'; '.join(asides)})" if asides else size

    def answer(name: str, rows: pd.DataFrame) -> str:
        averted = rows[rows["outcome"].isin([EFFECTS["deaths"][0], EFFECTS["infections"][0]])]
        if averted.empty:
            return ""
        return (
            f"With {name}, by day {base.scenario.days:,} there {'is' if unclear(averted.iloc[0]) else 'are'} "
            f"{joined(map(effect, averted.itertuples()))}.{cost_sentence(rows)}"
            f"{_start_and_end(found.results[name], base)}{notes}"
        )

    base = found.results["base"]
    luck = one_run_note(base.engine, base.replicates)
    notes = luck + uncounted_note(base.scenario)
    return [*filter(None, (answer(*each) for each in found.table.groupby("scenario", sort=False)))]


def contrast_tables(found: abm.Contrast) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the effects, and then each scenario's own outcomes. `Contrast.table` has both in one row."""
    table = found.table.assign(own=found.table["outcome"].map(_MEASURED)).dropna(subset="own")
    base = table.assign(scenario="base", other=table["base"])
    outcomes = pd.concat([base, table]).pivot_table("other", "scenario", "own", "first", sort=False)
    idle = (found.table[["base", "other"]] == 0).all(axis=1) & ~found.table["outcome"].isin(_MEASURED)
    return found.table[~idle].drop(columns=["base", "other"]).dropna(
        axis=1, how="all"
    ), outcomes.reset_index()


def _start_and_end(other: ode.Result, base: ode.Result) -> str:
    """Say if the two start with different numbers, or if either epidemic outlasts the run."""
    own, usual = (population_words(each.scenario) for each in (other, base))
    words = f" It starts with {own}, and the base with {usual}." * (own != usual)
    left = [float(infected(each.scenario, each.mean.to_numpy())[-1]) for each in (other, base)]
    if max(left) >= 1:
        words += (
            f" On that day the number still infected is {_people(left[0])}, against {_people(left[1])} in "
            "the base, so the difference may change in a longer run."
        )
    return words


def _estimates(table: pd.DataFrame, fitted: ode.Fit) -> str:
    problem = problem_behind(fitted)
    days = named_days(problem.base)
    parts = [
        f"{described(fitted.scenario, row.parameter)} is {shown(row.estimate, 3)} "
        f"({shown(row.low, 3)} to {shown(row.high, 3)})"
        + (f", which is {problem.date(int(row.estimate)):%Y-%m-%d}" if row.parameter in days else "")
        for row in table.head(_MOST_NAMED).itertuples()
    ]
    more = f" The table has {len(table) - _MOST_NAMED} more." * (len(table) > _MOST_NAMED)
    return f"With {100 * solution_of(fitted).settings.level:g}% intervals, {joined(parts)}.{more}"


def fit_answer(fitted: ode.Fit) -> str:
    """Say how well the ODE fits, and what it estimates."""
    fits = (
        with_name(fitted.scenario, str(name))
        + f" with R² {row['r2']:.3f}" * pd.notna(row["r2"])
        + f" over {row['reports']:.0f} report{'s' * int(row['reports'] > 1)}"
        for name, row in fitted.quality.iterrows()
    )
    chains = "" if fitted.diagnostics is None else f" {_chains(fitted.diagnostics)}"
    return f"The ODE fits {joined(fits)}. {_estimates(fitted.estimates, fitted)}{chains}"


def aic_answer(table: pd.DataFrame) -> str:
    """Say which of several models has the lowest AIC, and whether the reports tell it from the next."""
    (best, second, *_), gap = table["model"], table["delta_aic"].iloc[1]
    if gap < _ALIKE:
        return f"The reports do not tell {best} from {second}: their AICs differ by only {gap:.1f}."
    return f"The reports favour {best}, whose AIC is {gap:,.1f} under that of {second}."


def posterior_answer(posterior: abm.Posterior) -> str:
    """Say what the stochastic fit estimates, and how far its chains agree."""
    return f"{_estimates(posterior.estimates, posterior.ode)} {_chains(posterior.diagnostics)}"


def _chains(table: pd.DataFrame) -> str:
    if table["r_hat"].max() >= STUCK:
        return "The chains have hardly moved."
    return (
        f"R-hat is at most {table['r_hat'].max():.3f}, with {fewest_samples(table):,.0f} effective samples."
    )


def rt_answer(tracked: abm.Track) -> str:
    """Say what Rt was at the last report."""
    if tracked.rt is None or pd.isna((last := tracked.rt.iloc[-1])["q50"]):
        return "Rt has no value at the last report."
    return (
        f"Rt on {last['date']:%Y-%m-%d} is {last['q50']:.2f} (90%: {last['q05']:.2f} to {last['q95']:.2f}), "
        f"in a population of {tracked.scenario.population:,}."
    )


def next_week(model: ode.Fit | abm.Track, forecast: pd.DataFrame) -> pd.DataFrame:
    """Return a forecast's rows for the seven days after the last report."""
    return forecast[(forecast["day"] - problem_behind(model).last_day).between(1, 7)]


def forecast_answers(model: ode.Fit | abm.Track, forecast: pd.DataFrame) -> list[str]:
    """Say what Rt is, for a track; and each series' forecast, for next week and for its furthest report."""

    def report(row: Any) -> str:
        return (
            f"report of {with_name(model.scenario, row['variable'])} on {row['date']:%Y-%m-%d} is forecast "
            f"at {_people(row['q50'])} (90%: {_people(row['q05'])} to {_people(row['q95'])})."
        )

    sentences = [] if isinstance(model, ode.Fit) else [rt_answer(model)]
    flows = [series.variable for series in problem_behind(model).observed if series.kind == "flow"]
    for variable, rows in forecast.groupby("variable", sort=False):
        week, adds_up = next_week(model, rows), variable in flows
        if len(week) > 1 and adds_up:  # their means add up, though their quantiles do not
            sentences.append(
                f"Next week, the {len(week)} reports of {with_name(model.scenario, str(variable))} up to "
                f"{week['date'].iloc[-1]:%Y-%m-%d} are forecast to total {_people(week['mean'].sum())}, on "
                "average."
            )
        elif 0 < len(week) < len(rows):
            sentences.append(f"Next week, the {report(week.iloc[-1])}")
        sentences.append(f"The {report(rows.iloc[-1])}")
    return sentences


def score_sentences(past: abm.Backtest, scenario: ode.Scenario | None = None) -> list[str]:
    """Say how each series' forecasts did against the baseline."""
    origins, sentences = past.forecasts["origin"], []
    when = f"{origins.nunique()} forecasts from {origins.min():%Y-%m-%d} to {origins.max():%Y-%m-%d}"
    when = when if origins.nunique() > 1 else f"one forecast from {origins.min():%Y-%m-%d}"
    for row in past.scores[past.scores["method"] == "model"].itertuples():
        name = with_name(scenario, row.variable) if scenario else row.variable
        verdict = "better than" if row.relative_wis < 1 else "no better than"
        ratios = f"{row.relative_wis:.2f} times its error, and {row.relative_log_wis:.2f} on logs"
        narrow = ", so they were too narrow" * (row.coverage_90 < _POOR_COVERAGE)
        sentences.append(
            f"In {when}, {name} did {verdict} the hubs' baseline, which repeats the last week: "
            f"{ratios if row.relative_wis < float('inf') else 'that had no error at all'}. The 90% intervals "
            f"held {row.coverage_90:.0%} of the {row.reports} reports{narrow}."
        )
    return sentences


def outcome_words(scenario: ode.Scenario, outcome: str) -> str:
    """Return a sensitivity analysis's outcome, such as `peak:I`, in words."""
    kind, name = outcome_parts(outcome)
    flow = name in totalled(scenario)
    words = {"peak": "the peak of", "peak_day": "the peak day of"}.get(kind)
    return f"{words or ('the total of' if flow else 'the final size of')} {label_of(scenario, name)}"


def indices_answer(scenario: ode.Scenario, table: pd.DataFrame, outcome: str) -> str:
    """Say which parameter matters most, and whether the intervals tell it from the next."""
    column, words = "total" if "total" in table else "mu_star", outcome_words(scenario, outcome)
    ranked = table.sort_values(column, ascending=False)
    size, error = ranked[column].to_numpy(), ranked[f"{column}_error"].to_numpy()
    first, *others = (described(scenario, name) for name in ranked["parameter"])
    close = others and size[0] - size[1] < math.hypot(error[0], error[1])
    rival = f", though the samples do not tell it from {others[0]}" if close else ""
    return f"Over these ranges, {words} depends most on {first}{rival}."
