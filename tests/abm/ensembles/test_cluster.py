"""A real Dask scheduler and its workers, on loopback."""

import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

import abm
import ode
from abm.ensembles.checkpoint import Checkpoint
from abm.release import VERSION
from tests.helpers import COMMAND, ROOT, environment, free_port, sir


class Cluster:
    def __init__(self, folder):
        self.address, self.processes, self._folder = f"tcp://127.0.0.1:{free_port()}", [], folder
        self.scheduler = self._start("scheduler", "--host", self.address)

    def _start(self, *arguments, **variables):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        self.processes.append(
            subprocess.Popen(
                command, cwd=self._folder, env=environment(**variables), stderr=subprocess.DEVNULL
            )
        )
        return self.processes[-1]

    def add_workers(self, count, **variables):
        arguments = ["worker", self.address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
        workers = [self._start(*arguments, **variables) for _ in range(count)]
        with Client(self.address, timeout=120) as client:
            client.wait_for_workers(count, timeout=120)
        return workers


@pytest.fixture
def cluster(tmp_path):
    started = Cluster(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.mark.smoke
@pytest.mark.slow
def test_results_equal_local_ones_even_if_a_worker_is_killed(cluster):
    address, (worker, _) = cluster.address, cluster.add_workers(2)
    options = {"engine": "events", "replicates": 12, "seed": 1}
    scenario, grid = sir(population=200_000), {"beta": [0.2, 0.3, 0.4]}

    def kill(done, _):
        if done >= 6:
            worker.kill()

    assert abm.simulate(scenario, **options, scheduler=address).runs.equals(
        abm.simulate(scenario, **options).runs
    )
    remote = abm.sweep(scenario, grid, **options, scheduler=address, progress=kill)
    assert worker.wait(10) != 0
    assert remote.equals(abm.sweep(scenario, grid, **options))


@pytest.mark.parametrize(
    ("lost", "how", "words"),
    [
        ("worker", "SIGKILL", "has no workers"),
        ("worker", "SIGSTOP", "has no workers"),
        ("scheduler", "SIGKILL", "went away|has not answered"),
        ("scheduler", "SIGSTOP", "has not answered"),
    ],
)
@pytest.mark.slow
def test_a_lost_cluster_is_reported_and_the_command_resumes(cluster, cli, monkeypatch, lost, how, words):
    sweep = ["sweep", "sir", "--vary", "beta=0.2:0.4:60", "--engine", "events", "--seed", 1]
    cli(*sweep, "--out", "local")
    (worker,), save = cluster.add_workers(1), Checkpoint.save

    def save_and_lose(*arguments):
        save(*arguments)
        monkeypatch.setattr("abm.ensembles.cluster.SILENCE_SECONDS", 4)
        (worker if lost == "worker" else cluster.scheduler).send_signal(getattr(signal, how))

    monkeypatch.setattr(Checkpoint, "save", save_and_lose)
    status, _, error = cli(*sweep, "--scheduler", cluster.address, "--out", "a")
    assert status == 3
    assert re.search(f"({words}).*the same command resumes it", error)
    monkeypatch.setattr(Checkpoint, "save", save)
    monkeypatch.setattr("abm.ensembles.cluster.SILENCE_SECONDS", 30)
    if (lost, how) == ("scheduler", "SIGKILL"):
        assert cli(*sweep, "--scheduler", cluster.address, "--out", "a")[0] == 3
    again = ["--scheduler", cluster.address] * (how == "SIGKILL" and lost == "worker")
    if again:
        cluster.add_workers(1)
    assert "unfinished work" in cli(*sweep, *again, "--out", "a")[1]
    assert Path("a/sweep.csv").read_bytes() == Path("local/sweep.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("difference", ["version", "source"])
def test_a_worker_with_another_epitwin_is_refused(cluster, tmp_path, difference):
    if difference == "version":
        (record := tmp_path / "epitwin-0.0.7.dist-info").mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: epitwin\nVersion: 0.0.7\n")
    else:
        for package in ("ode", "abm"):
            shutil.copytree(ROOT / package, tmp_path / package)
        (tmp_path / "abm" / "seeds.py").write_text(
            (ROOT / "abm" / "seeds.py").read_text() + "EDITED = True\n"
        )
    cluster.add_workers(1)  # in that folder, which comes first on its path
    theirs = "0.0.7" if difference == "version" else VERSION
    with pytest.raises(
        ode.MachineError, match=f"refused: .* has epitwin {theirs} .*this is epitwin {VERSION}"
    ):
        abm.simulate(sir(), engine="counts", scheduler=cluster.address)


def test_a_tls_failure_is_not_called_a_bad_address():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        ours.listen()
        with pytest.raises(ode.InputError, match="TLS failed"):
            abm.simulate(sir(), engine="counts", scheduler=f"tls://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_a_malformed_address_gets_one_message(tmp_path):
    arguments = ["run", "sir", "--engine", "ode", "--scheduler", "127.0.0.1:x"]
    done = subprocess.run([*COMMAND, *arguments], cwd=tmp_path, env=environment(), capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)


@pytest.mark.slow
def test_an_unreachable_scheduler():
    with socket.socket() as ours:  # bound, but not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ode.InputError, match="cannot reach the Dask scheduler"):
            abm.simulate(sir(), engine="counts", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
