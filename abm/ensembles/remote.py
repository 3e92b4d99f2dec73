"""Running batches here, on other cores or on a cluster, and only ever with the same code as here."""

import operator
import pickle
import platform
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from importlib import metadata

import cloudpickle

from abm.ensembles.cluster import cluster_map
from abm.ensembles.replicates import Job, Reply
from abm.release import BUILD
from ode.errors import MachineError
from ode.machine.parallel import ordered_map


def run_jobs(
    work: Iterable[tuple[Job, range]], workers: int, scheduler: str | None, kinds: list[type]
) -> Generator[Reply, None, None]:
    """Yield each job's batch and notes, in order. `kinds` are the user's classes."""
    if scheduler is None and workers <= 1:
        yield from (job.run_quietly(replicates) for job, replicates in work)
        return
    agents = None
    if kinds:
        from abm.agents.digest import imports_digest

        agents = imports_digest(kinds)
    tasks = (_task(job, replicates, kinds, agents) for job, replicates in work)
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


def _task(job: Job, replicates: range, kinds: list[type], agents: str | None) -> Callable[[], Reply | str]:
    """Return a call that gives the batch, or else says how the worker's code differs.

    It is a closure that holds the job as bytes, so a worker can unpickle it whatever is installed there.
    """
    packed, wanted = cloudpickle.dumps((job, kinds)), BUILD

    def run_replicates() -> Reply | str:
        try:
            from abm.release import BUILD as found
        except ImportError as error:
            installed = [each.version for each in metadata.distributions(name="epitwin")]
            found = f"{installed[0]} ({error})" if installed else ""
        if found != wanted:
            theirs = f"epitwin {found}" if found else "no epitwin"
            return f"{platform.node()} has {theirs}, but this is epitwin {wanted}"
        try:
            arrived, classes = pickle.loads(packed)
        except (ImportError, AttributeError) as error:
            return f"{platform.node()} cannot import the agent classes ({error})"
        if agents is not None:
            from abm.agents.digest import imports_digest

            if imports_digest(classes) != agents:
                return f"on {platform.node()}, the agent classes or their constants are not as they are here"
        reply: Reply = arrived.run_quietly(replicates)
        return reply

    run_replicates.__annotations__ = {}  # or they would have to be imported there
    return run_replicates
