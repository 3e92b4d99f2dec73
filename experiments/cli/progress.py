"""A command at work: its progress, its output folder, and what became of its work if it stops."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ode.errors import InputError, MachineError

if TYPE_CHECKING:
    from experiments.report.folder import Folder

_SECONDS_A_LINE = 10.0  # where there is no terminal, and lines pile up


@contextmanager
def listening(name: str, hear: Callable[[logging.LogRecord], None]) -> Iterator[None]:
    """Pass on what a logger is told."""
    logger, listener = logging.getLogger(name), logging.Handler()
    listener.emit = hear  # type: ignore[method-assign, assignment]
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(listener)
    try:
        yield
    finally:
        logger.removeHandler(listener)
        logger.setLevel(level)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Show the runs that are done, and the day of a long one. Without a terminal, a line at a time."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if not (console := Console(stderr=True)).is_terminal:
        shown = last_finish = time.monotonic()
        runs = ""

        def say(words: str) -> None:
            nonlocal shown
            if time.monotonic() - shown >= _SECONDS_A_LINE:
                typer.echo(words, err=True)
                shown = time.monotonic()

        def done(finished: int, total: int) -> None:
            nonlocal last_finish, runs
            last_finish, runs = time.monotonic(), f" Finished: {finished:,} of {total:,}." * (total > 1)
            if 0 < finished < total:
                say(f"Finished {finished:,} of {total:,} runs so far...")

        def write(record: logging.LogRecord) -> None:
            if time.monotonic() - last_finish >= _SECONDS_A_LINE:  # the day of a brief run says little
                say(f"Running, {record.getMessage()}.{runs}")

        with listening("epitwin.progress", write):
            yield done
        return
    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True
    ) as bar:
        task = bar.add_task("Running", total=None)
        with listening(
            "epitwin.progress", lambda x: bar.update(task, description=f"Running, {x.getMessage()}")
        ):
            yield lambda done, total: bar.update(task, completed=done, total=total, description="Running")


def output(out: Path | None, command: str, name: str) -> Folder:
    """Return the output folder, to be entered."""
    from experiments.report.folder import Folder

    return Folder(out or Path("results") / f"{command}-{Path(name).stem}", command)


@contextmanager
def resumable(out: Path | None, command: str, name: str) -> Iterator[Folder]:
    """Give the output folder of a command that can be resumed. If it stops, say what became of its work."""
    from abm.ensembles.cluster import UnreachableError
    from abm.store import CHAINS, RUNS

    folder, fresh = output(out, command, name), False
    store, kind = folder.checkpoint, CHAINS if command == "fit" else RUNS
    folder.details["resumable"] = True
    try:
        with folder:
            if not (fresh := not store.saved(kind)):
                typer.echo(f"Found unfinished work in {store}.")
            yield folder
    except (KeyboardInterrupt, Exception) as error:
        bad_input = isinstance(error, InputError) or hasattr(error, "users_line")
        if not (bad_input or isinstance(error, KeyboardInterrupt | OSError | MemoryError)):
            raise
        saved = store.saved(kind)
        kept = f"Finished work is saved in {store}, and the same command resumes it."
        if isinstance(error, KeyboardInterrupt):
            typer.echo(f"Stopped. {kept}" if saved else "Stopped.", err=True)
        elif not bad_input:
            error.add_note(kept if saved else "No run was saved, so the same command starts afresh.")
        elif saved and isinstance(error, UnreachableError):  # it is still down
            raise MachineError(f"{error} {kept}") from None
        elif saved and fresh:
            error.add_note(f"{kept} {store.afresh(kind)}")
        raise
