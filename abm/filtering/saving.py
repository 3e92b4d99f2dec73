"""Keeping chains between rounds, so that the same call can carry on after an interruption.

The folder holds `chains.npz`: its `format`, the work's `fingerprint`, and the fields of `Chains`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from abm.filtering.chains import Chains
from ode.errors import InputError
from ode.machine.locking import owning
from ode.machine.writing import remove_partial_files, whole_file, writing

_FORMAT = 1
_REMEDY = "Delete that folder to start afresh, or use another."


class Saved:
    """A file of chains, or with no path nothing at all."""

    def __init__(self, path: Path | None, fingerprint: str) -> None:
        self._path, self._fingerprint = path, fingerprint

    def load(self) -> Chains | None:
        """Return the chains so far, if there are any."""
        if self._path is None or not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file, np.load(file) as saved:
                known, fingerprint = saved["format"] <= _FORMAT, str(saved["fingerprint"])
                chains = Chains(
                    saved["points"], saved["latest"], int(saved["particles"]), float(saved["variance"])
                )
        except Exception:  # a damaged archive fails in many ways
            known = False
        if not known:
            raise InputError(f"{self._path.parent} is damaged, or is from a later epitwin. {_REMEDY}")
        if fingerprint != self._fingerprint:
            raise InputError(
                f"{self._path.parent} holds chains for a different scenario, reports, seed or settings. "
                f"Repeat the earlier command to resume them. {_REMEDY}"
            )
        return chains

    def save(self, chains: Chains) -> None:
        """Replace the file, whole."""
        if self._path is not None:
            arrays: dict[str, Any] = {"format": _FORMAT, "fingerprint": self._fingerprint, **chains._asdict()}
            with writing(self._path), whole_file(self._path) as file:
                np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def opened(folder: str | PathLike[str] | None, fingerprint: str) -> Iterator[Saved]:
    """Give a folder's chains, which nobody else can use meanwhile."""
    if folder is None:
        yield Saved(None, fingerprint)
        return
    with owning(Path(folder)):
        remove_partial_files(Path(folder))
        yield Saved(Path(folder) / "chains.npz", fingerprint)
