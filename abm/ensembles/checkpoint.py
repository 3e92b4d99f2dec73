"""Saving finished batches as they come, so that the same call can carry on after an interruption.

The store holds `checkpoint.json` (the format, the work's fingerprint, the seed, the engine and the batch
size) and `JOB-FIRST.npz` for each batch: its `totals`, and the moments of each breakdown. Format 2 adds any
exposure to a batch, as `exposure-TRIGGERS`. Format 3 adds the `versions` that ran batches, digests of the
`agents`, and what it `keeps`. A batch then holds only that, which for a sweep is its `outcomes`.
A batch with places may also have `runs-by-place`. Without that, its result has no arrivals or peaks.
"""

import json
import zipfile
from typing import Any, NamedTuple

import numpy as np

from abm.ensembles.replicates import Keep, trimmed
from abm.release import VERSION
from abm.store import MANIFEST, RUNS, Store
from ode.errors import InputError, quoted, warn
from ode.results.result import Batch
from ode.scenario.scenario import Scenario

_FORMAT = 3
_EXPOSURE = "exposure-"
_PLACES = "runs-by-place"
_BEFORE_FORMAT_3 = {"versions": ["0.1.0"], "keeps": None, "agents": None}


class Work(NamedTuple):
    """What saved batches must match. `seed` is the one that was asked for, and `agents` are two digests.

    `former` is the fingerprint that release 0.1.0 took, which differs where a series comes from a file.
    """

    fingerprint: str
    former: str
    agents: tuple[str, str] | None
    keep: Keep
    seed: int | None


class Choices(NamedTuple):
    """What was chosen for the user, and so must be chosen again on resuming."""

    seed: int
    engine: str
    batch: int


class Checkpoint:
    """The finished batches in a store. Nothing is left there until the first one is done.

    Attributes:
        choices: The saved ones if the folder holds this same work, or else those given.
        versions: The releases that ran the saved batches.
    """

    def __init__(self, store: Store, work: Work, choices: Choices, discarded: bool) -> None:
        self._discarded = discarded  # whether its files are to be deleted once the work is done
        self._store, self._work, self._announced = store, work, False
        self.choices, self.versions = choices, list[str]()
        manifest, batch = store.path / MANIFEST, min(store.saved(RUNS), default=None)
        if batch and manifest.exists():
            self._resume()
            store.claim(MANIFEST)
        elif batch or (manifest.exists() and b'"fingerprint"' not in manifest.read_bytes()):
            raise InputError(f"{batch or manifest} belongs to no checkpoint. Move it, or use another folder.")

    def _resume(self) -> None:
        folder, work, afresh = self._store.path, self._work, self._store.afresh(RUNS)
        try:
            saved = _BEFORE_FORMAT_3 | json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
            if saved["format"] > _FORMAT:
                raise ValueError
            self.choices = Choices(int(saved["seed"]), str(saved["engine"]), max(int(saved["batch"]), 1))
            self.versions = [quoted(version)[1:-1] for version in saved["versions"]]
            late = saved["fingerprint"] == work.former != work.fingerprint and "0.1.0" in self.versions
            same = late or saved["fingerprint"] == work.fingerprint
            # Commands may make the same runs, and differ only in what they keep. A command deletes what it
            # has used, so it must not use another's. A call from Python deletes nothing, and may.
            if saved["keeps"]:
                kept = Keep[str(saved["keeps"]).upper()]
                same &= work.keep == kept or (work.keep < kept and not self._discarded)
            code, values = saved["agents"] or work.agents or ("", "")
        except (OSError, ValueError, KeyError, TypeError):
            raise self._store.damaged(RUNS) from None
        if not same or work.seed not in (None, self.choices.seed):
            raise InputError(
                f"{folder} holds unfinished work of another command, or on a different scenario, seed or "
                f"settings, such as the number of replicates. Repeat that command to resume it, with its "
                f"files as they were. {afresh}"
            )
        if late:
            self._work = work._replace(fingerprint=work.former)  # so that it is always known for what it is
            warn(
                "late-series",
                f"{folder} holds runs of release 0.1.0, which applied a series from a file late. They "
                f"are kept as they are, with the wrong dates. {afresh}",
            )
        if work.agents and work.agents[0] != code:
            raise InputError(
                f"{folder} holds runs of classes or reporters whose code has since changed. {afresh}"
            )
        if work.agents and work.agents[1] != values:
            warn(
                "changed-values",
                "a list, table or counter that the agent classes use is not as it was for the runs in "
                f"{folder}. If the runs themselves change it, all is well. If you edited it, the saved runs "
                f"are out of date. {afresh}",
            )

    def has(self, job: int, first: int) -> bool:
        """Say whether a batch is saved whole. One that is damaged, as by a power cut, is run again."""
        try:
            with zipfile.ZipFile(self._store.path / _name(job, first)) as archive:
                if not {"totals.npy", "outcomes.npy"} & set(archive.namelist()) or archive.testzip():
                    return False
        except Exception:  # a damaged archive fails in many ways
            return False
        self._store.claim(_name(job, first))
        return True

    def load(self, job: int, first: int, scenario: Scenario) -> Batch:
        """Return as much of a saved batch as is wanted. `scenario` names a sweep's variables."""
        with np.load(self._store.path / _name(job, first)) as saved:
            if "outcomes" in saved:
                return Batch(saved["outcomes"], {})
            arrays = dict(saved)
        kept = [name for name in arrays if name.startswith(_EXPOSURE)]
        exposure = {int(name.removeprefix(_EXPOSURE)): arrays.pop(name) for name in kept}
        totals, places = arrays.pop("totals"), arrays.pop(_PLACES, None)
        return trimmed(Batch(totals, arrays, exposure or None, places), scenario, self._work.keep)

    def save(self, job: int, first: int, batch: Batch) -> None:
        """Save a batch."""
        work = self._work
        if not self._announced:
            versions = list(dict.fromkeys([*self.versions, VERSION]))
            manifest = {"format": _FORMAT, "fingerprint": work.fingerprint, **self.choices._asdict()}
            manifest |= {"versions": versions, "keeps": work.keep.name.lower(), "agents": work.agents}
            with self._store.replacing(MANIFEST) as file:
                file.write(json.dumps(manifest).encode())
            self._announced = True
        arrays: dict[str, Any] = {"outcomes" if work.keep == Keep.OUTCOMES else "totals": batch.totals}
        arrays |= {} if batch.places is None else {_PLACES: batch.places}
        exposure = {f"{_EXPOSURE}{key}": values for key, values in (batch.exposure or {}).items()}
        with self._store.replacing(_name(job, first), durable=False) as file:
            np.savez(file, allow_pickle=False, **(arrays | batch.parts | exposure))


def _name(job: int, first: int) -> str:
    return f"{job}-{first}.npz"
