"""The code in the README and the docs runs, and the references are complete."""

import re
import shlex
import tomllib

import pytest
import typer

import abm
import experiments.report
import ode
from experiments.cli import app
from tests.helpers import ROOT, python

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def test_the_readme(capsys):
    first, risk_group = blocks("README.md", "python")
    exec(first, {})
    assert "The agents agree" in capsys.readouterr().out
    exec(risk_group, {})
    # Another version of NumPy may draw other numbers, so the deaths need agree only within chance.
    printed, shown = (
        re.findall(r"[\d.]{3,}|True", x) for x in (capsys.readouterr().out, *blocks("README.md", "text"))
    )
    assert (printed[-3:], risk_group.count("\n") <= 15) == (shown[-3:], True)
    assert [float(printed[index]) for index in (2, 6)] == pytest.approx(
        [float(shown[i]) for i in (2, 6)], rel=0.08
    )


@pytest.mark.slow
def test_the_page_on_agents(capsys):
    exec("\n".join(blocks("agents.md", "python")), {})
    assert "True\nThe agent classes change infection." in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorial(cli, tmp_path):
    (tmp_path / "flu.toml").write_text(*blocks("tutorial.md", "toml"))
    (tmp_path / "tutorial.py").write_text("\n".join(blocks("tutorial.md", "python")))
    printed = python("-W", "error::UserWarning", "tutorial.py", cwd=tmp_path)
    assert all(words in printed for words in ("agree with the ODE", "Elderly", "deaths averted", "q95"))
    assert (tmp_path / "mixed" / "by_class.csv").exists()
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        status, _, error = cli(*shlex.split(line)[1:])
        assert (status, error) == (0, "")


@pytest.mark.parametrize("text", blocks("scenario.md", "toml"), ids=lambda text: text.split()[0])
def test_the_scenario_examples(text):
    base, keys = ode.load("siir"), tomllib.loads(text)
    scenario = base.replace(**keys | {"flows": base.to_dict()["flows"] + keys.get("flows", [])})
    assert abm.simulate(scenario, engine="events", seed=1).final("R3")[0] > 0


@pytest.mark.parametrize(
    "section", PAGES["recipes.md"].read_text("utf-8").split("\n## ")[1:], ids=lambda x: x[:9]
)
@pytest.mark.slow
def test_the_recipes(section):
    scenario = ode.Scenario(**tomllib.loads(re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1]))
    theory, stated = ode.analyse(scenario), re.findall(r"`(r0\w*)` is ([\d.]*\d)", section)
    assert stated
    assert [(name, f"{getattr(theory, name):.3g}") for name, _ in stated] == stated
    assert abm.compare(scenario, abm.simulate(scenario, engine="counts", replicates=3, seed=1)).follows_rates


@pytest.mark.parametrize("module", [ode, abm, experiments.report])
def test_every_public_name_is_listed(module):
    text = PAGES["api.md"].read_text("utf-8")
    assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_every_command_and_option_is_listed():
    text = "".join(PAGES[page].read_text("utf-8") for page in ("commands.md", "data.md", "forecasting.md"))
    for name, command in typer.main.get_command(app).commands.items():
        options = [option for item in command.params for option in item.opts if option.startswith("--")]
        assert [word for word in (name, *options) if not re.search(rf"`{word}\b", text)] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            assert f"# {anchor}\n" in re.sub(r"(?<=\w) (?=\w)", "-", target.read_text("utf-8").lower())
