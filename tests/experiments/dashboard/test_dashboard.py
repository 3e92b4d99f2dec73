import re
import socket

import pandas as pd
import pytest

import abm
import ode
from abm.comparison.outbreaks import run_outcomes
from experiments.dashboard.choices import MOST_PEOPLE, Choices, watchable
from ode.errors import quietly
from tests.browser import CHROMIUM, dashboard, day, expect, press
from tests.helpers import flow, sir, town

in_browser = pytest.mark.skipif(CHROMIUM is None, reason="the dashboard's tests need Chromium on the PATH")
GRID = {"rows": 4, "columns": 5, "travel": 0.2, "hot_spots": [{"row": 1, "column": 1, "density": 3}]}


def wait_for_redraws(page):
    for _ in range(3):
        expect(page.locator(".status")).not_to_have_text(page.locator(".status").inner_text())


def box(page, name):
    return page.get_by_role("textbox", name=name, exact=True)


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
        status, picture = page.locator(".status"), page.locator(".picture").first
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
        expect(box(page, "beta")).to_have_value("0.21")
        expected = scenario.with_parameters(beta=0.21)
        expect(page.locator(".theory")).to_contain_text(f"R0: {ode.analyse(expected).r0:.3g}.")
        expect(status).to_contain_text("run 2: day 0 of")
        press(page, "Reset")
        expect(status).to_contain_text("run 3: day 0 of")
        expect(box(page, "beta")).to_have_value("0.21")

        # A bad value shows a message. Neither that nor the redrawing changes the result.
        press(page, "▶")
        box(page, "t1").fill("0")
        expect(page.get_by_role("alert")).to_contain_text("t1 = 0: ")
        expect(status).to_contain_text("run 3: day 20 of")
        expect(page.get_by_role("button", name="▶")).to_be_disabled()
        expect(page.locator(".ghost")).to_have_text("Run 1, drawn faintly, had beta at 0.2.")
        assert ode.load(download(page, "scenario.toml", tmp_path)) == expected
        shown = pd.read_csv(download(page, "runs.csv", tmp_path))
        result = abm.Model(expected, seed=1).result()
        assert shown.to_dict() == result.runs.to_dict()
        by_group = pd.read_csv(download(page, "by_group.csv", tmp_path))
        assert by_group.to_dict() == result.by("group").to_dict()
        outcomes = run_outcomes(result).loc[0, ["infections", "peak", "peak_day", "deaths"]]
        expect(page.locator(".outcomes tbody tr").first.locator("td")).to_have_text(
            [f"{x:,.0f}" for x in outcomes]
        )

        # Another model can be chosen after the end, and plays on. The other tab has seen none of this.
        page.locator(".inputs .v-select").click()
        page.get_by_role("option", name="sirv", exact=True).click()
        expect(status).to_contain_text("SIRV, run 4")
        expect(page.locator(".problem, .stale, .ghost")).to_have_count(0)
        expect(box(page, "beta")).to_have_value(f"{ode.load('sirv').parameters['beta']:g}")
        expect(status).not_to_contain_text("day 0 of")
        press(page, "❚❚")
        assert (day(other), box(other, "beta").input_value()) == (0, "0.2")
        assert other.locator(".picture").first.get_attribute("src") == first_frame


@in_browser
@pytest.mark.slow
@pytest.mark.smoke
def test_the_controls_work_while_the_model_plays():
    with dashboard("sir", "--population", 1000, "--days", 3000) as open_tab:
        page = open_tab()
        beta, slider = box(page, "beta"), page.locator(".inputs [role=slider]").first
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
def test_the_layout_follows_the_width():
    with dashboard("siir", "--population", 1000) as open_tab:
        page = open_tab()
        pictures, alert = page.locator(".picture"), page.get_by_role("alert")
        expect(page.locator(".note")).to_contain_text("start with 10 instead")
        expect(page.get_by_role("slider")).to_have_count(6)
        expect(page.get_by_role("slider", name=re.compile("., as a percentage of"))).to_have_count(6)
        for width, columns, name in ((1280, 2, "symptomatic"), (390, 1, "fatal")):
            page.set_viewport_size({"width": width, "height": 800})
            boxes = [picture.bounding_box() for picture in pictures.all()]
            assert len({each["x"] for each in boxes}) == columns
            assert all(350 < each["width"] <= width - each["x"] for each in boxes)
            for part in (".controls", ".inputs", ".results"):
                assert page.locator(part).evaluate("part => part.scrollWidth <= part.clientWidth")
            expect(page.locator(".outcomes")).to_be_in_viewport(ratio=1)
            pictures.first.click()  # which fails if anything covers it

            first = box(page, name).input_value()
            box(page, name).fill("20")
            expect(alert).to_contain_text(f"{name} = 20: ")
            for each in (alert, box(page, name), page.locator(".stale")):
                expect(each).to_be_in_viewport(ratio=0.99)
            assert 0 < alert.bounding_box()["y"] - box(page, name).bounding_box()["y"] < 60
            box(page, name).fill(first)
            expect(alert).to_have_count(0)

        page.locator(".controls .v-select").click()
        page.get_by_role("option", name="Week by week").click()
        press(page, "▶")
        expect(page.locator(".status")).not_to_contain_text("day 0 of")
        assert day(page) in (*range(7, 200, 7), 200)


@pytest.mark.parametrize("name", ode.models())
def test_every_built_in_model_can_be_watched(name):
    offer = watchable(ode.load(name))
    assert offer.scenario.population <= MOST_PEOPLE
    assert {"beta", "gamma"} & set(offer.sliders)
    with quietly():
        scenario = Choices(name).scenario(offer)
    if name == "town":  # which has no theory
        assert abm.simulate(scenario, replicates=5, seed=1, workers=1).final("R").min() > 1000
    elif name not in ("measles", "covid", "flu"):  # which need a large town, or imported cases, to persist
        assert ode.analyse(scenario).fade_out < 0.01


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
