"""Sharing work among this machine's cores."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import joblib

from ode.errors import InputError, whole_number

MAX_WORKERS = 1024
T = TypeVar("T")


def worker_count(workers: int | None, worthwhile: bool) -> int:
    """Return the workers asked for. By default that is every core, unless the work is too brief."""
    if workers is None:
        return int(joblib.cpu_count()) if worthwhile else 1
    return whole_number("workers", workers, 1, MAX_WORKERS)


def ordered_map(
    function: Callable[..., T], arguments: Iterable[tuple[Any, ...]], workers: int
) -> Iterator[T]:
    """Yield the results in order. Classes defined in a script or a notebook reach the workers too."""
    if workers == 1:
        yield from (function(*item) for item in arguments)
        return
    # joblib replaces a worker that has grown large, between tasks. Nothing is lost, so that is no news.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    pool = joblib.Parallel(workers, return_as="generator", initializer=_serve, initargs=(os.getpid(),))
    results = pool(joblib.delayed(function)(*item) for item in arguments)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close `results` before the line below)
            yield result
    except BrokenExecutor as error:
        raise InputError(
            f"a worker process failed ({str(error).splitlines()[0]}) If memory ran out, use fewer --workers."
        ) from error
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib remarks on the tasks that an interruption cancels
            results.close()


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
