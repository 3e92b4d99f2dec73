"""Sharing work among the workers of a Dask scheduler."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from ode.errors import InputError, optional_module, quoted

T = TypeVar("T")
_CONNECT_SECONDS = 4
_WORKER_WAIT_SECONDS = 30
_TASKS_AHEAD = 8  # for each thread in the cluster


def cluster_map(
    function: Callable[..., T], arguments: Iterable[tuple[Any, ...]], address: str
) -> Iterator[T]:
    """Yield the results in order. The scheduler runs a lost worker's tasks again elsewhere."""
    distributed = optional_module("distributed", "cluster")
    scheduler = f"the Dask scheduler at {quoted(address)}"
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"cannot reach {scheduler}. Check that `dask scheduler` is running, and that the address "
            "looks like tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(f"{scheduler} has no workers. Start some with `dask worker ADDRESS`.") from None
        waiting: deque[Any] = deque()
        ahead = _TASKS_AHEAD * max(sum(client.nthreads().values()), 4)
        try:
            for item in arguments:
                # As one object, so that Dask does not look inside the arguments for graphs of its own.
                waiting.append(client.submit(_Call(function, item), pure=False))
                if len(waiting) >= ahead:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise ConnectionError(f"{scheduler} or its workers went away ({error}).") from None


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self) -> Any:
        return self._function(*self._arguments)
