"""Putting a set of new files in place of the old ones, all or none.

A folder may hold its user's own files, or be their working folder, so it cannot be swapped whole. The old
files are renamed out and then the new ones in, so that the two never stand side by side. A failure undoes
that. Signals wait until the renames are done. If a forced kill or a power cut comes between two of them,
their list is on the disk, and the folder's next owner finishes them.
"""

import itertools
import json
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ode.errors import InputError
from ode.machine.writing import flush_to_disk, move, remove_partial_files, write_whole, writing

_IN_USE = "If another program has it open, close it there."


def kept_path(path: Path) -> Path:
    """Return a free name for a user's file that is in the way, such as `summary-kept-1.csv`."""
    others = (path.with_stem(f"{path.stem}-kept-{number}") for number in itertools.count(1))
    return next(other for other in others if not os.path.lexists(other))


class PendingFiles:
    """A hidden folder of files that are to replace others. Its maker must own the outer folder.

    Attributes:
        new: Where to write them.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._hidden = folder, folder / ".epitwin-output"
        self.new, self._old = self._hidden / "new", self._hidden / "old"
        self._journal = self._hidden / "moves.json"
        if self._journal.exists():
            self._carry_out()
        self.close()  # on what a killed command left

    def open(self) -> None:
        """Make the hidden folder. Unlike `mkdtemp`'s, its files get the outer folder's permissions."""
        for part in (self.new, self._old):
            with writing(self._folder):
                part.mkdir(parents=True)

    def publish(self, incoming: Sequence[str], outgoing: Sequence[str], renamed: Mapping[str, str]) -> None:
        """Take away the `outgoing` files, rename others, and bring in the new ones, each in its order."""
        for name in (*outgoing, *renamed):  # this finds one that is in use, before anything has moved
            with writing(self._folder / name, _IN_USE):
                move(self._folder / name, self._folder / name)
        for name in incoming:
            with writing(self._folder / name):
                flush_to_disk(self.new / name)
        with _undisturbed():
            with writing(self._folder):
                write_whole(self._journal, json.dumps([list(outgoing), dict(renamed), list(incoming)]))
            self._carry_out()

    def close(self) -> None:
        """Delete the hidden folder, unless it holds files that could not be put back."""
        if not self._journal.exists():
            for part in (self.new, self._old):
                shutil.rmtree(part, ignore_errors=True)
            remove_partial_files(self._hidden)
            with suppress(OSError):
                self._hidden.rmdir()

    def _renames(self) -> list[tuple[Path, Path]]:
        try:
            outgoing, renamed, incoming = json.loads(self._journal.read_text(encoding="utf-8"))
            names = (*outgoing, *renamed, *renamed.values(), *incoming)
            if any(Path(name).name != name or name in ("", "..") for name in names):
                raise ValueError
        except (ValueError, TypeError, AttributeError):
            raise InputError(
                f"{self._hidden} is damaged. Take what you need from it, and delete it."
            ) from None
        return [
            *((self._folder / name, self._old / name) for name in outgoing),
            *((self._folder / name, self._folder / other) for name, other in renamed.items()),
            *((self.new / name, self._folder / name) for name in incoming),
        ]

    def _carry_out(self) -> None:
        """Make the renames that are still to be made, or else undo them all."""
        renames = self._renames()
        try:
            for source, target in renames:
                if os.path.lexists(source) and not os.path.lexists(target):
                    with writing(self._folder / source.name, _IN_USE):
                        move(source, target)
        except BaseException:
            with suppress(OSError):
                for source, target in reversed(renames):
                    if os.path.lexists(target) and not os.path.lexists(source):
                        move(target, source)
                self._journal.unlink()
            raise
        self._journal.unlink()


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off Ctrl-C, a plain `kill` and a closed terminal until the end of the block."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    able = threading.current_thread() is threading.main_thread()
    arrived: list[int] = []
    handlers = {
        number: signal.signal(number, lambda sent, _: arrived.append(sent))
        for number in numbers
        if able and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in arrived:
            signal.raise_signal(number)
