"""Commands that meet in one folder. Each deletes only what it made."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
import typer

from abm.store import Store
from experiments.cli import app
from tests.helpers import ROOT, sir
from tests.reports import TRUTH, reports

SMALL = "--population 500 --days 10 --engine counts --replicates 3 --workers 1"
SERIES = "model.toml --data cases.csv --observe cases=infection --workers 1"
FIT = f"fit {SERIES} --estimate beta --starts 1"
# The runs of `run`, `compare` and `sweep` are the very same ones.
RESUMABLE = {
    "run": f"run sir {SMALL}",
    "compare": f"compare sir {SMALL}",
    "sweep": f"sweep sir {SMALL} --vary beta=0.3",
    "contrast": f"contrast sir sir {SMALL}",
    "sensitivity": f"sensitivity sir {SMALL} --vary beta=0.2:0.4 --outcome R --method morris --samples 4",
    "control": f"control sir {SMALL} --cases 20",
    "explain": f"explain sir {SMALL}",
    "rank": f"rank groups.toml {SMALL} --measure beta=0.1",
    "fit --stochastic": f"{FIT} --stochastic --samples 10 --chains 2 --particles 32 --step 1",
}
OTHERS = {
    "fit": FIT,
    "forecast": f"forecast {SERIES} --drift beta --particles 64 --backtest 0 --replicates 20",
    "nowcast": "nowcast cases.csv --column cases --completeness 0.5",
    "experiment": "experiment sirv --quick --workers 1",
    "import": "import seir.xml",
}
USERS_FILES = {"notes.txt": b"mine", "2024-01.npz": b"mine too", "plots/one.png": b"and this"}


@pytest.fixture
def command(cli, monkeypatch):
    monkeypatch.setattr("experiments.report.page.Page.figure", lambda *_, **__: None)  # which takes longest
    monkeypatch.setattr("abm.filtering.posterior._CURVES", 2)
    reports(1)[:12].rename("cases").rename_axis("date").to_csv("cases.csv")
    TRUTH.save("model.toml")
    sir(groups={"names": ["a", "b"], "shares": [0.5, 0.5]}).save("groups.toml")
    shutil.copy(ROOT / "docs" / "examples" / "seir.xml", ".")

    def run(name, out="a", seed=1):
        more = ["--out", f"{out}/model.toml"] if name == "import" else ["--seed", seed, "--out", out]
        return cli(*(RESUMABLE | OTHERS)[name].split(), *more)

    return run


@pytest.fixture
def interrupt(command, monkeypatch):
    """Press Ctrl-C when a command has saved its first work."""
    replacing = Store.replacing

    @contextmanager
    def replace_and_stop(store, name, **options):
        with replacing(store, name, **options) as file:
            yield file
        if name.endswith(".npz"):
            raise KeyboardInterrupt

    def run(name):
        with monkeypatch.context() as patch:
            patch.setattr(Store, "replacing", replace_and_stop)
            assert "the same command resumes it" in command(name)[2]

    return run


def files(folder="a/.checkpoint", pattern="**/*"):
    found = filter(Path.is_file, Path(folder).glob(pattern))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def add_users_files(folder="a/.checkpoint"):
    for name, content in USERS_FILES.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)


def test_the_pairs_cover_every_command_that_writes():
    commands = typer.main.get_command(app).commands
    writers = {name for name, each in commands.items() if "out" in [option.name for option in each.params]}
    assert writers == {name.split()[0] for name in RESUMABLE | OTHERS}


@pytest.mark.slow
@pytest.mark.parametrize("first", RESUMABLE)
def test_interrupted_work_resumes_after_every_other_command(command, interrupt, first):
    interrupt(first)
    add_users_files()
    before = files()
    for second in RESUMABLE | OTHERS:
        status, _, error = command(second, seed=2 if second == first else 1)
        same_kind = second in RESUMABLE and first.startswith("fit") == second.startswith("fit")
        assert (second, status) == (second, 2 if same_kind else 0), error
        assert files() == before, second
    status, out, _ = command(first)
    assert (status, "Found unfinished work" in out, files()) == (0, True, USERS_FILES)
    assert command(first, "unbroken")[0] == 0
    assert set() < files("unbroken", "*.csv").items() <= files("a", "*.csv").items()


def test_a_sweep_takes_neither_the_same_runs_of_another_command_nor_a_user_s_files(command, interrupt):
    interrupt("compare")
    before = files()
    status, _, error = command("sweep")
    assert (status, "delete that folder" in error, files()) == (2, True, before)

    shutil.copy(ROOT / "tests/stored/format-1-chains/checkpoint/chains.npz", "a/.checkpoint")
    add_users_files()
    add_users_files("a/.epitwin-output")
    others = {name: content for name, content in files().items() if name not in before}
    assert "delete checkpoint.json and the numbered .npz files in that folder" in command("sweep")[2]
    for name in before:
        Path("a/.checkpoint", name).unlink()
    status, out, _ = command("sweep")
    assert (status, "unfinished" in out, files()) == (0, False, others)
    assert files("a/.epitwin-output") == USERS_FILES
