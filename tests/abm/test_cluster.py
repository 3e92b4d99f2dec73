"""A real Dask scheduler and its workers, on loopback."""

import socket
import subprocess
import sys

import pytest

import abm
import ode
from tests.helpers import environment, free_port, sir


@pytest.fixture
def cluster(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    private = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *private],
            cwd=tmp_path,
            env=environment(),
            stderr=subprocess.DEVNULL,
        )
        for arguments in (["scheduler", "--host", address], worker, worker)
    ]
    try:
        from distributed import Client

        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_equal_local_ones_even_if_a_worker_is_killed(cluster):
    address, worker = cluster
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


def test_an_unreachable_scheduler():
    with socket.socket() as ours:  # bound, but not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ode.InputError, match="cannot reach the Dask scheduler"):
            abm.simulate(sir(), engine="counts", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
