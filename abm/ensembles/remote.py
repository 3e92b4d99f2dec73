"""Running batches here, on other cores or on a cluster, and only ever with the same code as here."""

import operator
import pickle
import platform
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from importlib import metadata
from typing import Any

import cloudpickle

from abm.ensembles.cluster import cluster_map
from abm.ensembles.replicates import Job
from abm.release import BUILD
from ode.errors import MachineError
from ode.machine.parallel import ordered_map
from ode.results.result import Batch


def run_jobs(
    work: Iterable[tuple[Job, range]], workers: int, scheduler: str | None, kinds: Iterable[Any] | None
) -> Generator[Batch, None, None]:
    """Yield the batch of each job's replicates, in order. `kinds` are the jobs' agent classes."""
    if scheduler is None and workers <= 1:
        yield from (job.run(replicates) for job, replicates in work)
        return
    agents = None
    if kinds:
        from abm.agents.digest import imports_digest

        agents = imports_digest(kinds)
    tasks = (_task(job, replicates, agents) for job, replicates in work)
    if scheduler is None:
        replies = ordered_map(operator.call, zip(tasks), workers, imports=agents)
        remedy = "Workers import code from its files. If you edited those, restart Python; or use one worker."
    else:
        replies = cluster_map(tasks, scheduler)
        remedy = "Install the same on every worker, and restart them."
    with closing(replies):
        for reply in replies:
            if isinstance(reply, str):
                raise MachineError(f"a worker was refused: {reply}. {remedy}")
            yield reply


def _task(job: Job, replicates: range, agents: str | None) -> Callable[[], Batch | str]:
    """Return a call that gives the batch, or else says how the worker's code differs.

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
            theirs = f"epitwin {found}" if found else "no epitwin"
            return f"{platform.node()} has {theirs}, but this is epitwin {wanted}"
        try:
            arrived = pickle.loads(packed)
        except (ImportError, AttributeError) as error:
            return f"{platform.node()} cannot import the agent classes ({error})"
        if agents is not None:
            from abm.agents.digest import imports_digest

            if imports_digest(arrived.agents) != agents:
                return f"on {platform.node()}, the agent classes or their constants are not as they are here"
        batch: Batch = arrived.run(replicates)
        return batch

    run_replicates.__annotations__ = {}  # or they would have to be imported there
    return run_replicates
