"""The page's inputs.

Solara writes a bound control's last value back to the browser on every redraw, which wipes whatever is being
typed while the model plays. So these boxes and sliders are not bound: the browser owns their values.
"""

from collections.abc import Callable, Mapping
from typing import Any

import solara

from experiments.dashboard.choices import SEED, Choices, Offer

_SLIDER_END = 300  # a slider's position is a percentage of the scenario's own value
_SPAN_FROM_ZERO = 0.1


@solara.component
def Inputs(
    offers: Mapping[str, Offer], choices: solara.Reactive[Choices], problems: Mapping[str, str]
) -> None:
    """The model, the population, the seed, and a slider for each parameter. Each is over its problem."""
    model = choices.value.model
    offer = offers[model]

    def choose(name: str) -> None:
        choices.set(Choices(name, {SEED: choices.value.typed[SEED]}))

    def problem_with(*boxes: str) -> None:
        for box in filter(problems.__contains__, boxes):
            solara.v.Html(
                tag="div", children=[problems[box]], class_="problem", attributes={"role": "alert"}
            ).key(f"problem/{box}")

    with solara.Div(classes=["inputs"]):
        solara.Select("Model", list(offers), model, choose)
        solara.Text(f"{offer.scenario.description} {offer.note}", classes=["description"])
        PopulationAndSeed(offer.scenario.population, choices).key(model)
        problem_with("population", SEED)
        for name, own in offer.sliders.items():
            Parameter(name, offer.scenario.labels.get(name, ""), own, choices).key(f"{model}/{name}")
            problem_with(name)


@solara.component
def PopulationAndSeed(population: int, choices: solara.Reactive[Choices]) -> None:
    """Two boxes, side by side."""
    with solara.Row():
        people, seed = (solara.v.TextField(label=name, hide_details=True) for name in ("population", "seed"))
    use_control(people, str(population), lambda text: choices.set(choices.value.enter("population", text)))
    use_control(seed, choices.value.typed[SEED], lambda text: choices.set(choices.value.enter(SEED, text)))


@solara.component
def Parameter(name: str, meaning: str, own: float, choices: solara.Reactive[Choices]) -> None:
    """A box and a slider, each of which moves the other. The parameter's label is over the slider."""
    unit, first = (own or _SPAN_FROM_ZERO) / 100, f"{own:.6g}"

    def typed(text: str) -> None:
        move_slider(_position(text, unit))
        choices.set(choices.value.enter(name, text))

    def slid(position: int) -> None:
        fill_box(text := f"{position * unit:.6g}")
        choices.set(choices.value.enter(name, text))

    with solara.Row(style="align-items: center"):
        box = solara.v.TextField(label=name, hide_details=True, style_="max-width: 110px")
        with solara.Column(gap="0", style="flex: 1; min-width: 0"):
            solara.Text(meaning, classes=["meaning"])
            spoken = f"{meaning or name}, as a percentage of {100 * unit:.6g}"  # which the page's style hides
            slider = solara.v.Slider(label=spoken, max=_SLIDER_END, dense=True, hide_details=True)
    fill_box, move_slider = use_control(box, first, typed), use_control(slider, _position(first, unit), slid)


def use_control(control: Any, first: object, changed: Callable[[Any], None]) -> Callable[[object], None]:
    """Give a control its first value, and report the visitor's changes. Return what sets it quietly."""
    widget, quiet = solara.use_ref(control), solara.use_ref(False)

    def show(value: object) -> None:
        quiet.current = True
        widget.current.v_model = value
        quiet.current = False

    def report(change: Any) -> None:
        if not quiet.current:
            changed(change.new)

    def start() -> None:
        widget.current = solara.get_widget(control)
        show(first)
        widget.current.observe(report, "v_model")

    solara.use_effect(start, [])
    return show


def _position(text: str, unit: float) -> int:
    try:
        return min(max(round(float(text) / unit), 0), _SLIDER_END)
    except (ValueError, OverflowError):
        return 0
