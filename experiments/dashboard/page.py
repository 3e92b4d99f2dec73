"""The page: Mesa's controls, our inputs, and the run. All state belongs to one browser tab."""

import threading
from dataclasses import replace

import reacton.core
import solara
import solara.lab
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

import ode
from experiments.dashboard.choices import Choices
from experiments.dashboard.inputs import Inputs
from experiments.dashboard.live import Live, Recipe
from experiments.dashboard.panels import too_large
from experiments.dashboard.picture import Picture
from experiments.dashboard.server import SETTINGS
from experiments.report.folder import csv_text
from experiments.report.page import data_address
from experiments.report.wording import shown
from ode.errors import quietly
from ode.scenario.scenario import toml_text

QUIET_SECONDS = 0.6  # a new run starts once the inputs have been still for this long
# Our inputs go under Mesa's controls, in place of its other cards, which would be empty.
_STYLE = """
.v-navigation-drawer .v-card:not(:has(button)) { display: none; }
div:has(> .inputs) { display: flex; flex-direction: column; }
.inputs { order: 1; width: 400px; padding: 12px 24px; }
.problem { white-space: pre-wrap; overflow-wrap: anywhere; }
/* On a narrow screen the sidebar would cover the run, so it goes under it. */
@media (max-width: 959px) {
  #app nav.v-navigation-drawer {
    top: auto !important; bottom: 0; height: 36vh !important; transform: none !important;
    width: 100% !important; min-width: 0 !important; max-width: none !important;
    visibility: visible !important; border-top: 1px solid #bbb;
  }
  #app main { padding: 0 0 36vh !important; }
  #app header, #app > .v-overlay, .v-card__title, .v-card .v-input { display: none !important; }
  .inputs { width: auto; }
  .run { padding: 0 !important; }
}
"""


@solara.component
def Page() -> None:
    """What Solara loads. It shows the first of the server's offers, and lets the visitor change it."""
    offers, seed, step = SETTINGS["offers"], SETTINGS["seed"], SETTINGS["step"]
    choices = solara.use_reactive(Choices(next(iter(offers)), str(seed)))
    drawing = reacton.core.get_render_context().thread_lock.locked
    first = next(iter(offers.values()))
    recipe = solara.use_memo(lambda: Recipe(first.scenario, seed, step, drawing, first.agents), [])
    live = solara.use_reactive(solara.use_memo(lambda: Live(recipe), []))
    started, problem = solara.use_ref(choices.value), solara.use_reactive("")

    def restart(superseded: threading.Event) -> None:
        wanted = choices.value
        if wanted == started.current or superseded.wait(QUIET_SECONDS):
            problem.set("")
            return
        offer = offers[wanted.model]
        try:
            with quietly():
                scenario = wanted.scenario(offer)
            trial = replace(recipe, scenario=scenario, seed=wanted.whole_seed(), agents=offer.agents)
            failure = (fresh := Live(trial)).problem
        except ode.InputError as error:
            failure = str(error)
        if superseded.is_set():
            return
        if failure:
            problem.set(f"{failure}\nThe run below keeps the last good values.")
            return
        recipe.scenario, recipe.seed, recipe.agents = trial.scenario, trial.seed, trial.agents
        recipe.runs += 1
        fresh.number, started.current = recipe.runs, wanted
        problem.set("")
        live.set(fresh)

    solara.use_thread(restart, [choices.value], intrusive_cancel=False)
    solara.use_effect(lambda: recipe.closed.set, [])
    solara.Title("epitwin")
    solara.Style(_STYLE)
    SolaraViz(live, model_params={"recipe": recipe}, name="epitwin", play_interval=11)
    with solara.Sidebar():
        Inputs(offers, choices)
    with solara.Column(style="padding: 16px; max-width: 960px", classes=["run"]):
        if problem.value:
            solara.Error(problem.value, classes=["problem"])
        Run(live.value)


@solara.component
def Run(live: Live) -> None:
    """The day, any error, and the results. Drawing only reads the model."""
    update_counter.get()
    when = f"day {live.day:g} of {live.setting.days}" if live.has_begun else "could not start"
    solara.Text(
        f"{live.setting.name}, run {live.number}: {when}", style="font-size: 20px", classes=["status"]
    )
    if live.stopped_by:
        solara.Error(f"{live.problem}\nReset, or change a value, for a new run.", classes=["problem"])
    if live.has_begun:
        Results(live, live.day)


@solara.component
def Results(live: Live, day: float) -> None:
    """The theory, the classes, the figure and the downloads."""
    on_a_phone = "Mobi" in "".join((solara.lab.headers.value or {}).get("user-agent", []))
    picture, theory = solara.use_memo(lambda: Picture(live, on_a_phone), [live]), live.ode_baseline.theory
    frame = solara.use_memo(lambda: data_address(picture.frame()), [live, day])
    fading = "undefined" if theory.fade_out is None else f"{theory.fade_out:.1%}"
    name, number = ("R0", theory.r0) if theory.r_star is None else ("R*", theory.r_star)
    with solara.Column():
        solara.Text(
            f"{name}: {shown(number, 3) or 'undefined'}. Chance of fading out: {fading}.", classes=["theory"]
        )
        if live.ode_baseline.note:
            solara.Text(live.ode_baseline.note, classes=["classes"])
        attributes = {"src": frame, "alt": "The agents over the ODE"}
        solara.HTML("img", attributes=attributes, style="width: 100%", classes=["picture"])
        if theory.noise_sd is None:
            solara.Text(f"There is no predicted band: {theory.undefined['noise_sd']}")
        for note in filter(None, [*live.ode_baseline.notes, too_large(live)]):
            solara.Text(note)
        Downloads(live)


@solara.component
def Downloads(live: Live) -> None:
    """The scenario of this run, and its days so far."""
    with solara.Row(style="flex-wrap: wrap; row-gap: 8px"):
        solara.FileDownload(lambda: toml_text(live.setting.to_dict()), "scenario.toml", "Download scenario")
        solara.FileDownload(lambda: csv_text(live.table()), "runs.csv", "Download results")
