"""Running batches here, on other cores or on a cluster, and only ever on this same epitwin."""

import operator
import pickle
import platform
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from importlib import metadata

import cloudpickle

from abm.ensembles.cluster import cluster_map
from abm.ensembles.replicates import Job
from abm.release import BUILD
from ode.errors import MachineError
from ode.machine.parallel import ordered_map
from ode.results.result import Batch


def run_jobs(
    work: Iterable[tuple[Job, range]], workers: int, scheduler: str | None
) -> Generator[Batch, None, None]:
    """Yield the batch of each job's replicates, in order."""
    if scheduler is None and workers <= 1:
        yield from (job.run(replicates) for job, replicates in work)
        return
    tasks = (_task(job, replicates) for job, replicates in work)
    replies = (
        ordered_map(operator.call, zip(tasks), workers)
        if scheduler is None
        else cluster_map(tasks, scheduler)
    )
    with closing(replies):
        for reply in replies:
            if isinstance(reply, str):
                remedy = (
                    "Install the same on every worker, and restart them" if scheduler else "Restart Python"
                )
                raise MachineError(f"a worker was refused: {reply}, but this is epitwin {BUILD}. {remedy}.")
            yield reply


def _task(job: Job, replicates: range) -> Callable[[], Batch | str]:
    """Return a call that gives the batch, or else says what the worker has in place of this epitwin.

    It is a closure, and the job is packed, so that it opens whatever is installed where it arrives.
    """
    packed, wanted = cloudpickle.dumps(job), BUILD

    def run_replicates() -> Batch | str:
        try:
            from abm.release import BUILD as found
        except ImportError as error:
            installed = [each.version for each in metadata.distributions(name="epitwin")]
            found = f"{installed[0]} ({error})" if installed else ""
        if found != wanted:
            return f"{platform.node()} has {f'epitwin {found}' if found else 'no epitwin'}"
        batch: Batch = pickle.loads(packed).run(replicates)
        return batch

    run_replicates.__annotations__ = {}  # or they would have to be imported there
    return run_replicates
