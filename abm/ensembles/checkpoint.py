"""Saving finished batches as they come, so that the same call can carry on after an interruption.

The folder holds `checkpoint.json` (the format, the work's fingerprint, the seed, the engine and the batch
size) and `JOB-FIRST.npz` for each batch: its `totals`, the moments of each breakdown and, from format 2, any
exposure as `exposure-TRIGGERS`.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ode.errors import InputError
from ode.results.result import Batch

_FORMAT = 2
_EXPOSURE = "exposure-"
_MANIFEST = "checkpoint.json"


class Checkpoint:
    """A folder of finished batches. Nothing is written until the first one is done."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)
        self._manifest: dict[str, Any] = {}
        self._fresh = True

    def resume(self, fingerprint: str, seed: int | None, fresh: dict[str, Any]) -> dict[str, Any]:
        """Return the saved choices if the folder holds this same work, or else the `fresh` ones."""
        self._manifest = {"format": _FORMAT, "fingerprint": fingerprint, **fresh}
        if (self._folder / _MANIFEST).exists():
            try:
                saved = json.loads((self._folder / _MANIFEST).read_text(encoding="utf-8"))
                readable = saved["format"] <= _FORMAT and saved.keys() >= self._manifest.keys()
            except (OSError, ValueError, KeyError, TypeError):
                readable = False
            remedy = "Delete that folder to start afresh, or use another."
            if not readable:
                raise InputError(f"{self._folder} is damaged, or is from a later epitwin. {remedy}")
            if saved["fingerprint"] != fingerprint or seed not in (None, saved["seed"]):
                raise InputError(
                    f"{self._folder} holds unfinished work on a different scenario, seed or settings. "
                    f"Repeat the earlier command to resume it. {remedy}"
                )
            self._manifest = saved
            self._fresh = False
        return self._manifest

    def has(self, job: int, first: int) -> bool:
        """Say whether a batch is saved whole."""
        return not self._fresh and zipfile.is_zipfile(self._path(job, first))

    def load(self, job: int, first: int) -> Batch:
        """Return a saved batch."""
        try:
            with np.load(self._path(job, first)) as saved:
                arrays = dict(saved)
            kept = [name for name in arrays if name.startswith(_EXPOSURE)]
            exposure = {int(name.removeprefix(_EXPOSURE)): arrays.pop(name) for name in kept}
            return Batch(arrays.pop("totals"), arrays, exposure or None)
        except (OSError, ValueError, KeyError, zipfile.BadZipFile):
            raise InputError(
                f"{self._path(job, first)} is damaged. Delete it, and it will be run again."
            ) from None

    def save(self, job: int, first: int, batch: Batch) -> None:
        """Save a batch. A file gets its name only once it is complete."""
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._folder / "partial"
        if not (self._folder / _MANIFEST).exists():
            for leftover in self._folder.glob("[0-9]*-[0-9]*.npz"):
                raise InputError(f"{leftover} belongs to no checkpoint. Use an empty folder.")
            partial.write_text(json.dumps(self._manifest), encoding="utf-8")
            partial.replace(self._folder / _MANIFEST)
        exposure = {f"{_EXPOSURE}{key}": values for key, values in (batch.exposure or {}).items()}
        with partial.open("wb") as file:
            np.savez(file, allow_pickle=False, totals=batch.totals, **batch.parts, **exposure)
        partial.replace(self._path(job, first))

    def _path(self, job: int, first: int) -> Path:
        return self._folder / f"{job}-{first}.npz"
