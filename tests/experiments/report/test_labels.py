"""Labels are what people read, and names are what programs read."""

import io
import itertools
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import abm
import ode
from experiments.report import plot_comparison, plot_result
from experiments.report.style import find_fonts, narrow_png, png
from experiments.study.findings import Value
from experiments.study.twins import plot_bars
from ode.schema.formulas import label_of, labellable
from tests.helpers import sir

RUNS = {"engine": "counts", "replicates": 5, "seed": 1}


@pytest.mark.parametrize("name", ode.models())
def test_a_built_in_model_labels_every_name(name):
    scenario = ode.load(name)
    assert set(scenario.labels) == set(labellable(scenario))


def test_figures_have_labels_and_no_names():
    found = abm.compare(ode.load("siir").replace(days=10), **RUNS)
    for figure in (plot_comparison(found), plot_result(found.ensemble)):
        words = {text.get_text().strip("\u200b") for text in figure.findobj(Text)}
        assert ("Dead" in words, "R3" in words) == (True, False)


def test_a_label_stays_text_in_a_report_and_stays_out_of_the_files(cli):
    sir(days=5, labels={"I": r"<b>Ill</b> $\oops$", "infection": "_Caught"}).save("mine.toml")
    status, _, error = cli("compare", "mine.toml", "--engine", "counts", "--seed", 1, "--out", "a")
    page = Path("a/report.html").read_text("utf-8")
    assert (status, error, "<b>Ill" in page) == (0, "", False)
    assert all(words in page for words in (r"&lt;b&gt;Ill&lt;/b&gt; $\oops$", "<td>_Caught"))
    assert set(pd.read_csv("a/summary.csv")["variable"]) == {"S", "I", "R", "infection", "recovery"}
    assert not any(
        "Caught" in path.read_text() or "Ill" in path.read_text() for path in Path("a").glob("*.csv")
    )
    assert ode.load("a/scenario.toml").labels["infection"] == "_Caught"


def test_a_letter_that_the_usual_font_lacks_comes_from_another_or_is_warned_of(monkeypatch):
    stix = str(Path(matplotlib.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf"))
    monkeypatch.setattr("experiments.report.style._installed", lambda: [stix])
    find_fonts(figure := plot_result(ode.solve(sir(labels={"I": "\N{CIRCLED LATIN CAPITAL LETTER A}"}))))
    figure.savefig(io.BytesIO())  # which would warn of a missing glyph
    with pytest.warns(ode.InputWarning, match='no installed font has the letter "感"'):
        png(plot_result(ode.solve(sir(labels={"I": "感"}))))


def test_long_labels_leave_the_legend_inside_the_figure():
    figure = plot_result(ode.solve(sir(labels={name: f"{name} and many more words " * 4 for name in "SIR"})))
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width


def test_a_label_for_no_name_is_left_out_with_a_warning():
    with pytest.warns(ode.InputWarning, match='left out: unknown name "D"'):
        assert sir(labels={"I": "Ill", "D": "Dead"}).labels == {"I": "Ill"}


def test_a_variant_drops_the_labels_of_names_that_it_lacks():
    infection = sir().to_dict()["flows"][0]
    assert "recovery" not in sir().replace(flows=[infection], parameters={"beta": 0.3}).labels


def test_variables_with_one_label_are_told_apart():
    scenario = sir(labels={"S": "Well", "R": "Well"})
    assert [label_of(scenario, name) for name in "SIR"] == ["Well (S)", "I", "Well (R)"]


def test_new_labels_do_not_orphan_a_checkpoint(tmp_path):
    options = {"engine": "counts", "replicates": 2, "checkpoint": tmp_path}
    first = abm.simulate(sir(days=5), **options)
    assert abm.simulate(sir(days=5, labels={"I": "Ill"}), **options).seed == first.seed


def test_wrapped_labels_of_bars_do_not_overlap_on_a_phone():
    bars = {
        f"case {number} of many; with the same averages": Value(1.0, np.arange(3.0)) for number in range(16)
    }
    figure = plot_bars("Which?", {"Change": bars})
    assert narrow_png(figure)
    boxes = [each.get_window_extent() for each in figure.axes[0].get_yticklabels()]
    assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes))
