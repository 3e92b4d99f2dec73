"""The output folder of a command that can be resumed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from experiments.cli import options as o

if TYPE_CHECKING:
    from experiments.report.folder import Folder


@contextmanager
def resumable(out: Path | None, command: str, name: str) -> Iterator[Folder]:
    """Give the output folder of a command that can be resumed. If it stops, say what became of its work."""
    from abm.ensembles.cluster import UnreachableError
    from abm.store import CHAINS, RUNS
    from ode.errors import InputError, MachineError

    folder, fresh = o.output(out, command, name), False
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
