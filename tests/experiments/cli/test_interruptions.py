"""Whatever befalls a command, its folder stays whole, and resuming gives what an unbroken run gives."""

import contextlib
import functools
import os
import shutil
import signal
import sys
import time

import numpy as np
import pytest

if sys.platform == "win32":
    pytest.skip("these faults need POSIX", allow_module_level=True)

from tests.helpers import ROOT
from tests.interruptions import Command

SHARED = ["sir", "--population", "2e5", "--days", 60, "--engine", "events"]
COMMANDS = {
    "run": ["run", *SHARED, "--replicates", 24, "--save-runs"],
    "sweep": ["sweep", *SHARED, "--replicates", 4, "--vary", "gamma=0.05:0.2:6"],
    "compare": ["compare", *SHARED, "--replicates", 16],
}
OLD, NEW = ["--seed", 1, "--set", "beta=0.25"], ["--seed", 2]
FAULTS = ["Ctrl-C", "killed parent", "killed worker", "full disk", "file in use", "second command"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def batches(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob(".checkpoint/*.npz")}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """For a command: a folder of its old output, the new output, and the operations that lead there."""

    @functools.cache
    def find(name):
        old, new = (tmp_path_factory.mktemp(name).resolve() for _ in range(2))
        status, printed = Command([*COMMANDS[name], *OLD], old).end()
        assert status == 0, printed
        shutil.copytree(old, new, dirs_exist_ok=True)
        operations = (command := Command([*COMMANDS[name], *NEW], new)).report()
        assert command.end()[0] == 0
        return old, contents(new), operations

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        yield find


def inflict(fault, command, workers, rng, name, folder):
    """Do the harm, and return the exit statuses that may follow."""
    if fault in ("Ctrl-C", "killed parent"):
        if rng.random() < 0.5:  # and otherwise right at the operation
            command.order()
            time.sleep(rng.exponential(0.02))
        how = signal.SIGINT if fault == "Ctrl-C" else rng.choice([signal.SIGKILL, signal.SIGTERM])
        with contextlib.suppress(ProcessLookupError):
            (os.killpg if fault == "Ctrl-C" else os.kill)(command.pid, how)
        with contextlib.suppress(OSError):
            command.order()
        return {0, -how, 128 + how}
    if fault == "killed worker":
        if rng.random() < 0.5:
            command.order("no worker lasts")
            return {0, 3}
        command.order()
        os.kill(rng.choice(workers), signal.SIGKILL)
        return {0}
    if fault == "second command":
        status, printed = Command([*COMMANDS[name], "--seed", 2, "--set", "beta=0"], folder).end()
        assert (status, f"in use by process {command.pid}" in printed) == (2, True)
        command.order()
        return {0}
    if fault == "full disk":
        command.order(rng.choice(["no room", "little room"]), int(rng.integers(500)))
    else:
        command.order("in use", rng.choice(["run.json", "scenario.toml", *contents(folder)]))
    return {0, 3}


@pytest.mark.slow
@pytest.mark.scenarios(6)
def test_a_fault_at_a_random_moment(seed, unbroken, tmp_path):
    rng, fault, name = np.random.default_rng(seed), FAULTS[seed % 6], list(COMMANDS)[(seed + seed // 6) % 3]
    earlier, new, operations = unbroken(name)
    folder, old = shutil.copytree(earlier, tmp_path.resolve() / "out"), contents(earlier)
    moment = rng.integers(1, len(operations) + 1)
    if fault == "killed worker":  # while batches are still being saved
        moment = rng.integers(8, 24)
    if fault == "full disk":  # while there is still something to write
        moment = rng.integers(1, len(operations) - operations[::-1].index("open"))
    arguments = [*COMMANDS[name], *NEW]
    workers = 2 if fault == "killed worker" or rng.random() < 0.3 else 1
    command = Command([*arguments, "--workers", workers], folder, moment)
    running, finished = command.report(), batches(folder)
    allowed = inflict(fault, command, running, rng, name, folder)
    status, printed = command.end()
    print(fault, name, f"at {moment} of {len(operations)}:", status, printed)
    assert status in allowed
    assert "Traceback" not in printed
    if status == 3:
        assert "the same command" in printed
        assert "worker" in printed if fault == "killed worker" else f"cannot write {folder}" in printed
    if status == -signal.SIGKILL and (folder / ".epitwin-output" / "moves.json").exists():
        # Between two moves, where nothing can step in. The next command mends that, even one that fails.
        assert any(contents(folder).items() <= whole.items() for whole in (old, new))
        assert "run.json" not in contents(folder) or contents(folder) in (old, new)
        assert Command([*arguments, "--replicates", 0], folder).end()[0] == 2
    assert contents(folder) in ([new] if status == 0 else [old, new])
    if contents(folder) == old:
        assert finished.items() <= batches(folder).items()
    if status:
        assert Command(arguments, folder).end()[0] == 0
    assert (contents(folder), sorted(path.name for path in folder.iterdir())) == (new, sorted(new))


@pytest.mark.slow
def test_a_forced_kill_at_each_move_is_mended_by_the_next_command(unbroken, tmp_path):
    earlier, new, operations = unbroken("sweep")
    last_write, old, parts = len(operations) - operations[::-1].index("open"), contents(earlier), 0
    for moment in range(last_write + 2, last_write + 3 + len(old) + len(new)):
        folder = shutil.copytree(earlier, tmp_path.resolve() / str(moment))
        (command := Command([*COMMANDS["sweep"], *NEW], folder, moment)).report()
        os.kill(command.pid, signal.SIGKILL)
        command.end()
        left = contents(folder)
        assert left.items() <= old.items() or left.items() <= new.items()
        assert ("run.json" in left) == (left in (old, new))
        parts += left not in (old, new)
        assert Command([*COMMANDS["sweep"], "--replicates", 0], folder).end()[0] == 2
        assert contents(folder) == new
    assert parts == len(old) + len(new) - 1
