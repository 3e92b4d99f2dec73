"""Commands in processes of their own, which stop at a chosen moment to have something done to them.

A moment is one of a command's operations on the files of its output folder, counted from when it owns it.
The processes are forked from one that has already imported everything, so that a trial takes seconds.
"""

import contextlib
import errno
import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
from pathlib import Path

import abm
import experiments.report  # noqa: F401
import ode
from experiments.cli import main

_EVENTS = ("open", "os.rename", "os.mkdir", "os.remove", "os.rmdir", "shutil.rmtree")
_PATIENCE_SECONDS = 240
abm.simulate(ode.load("sir").replace(population=1000, days=2), engine="events")


class Command:
    """`epitwin ARGUMENTS --out FOLDER`, which waits at its `moment`th operation until it gets an order."""

    def __init__(self, arguments, folder, moment=None):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        self._orders, theirs = context.Pipe()
        self._printed, printing = context.Pipe(duplex=False)
        arguments = [*map(str, arguments), "--out", str(folder)]
        self._process = context.Process(target=_run, args=(arguments, folder, moment, theirs, printing))
        with theirs, printing:
            self._process.start()
        self.pid = self._process.pid

    def report(self):
        """Wait for the moment, and return the workers' ids. Or, with no moment, return the operations."""
        assert self._orders.poll(_PATIENCE_SECONDS), "it hangs"
        return self._orders.recv()

    def order(self, fault=None, detail=None):
        self._orders.send((fault, detail))

    def end(self):
        """Return the exit status and all that was printed, which also shows that no worker is left."""
        printed = b""
        with self._printed, self._orders:
            while self._printed.poll(_PATIENCE_SECONDS):
                if not (more := os.read(self._printed.fileno(), 65536)):
                    self._process.join()
                    return self._process.exitcode, printed.decode()
                printed += more
        os.killpg(self.pid, signal.SIGKILL)
        raise AssertionError(f"it hangs, or its workers outlive it: {printed}")


def _run(arguments, folder, moment, orders, printing):
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for stream in (1, 2):
        os.dup2(printing.fileno(), stream)
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    seen, fault, detail = [], None, None

    def watch(event, details):
        nonlocal fault, detail
        if event not in _EVENTS or not str(details[0]).startswith(str(folder)):
            return
        path, writes = Path(details[0]), event != "open" or details[2] & (os.O_WRONLY | os.O_RDWR)
        if (
            writes
            and path.name not in (".epitwin-lock", ".epitwin-owner")
            and (folder / ".epitwin-owner").exists()
        ):
            seen.append(event)
            if len(seen) == moment:
                orders.send([worker.pid for worker in multiprocessing.active_children()])
                fault, detail = orders.recv()
                _begin(fault, detail)
        if fault == "no room" and writes and event in ("open", "os.mkdir"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if fault == "in use" and event == "os.rename" and (held := folder / detail).exists():  # noqa: SIM102
            if held in (path, Path(details[1])):
                raise PermissionError(errno.EACCES, "The file is being used by another process")

    sys.addaudithook(watch)
    try:
        main(arguments)
    finally:
        if moment is None:
            orders.send(seen)


def _begin(fault, detail):
    if fault == "little room":  # the system itself then fails each write that goes past this size
        resource.setrlimit(resource.RLIMIT_FSIZE, (detail, detail))
    if fault == "no worker lasts":
        threading.Thread(target=_kill_workers, daemon=True).start()


def _kill_workers():
    while True:
        for worker in multiprocessing.active_children():
            with contextlib.suppress(ProcessLookupError):
                os.kill(worker.pid, signal.SIGKILL)
        time.sleep(0.01)
