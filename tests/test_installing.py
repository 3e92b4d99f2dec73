"""The product outside its checkout, and in a notebook."""

import contextlib
import os
import shutil
import site
import subprocess
import sys

import pytest

from tests.helpers import ROOT
from tests.manual import blocks

pytestmark = pytest.mark.slow


def call(*command, cwd):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def copy_of_the_project(folder):
    for package in ("ode", "abm", "experiments"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def new_python(env):
    """Return an empty environment's Python, which can import this one's libraries."""
    call(sys.executable, "-m", "venv", env, cwd=env.parent)
    # That lends the libraries, but not our editable install, since a path's own .pth files are not read.
    (next(env.glob("lib/*/site-packages")) / "libraries.pth").write_text(site.getsitepackages()[0])
    return env / "bin" / "python"


def install(python, project, source, folder):
    if source == "wheel":
        call(python, "-m", "pip", "wheel", "--no-deps", project, cwd=folder)
        (address,) = folder.glob("*.whl")
    else:
        for command in (
            "init",
            "add .",
            "-c user.name=test -c user.email=test@example.invalid commit -m copy",
        ):
            call("git", *command.split(), cwd=project)
        address = f"git+{project.as_uri()}"
    call(python, "-m", "pip", "install", "--no-deps", "--force-reinstall", address, cwd=folder)


def lend_compiled_code(env):
    """Spare an install from compiling what the checkout has. Numba's cache goes by the source's times."""
    packages = next(env.glob("lib/*/site-packages"))
    for cached in ROOT.glob("abm/**/__pycache__/*.nb[ic]"):
        source = (cached.parents[1] / f"{cached.name.partition('.')[0]}.py").relative_to(ROOT)
        with contextlib.suppress(FileNotFoundError):
            shutil.copystat(ROOT / source, packages / source)
            shutil.copy(cached, packages / cached.relative_to(ROOT))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_once_installed(tmp_path, source):
    copy, python = copy_of_the_project(tmp_path / "copy"), new_python(env := tmp_path / "env")
    install(python, copy, source, tmp_path)
    shutil.rmtree(copy)
    lend_compiled_code(env)
    assert str(env) in call(python, "-c", "import abm; print(abm.__file__)", cwd=tmp_path)
    printed = call(env / "bin" / "epitwin", "compare", "siir", "--replicates", 6, "--seed", 1, cwd=tmp_path)
    assert "The agents follow the rates" in printed
    assert (tmp_path / "results" / "compare-siir" / "report.html").exists()


def test_the_readme_s_first_line(tmp_path):
    """It installs the real requirements with no extras, so a hidden need of one would show."""
    copy, line = copy_of_the_project(tmp_path / "copy"), blocks("README.md", "sh")[0]
    call(sys.executable, "-m", "venv", env := tmp_path / "env", cwd=tmp_path)
    (env / "pip.conf").write_text("[install]\ncompile = no")  # as most files are never imported
    assert "The agents follow the rates" in call("bash", "-c", f". {env}/bin/activate && {line}", cwd=copy)
    assert (copy / "results" / "compare-siir" / "report.html").exists()


def test_a_wheel_that_differs_only_in_a_kernel_s_import_runs_its_new_code(tmp_path):
    copy, python = copy_of_the_project(tmp_path / "copy"), new_python(env := tmp_path / "env")
    code = (
        "import abm, ode; print(abm.simulate(ode.load('sir'), engine='events', seed=1).values('I').tolist())"
    )
    install(python, copy, "wheel", tmp_path)
    before = call(python, "-c", code, cwd=tmp_path)
    assert list(env.rglob("direct_method.*.nbc"))
    source = copy / "abm" / "splitmix.py"
    source.write_text(source.read_text().replace("0xBF58476D1CE4E5B9", "0xFF51AFD7ED558CCD"))
    install(python, copy, "wheel", tmp_path)
    assert call(python, "-c", code, cwd=tmp_path) != before


def test_a_notebook_runs_its_own_agents_on_two_workers_and_shows_figures(tmp_path):
    import nbclient
    import nbformat

    cells = [
        "import abm, ode\nscenario = ode.load('sir').replace(population=2000, days=30)\nscenario",
        "class Immune(abm.Person):\n    def step(self):\n        self.susceptibility = 0",
        "comparison = abm.compare(scenario, agents=Immune, replicates=5, seed=1, workers=2)\ncomparison",
        "int(comparison.ensemble.mean['infection'].sum())",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = [cell.outputs[-1]["data"] for cell in notebook.cells if cell.outputs]
    assert "<svg" in shown[0]["text/html"]
    assert "dS/dt" in shown[0]["text/html"]
    assert "data:image/png" in shown[1]["text/html"]
    assert shown[2]["text/plain"] == "0"
