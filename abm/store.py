"""The folder in which runs and chains wait, so that the same call can carry on after an interruption.

Only this file locks, writes and deletes there. What the files hold is up to `ensembles/checkpoint.py` for
runs, and `filtering/chains.py` for chains. The two have different names, so a folder can hold one of each,
and its user's own files too.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ode.errors import InputError
from ode.machine.locking import owning
from ode.machine.writing import remove_partial_files, whole_file, writing


class Kind(NamedTuple):
    """A kind of work: a pattern for the names of its files, and those files in words."""

    pattern: str
    words: str


MANIFEST, CHAINS_FILE = "checkpoint.json", "chains.npz"
RUNS = Kind(r"(0|[1-9]\d*)-(0|[1-9]\d*)\.npz", f"{MANIFEST} and the numbered .npz files")
CHAINS = Kind(re.escape(CHAINS_FILE), CHAINS_FILE)


class Store(os.PathLike[str]):
    """A checkpoint's folder, and which of its files belong to the work in hand.

    It stands for its path, so a command can give one as `checkpoint`, and later `discard` what was used.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder)
        self._claimed: set[str] = set()

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__

    def saved(self, kind: Kind) -> list[Path]:
        """Return the files of finished work of one kind, whoever made them."""
        return [path for path in self.path.glob("*.npz") if re.fullmatch(kind.pattern, path.name)]

    def afresh(self, kind: Kind) -> str:
        """Say how to give up one kind of work, and lose nothing else."""
        others = {*self.path.glob("[!.]*")} - {*self.saved(kind), self.path / MANIFEST}
        return f"To start afresh, delete {f'{kind.words} in ' if others else ''}that folder, or use another."

    def damaged(self, kind: Kind) -> InputError:
        """Return the error for saved work that cannot be read."""
        return InputError(f"{self} is damaged, or is from a later epitwin. {self.afresh(kind)}")

    def claim(self, name: str) -> None:
        """Note that a file belongs to the work in hand."""
        self._claimed.add(name)

    @contextmanager
    def replacing(self, name: str, durable: bool = True) -> Iterator[BinaryIO]:
        """Open a file of the work in hand, which gets its name only once it is complete."""
        with writing(self.path / name), whole_file(self.path / name, durable) as file:
            yield file
        self.claim(name)

    def discard(self) -> None:
        """Delete the files of the work in hand, and the folder if that empties it.

        The manifest goes last, so that what a kill leaves can still be resumed.
        """
        if self._claimed:
            with suppress(OSError, InputError):  # the folder is in use, or holds more
                with owning(self.path):
                    for name in sorted(self._claimed, key=lambda name: name == MANIFEST):
                        (self.path / name).unlink(missing_ok=True)
                self.path.rmdir()


@contextmanager
def opened(folder: str | os.PathLike[str]) -> Iterator[Store]:
    """Give a folder's store, which nobody else can use meanwhile."""
    store = folder if isinstance(folder, Store) else Store(folder)
    with owning(store.path):
        remove_partial_files(store.path)
        yield store
