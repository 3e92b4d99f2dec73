"""Sharing work among the workers of a Dask scheduler."""

import ssl
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, wait
from contextlib import closing, suppress
from typing import Any, TypeVar

from ode.errors import InputError, MachineError, optional_module, quoted
from ode.machine.parallel import read_ahead

T = TypeVar("T")
SILENCE_SECONDS = 30
_CONNECT_SECONDS = 4
_POLL_SECONDS = 2
_TASKS_AHEAD = 8  # for each thread in the cluster
_TLS = (
    "Check that the scheduler uses TLS, and the files that Dask's settings name under distributed.comm.tls."
)


class UnreachableError(InputError):
    """No scheduler answers at an address, which may be wrong."""


def cluster_map(tasks: Iterable[Callable[[], T]], address: str) -> Generator[T, None, None]:
    """Yield the results in order. The scheduler runs a lost worker's tasks again elsewhere."""
    with closing(_Cluster(address)) as cluster:
        ahead = _TASKS_AHEAD * max(cluster.threads(), 4)
        for future in read_ahead(map(cluster.submit, tasks), ahead):
            yield cluster.result(future)


class _Cluster:
    """A Dask client that never waits for ever."""

    def __init__(self, address: str) -> None:
        self._distributed = optional_module("distributed", "cluster")
        self._name = f"the Dask scheduler at {quoted(address)}"
        # A client that failed to start would try to close when it is collected, and print a traceback.
        kind = type("Client", (self._distributed.Client,), {"__del__": lambda _: None})
        try:
            self._client = kind(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise _refusal(error, self._name, str(address)) from error

    def threads(self) -> int:
        """Wait for a worker, and return the threads of all."""

        def count() -> int:
            self._client.wait_for_workers(1)
            return sum(self._client.nthreads().values())

        return self._watching(count)

    def submit(self, task: Callable[[], Any]) -> Any:
        try:
            return self._client.submit(task, pure=False)
        except Exception as error:  # Dask raises a bare Exception once the scheduler has gone
            raise MachineError(f"{self._name} went away ({error}).") from None

    def result(self, future: Any) -> Any:
        try:
            return self._watching(future.result)
        except self._distributed.KilledWorker:
            raise MachineError(
                f"the same work has killed several workers of {self._name}. If they ran out of memory, give "
                "each more."
            ) from None
        except (CancelledError, self._distributed.comm.CommClosedError):
            raise MachineError(f"{self._name} went away.") from None

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may have gone
            self._client.close(timeout=_POLL_SECONDS)

    def _watching(self, call: Callable[[], T]) -> T:
        """Make a call that blocks, and give it up if no worker's heart beats for a while."""
        ended: Future[T] = Future()

        def make_call() -> None:
            try:
                ended.set_result(call())
            except BaseException as error:
                ended.set_exception(error)

        threading.Thread(target=make_call, daemon=True).start()  # an executor's thread would delay the exit
        silence, before = 0, None  # counted in polls, as the clock also runs while a laptop sleeps
        while silence < SILENCE_SECONDS:
            if wait([ended], _POLL_SECONDS).done:
                return ended.result()
            beats = self._heartbeats()
            silence += _POLL_SECONDS * (2 if beats is None else 1)
            if beats and beats != before:
                silence, before = 0, beats
        if beats is None:
            raise MachineError(f"{self._name} has not answered for {SILENCE_SECONDS} seconds.")
        raise MachineError(
            f"{self._name} has no workers: none has been heard from for {SILENCE_SECONDS} seconds. Start "
            "some with `dask worker ADDRESS`."
        )

    def _heartbeats(self) -> list[float] | None:
        """Return when the scheduler last heard from each worker; `None` if it does not answer."""
        try:
            about = self._client.sync(self._client.scheduler.identity, callback_timeout=_POLL_SECONDS)
        except Exception:  # it may be slow, restarting or gone
            return None
        return [worker["last_seen"] for worker in about["workers"].values()]


def _refusal(error: BaseException, name: str, address: str) -> InputError:
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    refused = any(isinstance(cause, ConnectionRefusedError) or "Refused" in str(cause) for cause in causes)
    if not refused and (address.startswith(("tls:", "wss:")) or isinstance(causes[-1], ssl.SSLError)):
        return InputError(f"cannot reach {name}, as TLS failed ({str(causes[-1]) or 'no handshake'}). {_TLS}")
    if any(isinstance(cause, ConnectionResetError) or "closed" in str(cause) for cause in causes):
        return InputError(
            f"cannot reach {name}: it hung up. If it uses TLS, give its address as tls://HOST:8786."
        )
    return (UnreachableError if isinstance(error, OSError) else InputError)(
        f"cannot reach {name} ({str(causes[-1]) or 'no answer'}). Check that `dask scheduler` is running, "
        "and that the address looks like tcp://HOST:8786."
    )
