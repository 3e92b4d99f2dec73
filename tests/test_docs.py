"""The code in the README and the manual runs, what they say of it is so, and the reference is current."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

import abm
import experiments.report
import ode
from experiments.study import runner
from tests.helpers import ROOT
from tests.manual import PAGES, Reader, blocks, fences

QUICK = ("index.md", "scenario.md", "data.md")
WITH_CODE = [page for page in PAGES if any(language != "text" for language, _, _ in fences(page))]
SAID = {
    "tutorial.md": [r"generation\) +2.4\n", "follow the rates", "Elderly", "deaths averted"],
    "papers.md": ["index.html", "risk_groups took"],
    "risk-groups.md": [r"R0 goes from 3.38\d* to 3.7", "own ODE's rates: True"],
    "effects.md": ['The layer "home" lowers the peak', "averted in suburbs.*centre leads"],
    "quarantine.md": ["days for each infection averted", "were controlled"],
    "town.md": ["infections averted", r"child +home"],
    "layered-ode.md": ["exact", r"infection +community"],
    "sbml.md": [r"generation\) +2.5\n", "follow the rates"],
    "fitting.md": [r"\(beta\) is 0.386 \(0.376 to 0.396\)", r"lockdown +2[45]\."],
    "weekly-forecast.md": ["2024-09-29 to 2024-10-05", "on 2025-02-22 is forecast", "3 places were tracked"],
    "late-reports.md": ["as learnt from 6 earlier versions"],
    "plain-model.md": [r"'I'\): 0.00763", "The agents follow the rates", r"infection +0.[56]"],
    "own-model.md": ['(?s)(The agents do NOT follow the rates. The flow "infection".*){2}'],
    "agents.md": ["True\nThe agent classes change infection."],
}


@pytest.fixture
def follow(cli, capsys, monkeypatch, tmp_path):
    run_all = runner._run_all  # test_experiments.py runs every experiment, so here `all` is one of them
    monkeypatch.setattr(runner, "_run_all", lambda scripts, *rest: run_all({"sirv": scripts["sirv"]}, *rest))
    monkeypatch.syspath_prepend(tmp_path)
    with Reader(cli, capsys) as reader:
        yield reader.follow
    sys.modules.pop("people", None)


@pytest.mark.parametrize(
    "page", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in WITH_CODE[1:]]
)
def test_a_page_s_code_runs(follow, page):
    printed = follow(page)
    assert [words for words in SAID.get(page, []) if not re.search(words, printed)] == []
    if page == "data.md":
        assert blocks(page, "text") == [printed]
    if page == "architecture.md":
        site = "".join(path.read_text("utf-8") for path in Path("site").glob("*.html"))
        assert "Tutorial" in site
        assert not re.search(r'<(?:script|link|img)[^>]*"(?:https?:)?//', site)


@pytest.mark.slow
def test_the_readme(follow):
    printed, (shown,) = follow("README.md"), blocks("README.md", "text")
    assert printed.count("The agents follow the rates") == 2
    # Another version of NumPy may draw other numbers, so the deaths need agree only within chance.
    printed, shown = (re.findall(r"[\d.]{3,}|True", x)[-11:] for x in (printed, shown))
    assert printed[-3:] == shown[-3:]
    assert [float(printed[i]) for i in (2, 6)] == pytest.approx([float(shown[i]) for i in (2, 6)], rel=0.08)
    assert len(PAGES["README.md"].read_text("utf-8").splitlines()) <= 150


@pytest.mark.parametrize(
    "section", PAGES["recipes.md"].read_text("utf-8").split("\n## ")[1:], ids=lambda x: x[:9]
)
@pytest.mark.slow
def test_the_recipes(section, tmp_path):
    (tmp_path / "mine.toml").write_text(re.search(r"```toml.*?\n(.*?)```", section, re.DOTALL)[1])
    theory = ode.analyse(scenario := ode.load(tmp_path / "mine.toml"))
    r0, year_mean = re.search(r"R0 is ([\d.]*\d)(?: in term, and ([\d.]+))?", section).groups()
    assert (r0, year_mean) == (f"{theory.r0:.3g}", year_mean and f"{theory.r0_year_mean:.3g}")
    assert abm.compare(scenario, abm.simulate(scenario, engine="counts", replicates=3, seed=1)).follows_rates


def test_the_site_lists_every_page():
    listed = re.findall(r"[\w-]+\.md", (ROOT / ".site.yml").read_text("utf-8"))
    assert sorted(listed) == sorted(set(PAGES) - {"README.md"})


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert PAGES[name].read_text("utf-8") == text, "run: python docs/generate.py"


@pytest.mark.parametrize("module", [ode, abm, experiments.report, experiments])
def test_every_argument_of_a_public_function_is_explained(module):
    for function in filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)):
        explained = re.findall(r"^    \**(\w+): ", inspect.getdoc(function).split("Returns:")[0], re.M)
        assert explained == list(inspect.signature(function).parameters), function


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_no_code_hides_from_the_tests(page):
    text = PAGES[page].read_text("utf-8")
    assert "\n\n    " not in re.sub("```.*?```", "", text, flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
