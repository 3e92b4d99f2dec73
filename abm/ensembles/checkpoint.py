"""Saving finished batches as they come, so that the same call can carry on after an interruption.

The folder holds `checkpoint.json` (the format, the work's fingerprint, the seed, the engine and the batch
size) and `JOB-FIRST.npz` for each batch: its `totals`, and the moments of each breakdown. Format 2 adds any
exposure to a batch, as `exposure-TRIGGERS`. Format 3 adds the `versions` that ran batches, digests of the
`agents`, and what it `keeps`. A batch then holds only that, which for a sweep is its `outcomes`.
"""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm.ensembles.keeping import Keep, trimmed
from abm.release import VERSION
from ode.errors import InputError, quoted, warn
from ode.machine.locking import owning
from ode.machine.writing import remove_partial_files, whole_file, write_whole, writing
from ode.results.result import Batch
from ode.scenario.scenario import Scenario

_FORMAT = 3
_EXPOSURE = "exposure-"
_MANIFEST = "checkpoint.json"
_BATCHES = "[0-9]*-[0-9]*.npz"
_BEFORE_FORMAT_3 = {"versions": ["0.1.0"], "keeps": "exposure", "agents": None}
_REMEDY = "Delete that folder to start afresh, or use another."


class Work(NamedTuple):
    """What saved batches must match. `seed` is the one that was asked for, and `agents` are two digests.

    `former` is the fingerprint that release 0.1.0 took, which differs where a series comes from a file.
    """

    fingerprint: str
    agents: tuple[str, str] | None
    keep: Keep
    seed: int | None
    former: str


class Choices(NamedTuple):
    """What was chosen for the user, and so must be chosen again on resuming."""

    seed: int
    engine: str
    batch: int


class Checkpoint:
    """A folder of finished batches. Nothing is left there until the first one is done.

    Attributes:
        choices: The saved ones if the folder holds this same work, or else those given.
        versions: The releases that ran the saved batches.
    """

    def __init__(self, folder: Path, work: Work, choices: Choices) -> None:
        self._folder, self._work, self._announced = folder, work, False
        self.choices, self.versions = choices, list[str]()
        remove_partial_files(folder)
        manifest, batch = folder / _MANIFEST, next(folder.glob(_BATCHES), None)
        if batch and manifest.exists():
            self._resume()
        elif batch or (manifest.exists() and b'"fingerprint"' not in manifest.read_bytes()):
            raise InputError(f"{batch or manifest} belongs to no checkpoint. Use an empty folder.")

    def _resume(self) -> None:
        folder, work = self._folder, self._work
        try:
            saved = _BEFORE_FORMAT_3 | json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
            if saved["format"] > _FORMAT:
                raise ValueError
            self.choices = Choices(int(saved["seed"]), str(saved["engine"]), max(int(saved["batch"]), 1))
            self.versions = [quoted(version)[1:-1] for version in saved["versions"]]
            late = saved["fingerprint"] == work.former != work.fingerprint and "0.1.0" in self.versions
            same = (late or saved["fingerprint"] == work.fingerprint) and work.keep <= Keep[
                str(saved["keeps"]).upper()
            ]
            code, values = saved["agents"] or work.agents or ("", "")
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{folder} is damaged, or is from a later epitwin. {_REMEDY}") from None
        if not same or work.seed not in (None, self.choices.seed):
            raise InputError(
                f"{folder} holds unfinished work on a different scenario, seed or settings, such as the "
                f"number of replicates. Repeat the earlier command to resume it. {_REMEDY}"
            )
        if late:
            self._work = work._replace(fingerprint=work.former)  # so that it is always known for what it is
            warn(
                f"{folder} holds runs of release 0.1.0, which applied a series from a file late. They "
                "are kept as "
                "they are. Delete that folder to run them all with the right dates."
            )
        if work.agents and work.agents[0] != code:
            raise InputError(
                f"{folder} holds runs of classes or reporters whose code has since changed. {_REMEDY}"
            )
        if work.agents and work.agents[1] != values:
            warn(
                "a list, table or counter that the agent classes use is not as it was for the runs in "
                f"{folder}. If the runs themselves change it, all is well. If you edited it, delete that "
                "folder."
            )

    def has(self, job: int, first: int) -> bool:
        """Say whether a batch is saved whole. One that is damaged, as by a power cut, is run again."""
        try:
            with zipfile.ZipFile(self._path(job, first)) as archive:
                return (
                    bool({"totals.npy", "outcomes.npy"} & set(archive.namelist())) and not archive.testzip()
                )
        except Exception:  # a damaged archive fails in many ways
            return False

    def load(self, job: int, first: int, scenario: Scenario) -> Batch:
        """Return as much of a saved batch as is wanted. `scenario` names a sweep's variables."""
        with np.load(self._path(job, first)) as saved:
            if "outcomes" in saved:
                return Batch(saved["outcomes"], {})
            arrays = dict(saved) if self._work.keep > Keep.TOTALS else {"totals": saved["totals"]}
        kept = [name for name in arrays if name.startswith(_EXPOSURE)]
        exposure = {int(name.removeprefix(_EXPOSURE)): arrays.pop(name) for name in kept}
        return trimmed(Batch(arrays.pop("totals"), arrays, exposure or None), scenario, self._work.keep)

    def save(self, job: int, first: int, batch: Batch) -> None:
        """Save a batch. A file gets its name only once it is complete."""
        work, path = self._work, self._path(job, first)
        if not self._announced:
            versions = list(dict.fromkeys([*self.versions, VERSION]))
            manifest = {"format": _FORMAT, "fingerprint": work.fingerprint, **self.choices._asdict()}
            manifest |= {"versions": versions, "keeps": work.keep.name.lower(), "agents": work.agents}
            with writing(self._folder / _MANIFEST):
                write_whole(self._folder / _MANIFEST, json.dumps(manifest))
            self._announced = True
        arrays: dict[str, Any] = {"outcomes" if work.keep == Keep.OUTCOMES else "totals": batch.totals}
        arrays |= batch.parts | {
            f"{_EXPOSURE}{key}": values for key, values in (batch.exposure or {}).items()
        }
        with writing(path), whole_file(path, durable=False) as file:
            np.savez(file, allow_pickle=False, **arrays)

    def _path(self, job: int, first: int) -> Path:
        return self._folder / f"{job}-{first}.npz"


@contextmanager
def opened(folder: Path, work: Work, choices: Choices) -> Iterator[Checkpoint]:
    """Give a checkpoint that nobody else can use meanwhile."""
    with owning(folder):
        yield Checkpoint(folder, work, choices)


def has_work(folder: Path) -> bool:
    """Say whether a folder holds any finished work: batches, or a fit's chains."""
    return any(folder.glob("[!.]*.npz"))
