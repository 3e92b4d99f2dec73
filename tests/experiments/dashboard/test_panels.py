"""What the figures and the downloads show of a run."""

import io

import numpy as np
import pytest
from PIL import Image

import abm
import ode
from abm.comparison.outbreaks import run_outcomes
from experiments.dashboard.choices import SEED, Choices, Offer, watchable
from experiments.dashboard.picture import Picture, panels_of
from experiments.dashboard.runs import start
from tests.helpers import flow, sir, with_flows

FIRST = Choices("model", {SEED: "1"})
AGES = {"names": ["young", "old"], "shares": [0.9, 0.1]}
INFECTED = "How many are infected?"


class Elderly(abm.Person):
    multipliers = {"death": 10}


def played(scenario, agents=None, days=None):
    run = start(Offer(scenario, agents=agents), FIRST, None)
    for _ in range(scenario.days if days is None else days):
        run.live.step()
    assert not run.live.problem
    return run


def plots(run):
    pictures = [Picture(panel) for panel in panels_of(run)]
    assert all(picture.frame(run.live.snapshot()).startswith(b"\x89PNG") for picture in pictures)
    return {picture.plot.get_title(): picture.plot for picture in pictures}


def solid(plot):
    """The agents' lines, by name."""
    return {x.get_label()[1:]: x.get_ydata() for x in plot.lines if x.get_label().startswith("\u200b")}


def deadly(**keys):
    keys |= {"compartments": ["S", "I", "R", "D"], "dead": ["D"], "population": 5000, "days": 60}
    scenario = sir(initial={"I": 50}, **keys).with_parameters(beta=0.6, gamma=0.25)
    return with_flows(scenario, flow("I", "D", 0.0025, name="death"))


def test_deaths_are_shares_of_each_class_and_of_each_group():
    run = played(scenario := deadly(groups=AGES), {Elderly: 0.2})
    result, shown = abm.Model(scenario, seed=1, agents={Elderly: 0.2}).result(), plots(run)
    last = "day == 60 and variable == 'D'"
    by_class = [line[-1] for line in solid(shown["Dead, by class"]).values()]
    assert by_class == pytest.approx(list(100 * result.by("class").query(last)["mean"] / [1000, 4000]))
    by_group = [bar.get_height() for bar in shown["Dead, by group"].patches]
    assert by_group == pytest.approx(list(100 * result.by("group").query(last)["mean"] / [4500, 500]))
    # Of their cases 1 in 11 die, and of the others 1 in 101.
    elderly, others = (x.get_ydata()[-1] for x in shown["Dead, by class"].lines[2:4])
    assert elderly / others == pytest.approx(101 / 11, rel=1e-3)

    record = run.live.snapshot().record
    assert record.table("class", run.live.ode_baseline.names).equals(result.by("class"))
    assert record.outcomes(60) == run_outcomes(result).loc[0].to_dict()
    assert record.outcomes(5)["infections"] == result.mean["infection"][:6].sum()


def test_a_group_that_starts_empty_is_marked():
    run = played(sir(days=2, groups={**AGES, "shares": [1, 0]}))
    names = plots(run)["Infections so far, by group"].get_xticklabels()
    assert [name.get_text() for name in names] == ["young", "(empty) old"]


@pytest.mark.parametrize("name", ["flu", "covid", "measles"])
def test_the_infected_fill_their_panel(name):
    run = played(watchable(ode.load(name).replace(days=400)).scenario.replace(population=20_000), days=0)
    peak = run.live.ode_baseline.record.outcomes(400)["peak"]
    assert peak < 0.05 * 20_000
    assert 0.7 < peak / plots(run)[INFECTED].get_ylim()[1] < 1


def test_the_band_stays_between_nobody_and_everybody():
    run = played(sir(population=200, days=150, initial={"I": 10}).with_parameters(beta=0.6), days=0)
    expected, spread = run.live.ode_baseline.record.totals, run.live.ode_baseline.theory.noise_sd
    assert (expected[:, 1] - 1.64 * spread["I"]).min() < 0 < (expected[:, 2] + 1.64 * spread["R"]).max() - 200
    edges = [band.get_paths()[0].vertices[:, 1] for plot in plots(run).values() for band in plot.collections]
    assert (np.min(edges), np.max(edges)) == (0, pytest.approx(200))


def test_the_ghost_is_drawn_whole_even_if_it_is_higher():
    first = played(sir(population=2000, days=30, initial={"I": 20}, groups=AGES))
    second = start(first.offer, FIRST.enter("beta", "0.01"), None).after(first)
    shown, infected = plots(second), solid(plots(first)[INFECTED])["Infectious"]
    (faint,) = (x.get_ydata() for x in shown[INFECTED].lines if x.get_alpha() and len(x.get_ydata()))
    assert list(faint) == list(infected)
    assert 100 < max(faint) < shown[INFECTED].get_ylim()[1]


def test_the_layers_share_the_infections_and_a_download_has_the_days_so_far():
    run = played(scenario := ode.load("town").replace(population=1000, days=12, initial={"I": 40}), days=8)
    by_layer = abm.Model(scenario, seed=1).result().by("layer").query("day <= 8")
    drawn = {name: line[-1] for name, line in solid(plots(run)["Infections so far, by layer"]).items()}
    assert drawn == by_layer.groupby("layer")["mean"].sum().to_dict()
    assert sum(drawn.values()) == run.live.snapshot().record.outcomes(8)["infections"] > 0
    assert run.live.snapshot().record.table("layer", ()).equals(by_layer)


@pytest.mark.parametrize(
    "places",
    [
        {"grid": {"rows": 1, "columns": 2}},
        {"names": ["$a_{", "b"], "shares": [0.5, 0.5], "latitude": [50, 51], "longitude": [0, 1]},
        {"names": ["$a_{", "b"], "shares": [0.5, 0.5]},
    ],
)
def test_places_are_a_map_if_they_have_geography_and_else_bars(places):
    run = played(scenario := sir(population=1000, days=6, initial={"I": 100}, places=places))
    infected = abm.Model(scenario, seed=1).result().by("place").query("day == 6 and variable == 'I'")["mean"]
    plot = plots(run)["Infected now, by place"]
    assert bool(plot.collections) == ("grid" in places or "latitude" in places)
    shown = plot.collections[0].get_array() if plot.collections else [x.get_height() for x in plot.patches]
    assert list(np.ravel(shown)) == pytest.approx(list(infected / 5))


def test_the_scales_follow_a_run_that_leaves_the_plain_ode():
    class Reckless(abm.Person):
        @classmethod
        def step_all(cls, people):
            people.susceptibility = 200

    scenario = sir(population=600, days=5, places={"grid": {"rows": 2, "columns": 3, "travel": 0.2}})
    run = played(scenario.with_parameters(beta=0.05), {Reckless: 0.5})
    assert "Reckless has a step_all" in run.live.ode_baseline.note
    shown = plots(run)
    by_class, (mesh,) = shown["Infections so far, by class"], shown["Infected now, by place"].collections
    assert 50 < solid(by_class)["Reckless"][-1] <= by_class.get_ylim()[1]
    assert 20 < mesh.get_array().max() <= mesh.get_clim()[1]


def test_a_colour_bar_is_drawn_again_when_its_scale_grows():
    places = {"names": ["a", "b"], "shares": [0.5, 0.5], "latitude": [50, 51], "longitude": [0, 1]}
    run = played(sir(population=100, days=1, initial={"I": 2}, places=places), days=0)
    picture, now = Picture(panels_of(run)[-1]), run.live.snapshot()
    before = Image.open(io.BytesIO(picture.frame(now)))
    now.record.parts["place"][..., 1] = 40
    after = Image.open(io.BytesIO(picture.frame(now)))
    under_the_map = (0, before.height - 50, before.width, before.height)
    assert before.crop(under_the_map).tobytes() != after.crop(under_the_map).tobytes()
