"""An output folder that changes only when a command has succeeded."""

import contextlib
import json
import os
import platform
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import pandas as pd

import ode
from abm.release import installed_version
from abm.store import Store
from experiments.report.invocation import invocation_of
from experiments.report.pending import PendingFiles, kept_path
from ode.errors import warn
from ode.files.sheet import inert
from ode.machine.locking import owning
from ode.machine.writing import writing
from ode.results.reading import RECORD, RECORD_FORMAT, digest_of

_LIBRARIES = ("epitwin", "mesa", "numba", "numpy", "scipy", "pandas")


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """Return a table as CSV in which text stays text."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = table[name].map({value: inert(value) for value in table[name].dropna().unique()})
    return str(safe.rename(columns=inert).to_csv(index=False, header=header, lineterminator="\n"))


class Folder:
    """Collects files in a hidden folder, and puts them in place at the end of a `with` block.

    Nobody else can use the folder meanwhile.

    Attributes:
        details: What `run.json` says beside the versions and the files: the seed, the engine and so on.
        checkpoint: Where unfinished work waits. A command that succeeds deletes its own from there.
        invocation: The command that is writing, or `None` if Python is.
        pages: By name, what makes each page. They are made last, as they tell of all the rest.
    """

    def __init__(self, path: str | os.PathLike[str], command: str) -> None:
        self.path, self.details = Path(path), dict[str, Any](command=command)
        self.checkpoint = Store(self.path / ".checkpoint")
        self.invocation = invocation_of(command.partition(" ")[0])
        self.pages: dict[str, Callable[[], bytes]] = {}
        self._earlier: dict[str, Any] = {}  # the record that is here already
        self._written: dict[str, Any] = {}  # the digest of each file that earlier commands wrote here

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(owning(self.path))
            if not os.access(self.path, os.W_OK):
                raise ode.InputError(f"cannot write to {self.path}. Give --out another folder.")
            self._pending = PendingFiles(self.path)
            stack.callback(self._pending.close)
            self._pending.open()
            with contextlib.suppress(OSError, ValueError, TypeError):
                self._earlier = dict(json.loads((self.path / RECORD).read_text(encoding="utf-8")))
            for key in ("earlier_files", "files"):
                if isinstance(self._earlier.get(key), dict):
                    self._written |= self._earlier[key]
            self._held = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._held:
            if kind is None:
                self._commit()

    @property
    def names(self) -> list[str]:
        """The files that this command will leave."""
        return sorted({*(path.name for path in self._pending.new.iterdir()), *self.pages, RECORD})

    def _ours(self, name: str) -> bool:
        """Say whether a file is as a command wrote it."""
        return Path(name).name == name and self._written.get(name, "") == digest_of(self.path / name)

    def _commit(self) -> None:
        if self.invocation:
            self.details["repeat"] = self.invocation.repeating(self.details.get("seed"))
        for name, make in self.pages.items():
            self.write(name, make())
        files = {path.name: digest_of(path) for path in sorted(self._pending.new.iterdir())}
        for path in (self.path / name for name in (*files, RECORD)):
            if path.is_dir():
                raise ode.InputError(f"{path} is a folder. Move it, or give --out another folder.")
        others = {name: x for name, x in self._written.items() if name not in files and self._ours(name)}
        stale = self._stale(others)
        self._write_record(files, {name: digest for name, digest in others.items() if name not in stale})
        renamed = {name: kept_path(self.path / name).name for name in self._in_the_way(files)}
        # The record goes first and comes last, so a folder that has one is whole.
        outgoing = [
            x for x in (RECORD, *stale, *files) if x not in renamed and os.path.lexists(self.path / x)
        ]
        self._pending.publish([*files, RECORD], outgoing, renamed)
        self.checkpoint.discard()
        for name, kept in renamed.items():
            words = f"was in the way, and is not as epitwin wrote it, so it was renamed {kept}."
            warn("file-renamed", f"{self.path / name} {words}")

    def _stale(self, others: Iterable[str]) -> list[str]:
        """Return those of our other files that the same command left, which would pass for this run's."""
        if (command := self._earlier.get("command")) == self.details["command"]:
            return [name for name in others if name in (self._earlier.get("files") or ())]
        if self._earlier:
            words = f"also holds files from `{command}`, which {RECORD} no longer describes."
            warn("shared-folder", f"{self.path} {words}")
        return []

    def _in_the_way(self, files: dict[str, Any]) -> list[str]:
        """Return the user's own files that have the names of new ones."""
        record = [RECORD] * ((self.path / RECORD).is_file() and "files" not in self._earlier)
        found = {name: digest_of(self.path / name) for name in files}
        return record + [x for x in files if found[x] not in (None, files[x], self._written.get(x))]

    def _write_record(self, files: dict[str, Any], earlier_files: dict[str, Any]) -> None:
        versions = {"python": platform.python_version(), **{x: installed_version(x) for x in _LIBRARIES}}
        record = {"format": RECORD_FORMAT, **self.details, "versions": versions, "files": files}
        if earlier_files:
            record["earlier_files"] = earlier_files
        self.write(RECORD, json.dumps(record, indent=2, default=str) + "\n")

    def write(self, name: str, content: str | bytes, more: bool = False) -> None:
        """Add a file, or add `more` to one."""
        with writing(self.path / name), (self._pending.new / name).open("ab" if more else "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def csv(self, name: str, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        """Add a table, which may come in pieces."""
        for index, piece in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            self.write(name, csv_text(piece, header=not index), more=index > 0)

    def scenario(self, scenario: ode.Scenario, stem: str = "scenario") -> str:
        """Add a resolved scenario, and return its name. A file that the user wrote or edited is spared."""
        name = wanted = f"{stem}.toml"
        number = 1
        while (self.path / name).exists() and not self._ours(name):
            name = f"{stem}-{(number := number + 1)}.toml"
        if name != wanted:
            words = f"is not this command's own, so it was kept, and {name} written instead."
            warn("scenario-kept", f"{self.path / wanted} {words}")
        with writing(self.path / name):
            scenario.save(self._pending.new / name)
        return name

    def describe(self, result: Any) -> None:
        """Note how an ensemble was run."""
        keys = ("engine", "replicates", "seed", "step", "releases")
        self.details |= {name: getattr(result, name) for name in keys}
        self.details |= {"model": result.model} if result.model else {}
