"""What a notebook shows of each kind of object: its answer, and then a figure or a table."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

import abm
import ode
from experiments.report import answers
from experiments.report.diagram import scenario_html
from experiments.report.explanation import explanation_answers, how_explained, plot_explanation
from experiments.report.figures import plot_arms, plot_comparison, plot_result
from experiments.report.fit_figures import beside_the_ode, plot_fit, plot_posterior, plot_track
from experiments.report.page import data_address
from experiments.report.pages import how_contrasted, how_run, policies
from experiments.report.places import latest, places_answer
from experiments.report.response import control_answer, plot_control
from experiments.report.style import png
from experiments.report.theory import equilibria_table, theory_lines
from experiments.report.wording import labelled, shown

Part: TypeAlias = str | Figure | pd.DataFrame


def _parts(value: object) -> Iterator[Part]:
    match value:
        case ode.Scenario():
            yield scenario_html(value)
        case ode.Result():
            yield from (answers.result_answer(value), how_run(value), plot_result(value))
        case ode.Analysis():
            yield f"{value.scenario.name}: the theory"
            yield pd.DataFrame(theory_lines(value), columns=["quantity", "value"])
            if value.equilibria is not None:
                yield equilibria_table(value.equilibria, value.scenario)
            yield from value.notes
        case ode.Fit():
            yield from (answers.fit_answer(value), *_noted(value.notes), plot_fit(value))
            yield labelled(value.estimates, value.scenario)
        case abm.Comparison():
            yield from (*value.verdict.splitlines(), plot_comparison(value))
        case abm.Contrast():
            yield from (*answers.contrast_answers(value), *policies(value), how_contrasted(value))
            yield from (plot_arms(value.results), *answers.contrast_tables(value))
        case abm.Control():
            yield from (control_answer(value), plot_control(value))
        case abm.Explanation():
            yield from (*explanation_answers(value), how_explained(value), plot_explanation(value))
        case abm.Track():
            yield from (answers.rt_answer(value), *_noted(value.notes), plot_track(value))
        case abm.Tracks():
            yield from (places_answer(value), *_noted(value.notes), latest(value))
        case abm.Posterior():
            yield from (answers.posterior_answer(value), *_noted(value.notes), plot_posterior(value))
            yield labelled(beside_the_ode(value), value.scenario)


def _noted(notes: Iterable[str]) -> list[str]:
    return [f"Note: {note}" for note in notes]


def _html(part: Part) -> Markup:
    if isinstance(part, Figure):
        tag = Markup('<img alt="{}" src="{}" style="max-width: 100%">')
        return tag.format(part.get_suptitle(), data_address(png(part, 80)))
    if isinstance(part, pd.DataFrame):
        return Markup(part.astype(object).map(shown).to_html(index=False, border=0))
    return part if isinstance(part, Markup) else Markup("<p>{}</p>").format(part)


def html_of(value: object) -> Markup:
    """Return an object's view. The classes keep Jupyter from taking a $ in a name for mathematics."""
    frame = Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>')
    return frame.format(Markup().join(map(_html, _parts(value))))
