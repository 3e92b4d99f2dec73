"""The page: the controls, the inputs and the results. All state belongs to one browser tab."""

import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import reacton.core
import solara

from abm.comparison.outbreaks import uncounted_note
from experiments.dashboard.choices import SEED, Choices
from experiments.dashboard.dots import too_large
from experiments.dashboard.inputs import Inputs
from experiments.dashboard.picture import Picture, panels_of
from experiments.dashboard.record import Record
from experiments.dashboard.runs import Run, attempt, problems, start
from experiments.dashboard.server import SETTINGS
from experiments.report.folder import csv_text
from experiments.report.geography import undrawn
from experiments.report.page import data_address
from experiments.report.wording import shown
from ode.scenario.scenario import toml_text

_QUIET_SECONDS = 0.6  # a new run starts once the inputs have been still for this long
# The days in a frame, and the seconds between frames.
_SPEEDS = {"Slowly": (1, 0.3), "Day by day": (1, 0.01), "Week by week": (7, 0.01)}
_HEADINGS = {"infections": "Infections", "peak": "Peak infected", "peak_day": "Peak day", "deaths": "Deaths"}
_STYLE = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")


@solara.component
def Page() -> None:
    """What Solara loads. It shows the first of the server's offers, and lets the visitor change it."""
    offers, step = SETTINGS["offers"], SETTINGS["step"]
    first = Choices(next(iter(offers)), {SEED: str(SETTINGS["seed"])})
    choices, found = solara.use_reactive(first), solara.use_reactive({})
    run = solara.use_reactive(solara.use_memo(lambda: start(offers[first.model], first, step), []))

    def follow_inputs(superseded: threading.Event) -> None:
        wanted, good = choices.value, run.value.choices
        if wanted == good:
            found.set({})
        if wanted == good or superseded.wait(_QUIET_SECONDS):
            return
        offer = offers[wanted.model]
        if isinstance(fresh := attempt(offer, wanted, step), str):
            good = good if good.model == wanted.model else Choices(wanted.model, {SEED: good.typed[SEED]})
            found.set(problems(offer, wanted, good, step) or {"population": fresh})
        elif not superseded.is_set():
            found.set({})
            run.set(fresh.after(run.value))

    def reset() -> None:
        run.set(start(run.value.offer, run.value.choices, step).after(run.value))

    _raise_any(solara.use_thread(follow_inputs, [choices.value], intrusive_cancel=False))
    solara.Title("epitwin")
    solara.Style(_STYLE)
    with solara.Div(classes=["page"]):
        Player(run.value, reset, is_stale=bool(found.value))
        Inputs(offers, choices, found.value)


@solara.component
def Player(run: Run, reset: Callable[[], None], is_stale: bool) -> None:
    """The buttons that step a run, and its results. If a run plays to its end, the next plays on."""
    live, is_drawing = run.live, reacton.core.get_render_context().thread_lock.locked
    playing, speed = solara.use_reactive(False), solara.use_reactive("Day by day")
    _, redraw = solara.use_state(None)

    def advance(days: int = 1) -> None:
        for _ in range(days):
            live.step()
        redraw((run.number, live.days_run, live.is_over))

    def play(cancelled: threading.Event) -> None:
        while playing.value and not live.is_over and not cancelled.wait(_SPEEDS[speed.value][1]):
            # A day that ends during a redraw starts it again, and Solara gives up after 100 of those.
            if not is_drawing():
                advance(_SPEEDS[speed.value][0])

    def stop_and_reset() -> None:
        playing.set(False)
        reset()

    _raise_any(solara.use_thread(play, [run, playing.value], intrusive_cancel=False))
    day, is_over = live.days_run, live.is_over
    is_moving = playing.value and not is_over
    when = f"day {day} of {live.setting.days}" if live.has_begun else "could not start"
    with solara.Div(style="display: contents"):
        with solara.Div(classes=["controls"]):
            solara.Text(f"{live.setting.name}, run {run.number}: {when}", classes=["status"])
            sign = "❚❚" if is_moving else "▶"
            solara.Button(sign, lambda: playing.set(not is_moving), color="primary", disabled=is_over)
            solara.Button("Step", advance, disabled=is_moving or is_over)
            solara.Button("Reset", stop_and_reset)
            solara.v.Select(
                items=list(_SPEEDS),
                v_model=speed.value,
                on_v_model=speed.set,
                hide_details=True,
                dense=True,
                attributes={"aria-label": "Speed"},
            )
            if is_stale:
                solara.Text("This run keeps the last good values.", classes=["stale"])
        with solara.Div(classes=["results"]):
            if live.stopped_by:
                _paragraph(f"{live.problem}\nReset, or change a value, for a new run.", "problem")
            if live.has_begun:
                Results(run, day)


@solara.component
def Results(run: Run, day: int) -> None:
    """The headline numbers, the theory, the figures and the downloads. Drawing only reads the model."""
    live, baseline, theory = run.live, run.live.ode_baseline, run.live.ode_baseline.theory
    pictures = solara.use_memo(lambda: [Picture(panel) for panel in panels_of(run)], [run])
    now = solara.use_memo(live.snapshot, [run, day])
    frames = solara.use_memo(lambda: [data_address(picture.frame(now)) for picture in pictures], [run, day])
    fading = "undefined" if theory.fade_out is None else f"{theory.fade_out:.1%}"
    name, number = ("R0", theory.r0) if theory.r_star is None else ("R*", theory.r_star)
    with solara.Div():
        for note in run.notes:
            _paragraph(note, "note")
        table = headline(run, now.record).to_html(border=0, float_format="{:,.0f}".format)
        solara.HTML(unsafe_innerHTML=table, classes=["outcomes"])  # pandas escapes its text
        _paragraph(f"{name}: {shown(number, 3) or 'undefined'}. Chance of fading out: {fading}.", "theory")
        _paragraph(run.ghost_note, "ghost")
        _paragraph(baseline.note, "classes")
        with solara.Div(classes=["pictures"]):
            for picture, frame in zip(pictures, frames, strict=True):
                solara.v.Html(
                    tag="img", attributes={"src": frame, "alt": picture.plot.get_title()}, class_="picture"
                )
        if theory.noise_sd is None:
            _paragraph(f"There is no predicted band: {theory.undefined['noise_sd']}")
        for words in (*baseline.notes, uncounted_note(live.setting), undrawn(live.setting), too_large(live)):
            _paragraph(words)
        Downloads(run)


def headline(run: Run, record: Record) -> pd.DataFrame:
    """Return the outcomes of the agents so far, of the ODE to that day and to its end, and of the ghost."""
    expected = run.live.ode_baseline.record
    rows = [("Agents", record, record.day), ("ODE", expected, record.day), ("ODE", expected, expected.day)]
    if ghost := run.ghost:
        rows.append((f"Run {ghost.number}", ghost.record, ghost.record.day))
    outcomes = {f"{name} to day {day}": days.outcomes(day) for name, days, day in rows}
    return pd.DataFrame(outcomes).T.rename(columns=_HEADINGS)


@solara.component
def Downloads(run: Run) -> None:
    """The scenario of this run, and its days so far, in the files that the commands write."""
    live, baseline = run.live, run.live.ode_baseline

    def table(kind: str | None) -> str:
        return csv_text(live.snapshot().record.table(kind, baseline.names))

    files = {"scenario.toml": lambda: toml_text(live.setting.to_dict()), "runs.csv": partial(table, None)}
    files |= {f"by_{kind}.csv": partial(table, kind) for kind in live.snapshot().record.parts}
    if grouped := baseline.grouped:
        files["class_scenario.toml"] = lambda: toml_text(grouped.to_dict())
    with solara.Div(classes=["downloads"]):
        for name, content in files.items():
            solara.FileDownload(content, name, name).key(name)


def _paragraph(words: str | None, kind: str = "") -> None:
    if words and words.strip():
        solara.v.Html(tag="p", children=[words], class_=kind)


def _raise_any(thread: Any) -> None:
    """Show a fault of ours, which would otherwise leave the page still with no word of why."""
    if thread.error:
        raise thread.error
