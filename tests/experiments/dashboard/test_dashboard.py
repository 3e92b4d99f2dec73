import socket

import pandas as pd
import pytest

import abm
import ode
from experiments.dashboard.choices import MOST_PEOPLE, watchable
from experiments.dashboard.live import Live, Recipe
from tests.browser import CHROMIUM, dashboard, day, expect, press
from tests.helpers import flow, sir, town

in_browser = pytest.mark.skipif(CHROMIUM is None, reason="the dashboard's tests need Chromium on the PATH")
GRID = {"rows": 4, "columns": 5, "travel": 0.2, "hot_spots": [{"row": 1, "column": 1, "density": 3}]}


def wait_for_redraws(page):
    for _ in range(3):
        expect(page.locator(".status")).not_to_have_text(page.locator(".status").inner_text())


def download(page, button, folder):
    with page.expect_download() as pending:
        press(page, button)
    pending.value.save_as(path := folder / pending.value.suggested_filename)
    return path


@in_browser
@pytest.mark.slow
def test_a_visit(tmp_path):
    scenario = town().replace(
        name="<b>Town</b>", population=5000, days=20, changes=None, places={"grid": GRID}
    )
    scenario.save(tmp_path / "town.toml")
    with dashboard(tmp_path / "town.toml") as open_tab:
        page, other = open_tab(), open_tab()
        status, picture = page.locator(".status"), page.locator(".picture")
        first_frame = picture.get_attribute("src")
        press(page, "Step")
        expect(status).to_have_text("<b>Town</b>, run 1: day 1 of 20")
        expect(picture).not_to_have_attribute("src", first_frame)

        # A burst of changes starts one run, and its values survive a reset.
        page.locator(".inputs [role=slider]").first.focus()
        page.evaluate(
            """async () => { for (let i = 0; i < 5; i++) {
                document.activeElement.dispatchEvent(new KeyboardEvent("keydown", {keyCode: 39}));
                await new Promise(done => setTimeout(done, 10));
            } }"""
        )
        expect(page.get_by_label("beta")).to_have_value("0.21")
        expected = scenario.with_parameters(beta=0.21)
        expect(page.locator(".theory")).to_contain_text(f"R0: {ode.analyse(expected).r0:.3g}.")
        expect(status).to_contain_text("run 2: day 0 of")
        press(page, "Reset")
        expect(status).to_contain_text("run 3: day 0 of")
        expect(page.get_by_label("beta")).to_have_value("0.21")

        # A bad value shows a message. Neither that nor the redrawing changes the result.
        press(page, "▶")
        page.get_by_label("t1", exact=True).fill("0")
        expect(page.get_by_text("division by zero")).to_be_visible()
        expect(status).to_contain_text("run 3: day 20 of")
        press(page, "❚❚")
        page.screenshot(path=tmp_path / "dashboard.png")
        assert ode.load(download(page, "Download scenario", tmp_path)) == expected
        shown = pd.read_csv(download(page, "Download results", tmp_path))
        assert shown.to_dict() == abm.Model(expected, seed=1).result().runs.to_dict()

        # Another model can be chosen after the end, and the other tab has seen none of this.
        page.locator(".v-select").click()
        page.get_by_role("option", name="sirv", exact=True).click()
        expect(status).to_have_text("SIRV, run 4: day 0 of 365")
        expect(page.get_by_text("division by zero")).to_have_count(0)
        expect(page.get_by_label("beta")).to_have_value(f"{ode.load('sirv').parameters['beta']:g}")
        press(page, "Step")
        expect(status).to_contain_text("day 1 of")
        assert (day(other), other.get_by_label("beta").input_value()) == (0, "0.2")
        assert other.locator(".picture").get_attribute("src") == first_frame


@in_browser
@pytest.mark.slow
@pytest.mark.smoke
def test_the_controls_work_while_the_model_plays():
    with dashboard("sir", "--population", 1000, "--days", 3000) as open_tab:
        page = open_tab()
        beta, slider = page.get_by_label("beta"), page.locator(".inputs [role=slider]").first
        for button in ("▶", "❚❚", "▶"):
            press(page, button)
        wait_for_redraws(page)
        beta.fill("")
        for key in "0.6001":
            beta.press(key)
            wait_for_redraws(page)
        expect(beta).to_have_value("0.6001")
        expect(page.locator(".theory")).to_contain_text("R0: 6.")
        expect(slider).to_have_attribute("aria-valuenow", "200")
        wait_for_redraws(page)


@in_browser
@pytest.mark.slow
def test_a_phone_shows_the_figure_above_the_controls():
    with dashboard("sir", "--population", 1000) as open_tab:
        page = open_tab("Pixel 7")
        press(page, "Step")
        expect(page.locator(".status")).to_contain_text("day 1 of")
        expect(page.locator(".picture")).to_have_js_property("naturalWidth", 440)
        page.locator(".picture").click()  # which fails if anything covers it
        press(page, "Step")
        expect(page.locator(".status")).to_contain_text("day 2 of")
        inputs = page.locator(".inputs").bounding_box()
        assert inputs["x"] + inputs["width"] <= page.viewport_size["width"]


def test_a_step_waits_for_the_page_to_be_drawn():
    days = []

    def drawing():
        days.append(live.day)
        return len(days) < 4

    live = Live(Recipe(sir(), 1, None, drawing))
    live.step()
    assert (days, live.day) == ([0, 0, 0, 0], 1)


def test_play_outlasts_the_run_but_not_the_page():
    live = Live(recipe := Recipe(sir(days=1), 1, None))
    live.step()
    assert (live.day, live.running) == (1, True)
    recipe.closed.set()
    live.step()
    assert (live.day, live.running) == (1, False)


@pytest.mark.parametrize("name", ode.models())
def test_every_built_in_model_can_be_watched(name):
    offer = watchable(ode.load(name))
    assert offer.scenario.population <= MOST_PEOPLE
    assert {"beta", "gamma"} & set(offer.sliders)
    if name == "town":  # which has no theory
        assert abm.simulate(offer.scenario, replicates=5, seed=1, workers=1).final("R").min() > 1000
    elif name not in ("measles", "covid", "flu"):  # which need a large town, or imported cases, to persist
        assert ode.analyse(offer.scenario).fade_out < 0.01


def test_first_cases_are_scaled_with_the_population():
    offer = watchable(sir(population=10**7, initial={"I": 500_000}))
    assert ode.solve(offer.scenario).mean["I"][0] == pytest.approx(MOST_PEOPLE / 20)
    assert "Scaled down" in offer.note


def test_a_port_in_use_is_named(cli, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, error = cli("dashboard", "sir", "--port", taken.getsockname()[1], "--no-browser")
    assert (status, "Try another --port" in error) == (2, True)


@pytest.mark.parametrize(
    ("keys", "attack_rate"),
    [
        ({"flows": [*sir().to_dict()["flows"], flow("S", "R", daily=10_000)]}, 0.814),
        (
            {"triggers": [{"name": "t", "watch": "I", "above": 1e5, "below": 2e4, "set": {"beta": 0.05}}]},
            0.215,
        ),
        (
            {
                "parameters": {**sir().parameters, "immune": "0.5 * population"},
                "initial": {"I": 5000, "R": "immune"},
            },
            0.288,
        ),
    ],
)
def test_every_number_of_people_is_scaled(keys, attack_rate):
    shown = watchable(sir(**{"population": 5_000_000, "days": 200, "initial": {"I": 5000}, **keys})).scenario
    assert ode.solve(shown).mean["infection"].sum() / MOST_PEOPLE == pytest.approx(attack_rate, abs=1e-3)
