import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# The tests' own workers fill the cores, so a library's idle threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption(
        "--times", type=int, default=1, help="draw this many times the random scenarios and faults"
    )


def pytest_generate_tests(metafunc):
    """Give a test marked `scenarios(n)` the seeds 0 to n - 1, or `--times` as many.

    All but the first third are slow.
    """
    if marker := metafunc.definition.get_closest_marker("scenarios"):
        count = marker.args[0] * metafunc.config.getoption("--times")
        seeds = [pytest.param(x, marks=[pytest.mark.slow] * (x >= count / 3)) for x in range(count)]
        metafunc.parametrize("seed", seeds)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="slow: run with --slow"))


@pytest.fixture(scope="session", autouse=True)
def compiled_in_shares(request):
    """In a run of most tests, each worker first compiles other engines, which spares the rest from it."""
    if (workers := getattr(request.config, "workerinput", None)) and len(request.session.items) > 1000:
        import numpy as np

        from abm.filtering.particles import Particles
        from ode.scenario.scenario import tables_of
        from tests.helpers import run, sir

        number = int(workers["workerid"].removeprefix("gw"))
        scenario = sir(population=100, days=1)
        for engine in ["general", "events", "counts", "mesa", "", "filter"][number :: workers["workercount"]]:
            if engine == "filter":
                Particles(tables_of(scenario), 1, 1, np.random.default_rng(1)).run(1)
            elif engine:
                run(scenario, engine)


@pytest.fixture(params=["mesa", "events", "general", "counts"])
def engine(request):
    """Every engine. `general` is the second kernel of `events`."""
    return request.param


@pytest.fixture
def real_data():
    if not (folder := os.environ.get("EPITWIN_DATA")):
        pytest.skip("set EPITWIN_DATA to a folder of the published data files")
    return Path(folder)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder. Returns the status, stdout and stderr."""
    from experiments.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        out, err = capsys.readouterr()
        err = re.sub(r"^(Compiling for .*|.*\.\.\.)\n", "", err, flags=re.MULTILINE)  # these depend on timing
        return status, out, err

    return run


@pytest.fixture
def stages(monkeypatch):
    """The stages of work that would be announced, if they took long."""
    begun = []

    def timer(_seconds, _log, words):
        return SimpleNamespace(start=lambda: begun.append(words[1]), cancel=lambda: None)

    monkeypatch.setattr("ode.machine.progress.threading", SimpleNamespace(Timer=timer))
    return begun
