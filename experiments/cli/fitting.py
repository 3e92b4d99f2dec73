"""The command that fits a scenario to reports."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import abm
import ode
from experiments.cli import options as o
from experiments.cli.observing import Fitting, Observing, Particles
from experiments.cli.progress import output, progress_bar, resumable
from experiments.cli.screen import say, say_table
from ode.errors import InputError, quietly, quoted, warn


@dataclass
class Sampling:
    """The options of particle MCMC. All but `prior` are keywords of `abm.fit`."""

    prior: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH", help="Estimate it with a lognormal prior, 90% of which is in this range."
        ),
    ] = None
    scatter: Annotated[float | None, Option(help="The negative binomial's size. Default: estimated.")] = None
    outliers: Annotated[float, Option(metavar="SHARE", help="The share of reports that may be far off.")] = 0
    weekdays: Annotated[bool, Option("--weekdays", help="Allow for the day of the week.")] = False
    particles: Particles = None
    chains: Annotated[int | None, Option(help="The number of chains. Default: 4.")] = None
    samples: Annotated[int | None, Option(help="The samples of each chain. Default: until they agree.")] = (
        None
    )
    step: o.Step = None


def _priors(estimate: dict[str, Any], priors: list[str] | None) -> dict[str, Any]:
    """Return what to estimate, with a lognormal for each --prior."""
    from scipy import stats

    for name, text in o.pairs(priors, "--prior", "NAME=LOW:HIGH").items():
        low, high = o.span(text, "--prior")
        if estimate.get(name):
            raise InputError(f"{quoted(name)} has both a range and a --prior. Keep one.")
        if not 0 < low < high:
            raise InputError(f"--prior {quoted(name)}: give two numbers above 0, the lower first.")
        estimate[name] = stats.lognorm(
            math.log(high / low) / 2 / stats.norm.ppf(0.95), scale=math.sqrt(low * high)
        )
    return estimate


def _rivals(keywords: dict[str, Any], observing: Observing, others: list[str]) -> dict[str, ode.Fit]:
    """Fit each model. It estimates those of the names that it has, and refuses any that none has."""
    from ode.fitting.unknowns import can_estimate

    if len({observing.scenario, *others}) <= len(others):
        raise InputError("--versus names a model twice. Keep one.")
    start = keywords["start"] or keywords["scenario"].start
    models = {observing.scenario: keywords["scenario"]} | {x: observing.load(x, start) for x in others}
    having = {x: [name for name in models if can_estimate(models[name], x)] for x in keywords["estimate"]}
    found, common = {}, {key: x for key, x in keywords.items() if key not in ("scenario", "estimate")}
    common["start"] = start
    for name, model in models.items():
        own = {x: span for x, span in keywords["estimate"].items() if name in (having[x] or models)}
        with quietly() as notes:
            found[name] = ode.fit(model, estimate=own, **common)
        for note in notes:
            warn(note.code, f"{name}: {note}")
    return found


def fit(
    *,
    fitting: Fitting,
    versus: Annotated[
        list[str] | None,
        Option(metavar="SCENARIO", help="Also fit this model, and rank them all by AIC. Repeatable."),
    ] = None,
    stochastic: Annotated[
        bool,
        Option(
            "--stochastic",
            help="Fit the stochastic model, by particle MCMC. The next eight options need this.",
        ),
    ] = False,
    sampling: Sampling,
    observing: Observing,
) -> None:
    """Fit a scenario to reports of cases.

    This fits the ODE or, with --stochastic, the stochastic model. It writes report.html, estimates.csv,
    curves.csv, and fitted.toml, which is the scenario with the estimates in place.
    """
    given = o.flattened(locals())
    from experiments.report import answers, fits
    from experiments.report.fit_figures import beside_the_ode

    if stochastic and versus:
        raise InputError("--versus compares fits of the ODE. Leave out either it or --stochastic.")
    if stochastic:
        o.refuse_changed(fitting, "is for the ODE's fit. With --stochastic, use --samples", "posterior_steps")
    else:
        o.refuse_changed(sampling, "needs --stochastic")
    with (resumable if stochastic else output)(observing.out, "fit", observing.scenario) as folder:
        keywords = observing.keywords(folder, given) | fitting.keywords()
        keywords["workers"] = observing.workers
        if stochastic:
            del keywords["posterior_steps"]
            keywords |= o.without_none(vars(sampling))
            keywords["estimate"] = _priors(keywords["estimate"], keywords.pop("prior", None))
            with progress_bar() as progress:
                posterior = abm.fit(**keywords, checkpoint=folder.checkpoint, progress=progress)
            fits.write_posterior(folder, posterior)
            answer, table = answers.posterior_answer(posterior), beside_the_ode(posterior)
        else:
            rivals = _rivals(keywords, observing, versus) if versus else {}
            fitted = rivals.get(observing.scenario) or ode.fit(**keywords)
            fits.write_fit(folder, fitted, rivals)
            answer, table = answers.fit_answer(fitted), fitted.estimates
    say(answer)
    say_table(table, keywords["scenario"])
    if versus:
        say(answers.aic_answer(ranked := ode.compare_fits(rivals)))
        say_table(ranked)
    say(fits.what_was_read(posterior.ode if stochastic else fitted), f"Report: {folder.path / 'report.html'}")
