"""What the reports of a comparison, a contrast and a sweep say."""

import datetime
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.ensembles.sweep import plan_sweep, point_table
from experiments.report.answers import contrast_tables, start_sentence
from experiments.report.differences import policy_sentence
from experiments.report.folder import Folder
from experiments.report.page import Page
from experiments.report.style import label, narrow_png, panels
from experiments.report.sweeps import SweepOutcomes, plot_sweep, sweep_answers
from experiments.report.theory import reproduction_sentence
from tests.helpers import flow, run, sir, town, with_flows

BASE = sir(population=1000, days=5, labels={})
EARLY, LATE = ({"day": day, "set": {"beta": 0.1}} for day in (2, 3))
HOMES = {"name": "home", "kind": "cliques", "size": 4}


class Masked(abm.Person):
    susceptibility = 0.5


def test_compare_says_its_start_and_r0(cli):
    BASE.replace(start=datetime.date(2020, 3, 1)).save("a.toml")
    _, out, _ = cli("compare", "a.toml", "--engine", "counts", "--replicates", 3, "--out", "a")
    for text in (out, Path("a/report.html").read_text("utf-8")):
        assert "On day 0, which is 2020-03-01, the infected are 10 in I. R0 is 3," in text


def test_the_start_names_its_place_and_homes_have_r_star():
    seeded = town(initial={"I1": [{"people": 7, "place": "centre"}]}, days=41)
    assert start_sentence(ode.solve(seeded)).endswith("(I1). They are in the place centre.")
    assert start_sentence(ode.solve(BASE.replace(initial={}))) == "On day 0, nobody is infected."
    theory = ode.analyse(BASE.replace(layers=[HOMES, {"name": "rest", "kind": "mixed"}]))
    assert f"R* (homes infected by a home) is {theory.r_star:.3g}," in reproduction_sentence(theory)


@pytest.mark.parametrize(
    ("base", "other", "words"),
    [
        (BASE, BASE.with_parameters(beta=0.3000001), "changes beta from 0.3 to 0.3000001"),
        (BASE, with_flows(BASE, flow("S", "R", 0.5, name="jab")), "adds flows.jab = {from = S, to = R, "),
        (BASE.replace(changes=[EARLY]), BASE, "leaves out changes = {set = {beta = 0.1}, day = 2}."),
        (BASE.replace(changes=[EARLY]), BASE.replace(changes=[LATE]), "changes.1.day from 2 to 3."),
        (BASE, BASE.replace(flows=BASE.to_dict()["flows"][::-1]), "has its flows in another order."),
        (BASE, BASE.replace(name="Other", labels={"I": "Ill"}), "are those of the base."),
    ],
)
def test_a_policy_is_told_by_its_keys(base, other, words):
    assert words in policy_sentence("x", ode.solve(base), ode.solve(other))


def test_a_policy_may_be_a_class():
    said = policy_sentence("x", ode.solve(BASE), run(BASE, "ode", agents={Masked: 0.4}))
    assert "adds classes.Masked = {share = 0.4, susceptibility = 0.5" in said


def test_deaths_are_not_shown_as_deaths_averted(cli):
    _, out, _ = cli("contrast", "siir", "siir-vaccine", "--engine", "ode", "--out", "a")
    deaths = pd.read_csv("a/contrast.csv").iloc[0]
    page = re.sub("<[^>]*>", " ", Path("a/report.html").read_text("utf-8"))
    for text in (out, page):
        assert re.search(r"deaths averted +([\d.,]+)", text)[1] == f"{deaths['effect']:.4g}"
        assert re.search(r"\n *base +([\d,]+)", text)[1] == f"{deaths['base']:,.0f}"
        assert "adds flows.vaccination" in text


def test_each_scenario_has_one_row_of_outcomes():
    others = {name: BASE.with_parameters(beta=beta) for name, beta in (("peak", 0.1), ("a", 0))}
    outcomes = contrast_tables(abm.contrast(BASE, others, engine="ode"))[1].set_index("scenario")
    assert outcomes.index.tolist() == ["base", "peak", "a"]
    assert outcomes["infections"].is_monotonic_decreasing
    assert outcomes["infections"]["a"] == 0


def swept(scenario, points, **options):
    plan = plan_sweep(scenario, points := point_table(points), options)
    found = SweepOutcomes(scenario, points, plan.replicates)
    with plan.running() as batches:
        list(found.watching(batches))
    return found


def test_a_sweeps_outcomes_are_those_of_its_runs():
    siir, axes = ode.load("siir").replace(population=20_000, days=40), {"beta": [0.4, 0.0, 0.2]}
    options = {"engine": "counts", "replicates": 20, "seed": 1, "workers": 1}  # in several batches
    found = swept(siir.with_parameters(beta=0), axes, **options)
    runs = abm.sweep(siir, axes, **options).set_index("variable")
    for index, (variable, measure) in enumerate([("infection", "final"), ("R3", "final"), ("I1", "peak")]):
        by_point = runs.loc[variable].groupby("point")[measure]
        wanted = [by_point.mean(), by_point.quantile(0.05), by_point.quantile(0.95)]
        assert found.values[:, :, index] == pytest.approx(np.array(wanted))
    most = runs.loc["infection"].query("point == 0")["final"].mean()
    assert f"infections ranges from 0 (at beta = 0) to {most:,.0f} (at beta = 0.4)" in sweep_answers(found)[0]


@pytest.mark.parametrize(
    ("points", "lines", "key"),
    [
        ({"beta": [0.2]}, 1, ""),
        ({"gamma": [0.1, 0.2], "beta": [0.3, 0.1, 0.2]}, 2, ""),
        ({"beta": np.arange(1, 9) / 10, "gamma": np.arange(1, 8) / 10}, 0, ""),
        (pd.DataFrame({"beta": [0.1, 0.2, 0.3], "gamma": [0.2, 0.1, 0.3]}), 1, "Each dot"),
    ],
)
def test_a_sweeps_figure_suits_its_points(points, lines, key):
    figure, words = plot_sweep(found := swept(BASE, points, engine="ode"))
    first = figure.axes[0]
    assert (len(first.lines), words[:8], first.get_xlabel()) == (lines, key, "beta")
    drawn = [line.get_ydata() for line in first.lines] or first.collections[0].get_array()
    assert sorted(itertools.chain(*drawn)) == sorted(found.means["Number of infections"])
    assert narrow_png(figure)


def test_thousands_are_written_alike_on_every_axis():
    figure, plots = panels("?", 2)
    for plot, most in zip(plots, (4000, 50_000), strict=True):
        plot.plot([0, most])
        label(plot)
    assert [plot.yaxis.get_major_formatter()(4000, 0) for plot in figure.axes] == ["4k", "4k"]


def test_a_figure_of_too_many_panels_for_a_phone_scrolls(tmp_path):
    with Folder(tmp_path, "mine") as folder:
        (page := Page(folder, "Title")).figure("many", panels("?", 13, height=1)[0])
        page.save()
    assert 'style="min-width: 821px"' in (tmp_path / "report.html").read_text("utf-8")
