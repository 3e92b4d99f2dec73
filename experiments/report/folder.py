"""An output folder that changes only when a command has succeeded."""

import contextlib
import hashlib
import itertools
import json
import platform
import shutil
import tempfile
from collections.abc import Iterable
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

import ode
from ode.errors import warn

RECORD = "run.json"
_FORMAT = 1
_LIBRARIES = ("epitwin", "mesa", "numba", "numpy", "scipy", "pandas")


def version(package: str) -> str:
    """Return an installed package's version."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return f"'{value}"
    return value


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """Return a table as CSV in which text stays text."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = table[name].map({value: inert(value) for value in table[name].dropna().unique()})
    return str(safe.rename(columns=inert).to_csv(index=False, header=header, lineterminator="\n"))


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """Collects files in a hidden folder, and moves them into place at the end of a `with` block.

    Attributes:
        details: What `run.json` says beside the versions and the files: the seed, the engine and so on.
        checkpoint: Where unfinished work waits. It outlives an interruption, but not success or bad input.
    """

    def __init__(self, path: str | PathLike[str], command: str) -> None:
        self.path, self.details = Path(path), dict[str, Any](command=command)
        self.checkpoint = self.path / ".checkpoint"
        self._earlier: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._earlier = dict(json.loads((self.path / RECORD).read_text(encoding="utf-8")))

    def __enter__(self) -> Self:
        self._new, self._resumed = not self.path.exists(), self.checkpoint.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=self.path))
        except OSError as error:
            raise ode.InputError(
                f"cannot write to {self.path} ({error.strerror}). Give --out another folder."
            ) from None
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self._commit()
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)
        if kind is ode.InputError and not self._resumed:
            shutil.rmtree(self.checkpoint, ignore_errors=True)
        if kind is not None and self._new:
            with contextlib.suppress(OSError):
                self.path.rmdir()

    def _written(self) -> dict[str, Any]:
        """Return the digest of each file that earlier commands wrote here."""
        lists = (self._earlier.get(key) for key in ("earlier_files", "files"))
        return {name: digest for files in lists if isinstance(files, dict) for name, digest in files.items()}

    def _ours(self, name: str) -> bool:
        """Say whether a file is as a command wrote it."""
        return Path(name).name == name and self._written().get(name, "") == _digest(self.path / name)

    def _set_aside(self, name: str) -> None:
        path = self.path / name
        others = (path.with_stem(f"{path.stem}-kept-{number}") for number in itertools.count(1))
        path.rename(kept := next(other for other in others if not other.exists()))
        warn(f"{path} was in the way, and is not as epitwin wrote it, so it was renamed {kept.name}.")

    def _commit(self) -> None:
        files = {path.name: _digest(path) for path in sorted(self._staging.iterdir())}
        for name in files:
            if (self.path / name).is_dir():
                raise ode.InputError(
                    f"{self.path / name} is a folder. Move it, or give --out another folder."
                )
        versions = {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
        if self._earlier.get("command") == self.details["command"]:  # its leftovers would pass for this run's
            for name in set(self._earlier.get("files") or ()) - set(files):
                if self._ours(name):
                    (self.path / name).unlink(missing_ok=True)
        elif self._earlier:
            warn(
                f"{self.path} also holds files from `{self._earlier.get('command')}`, which {RECORD} no "
                "longer describes."
            )
        record = {"format": _FORMAT, **self.details, "versions": versions, "files": files}
        if left := {k: v for k, v in self._written().items() if k not in files and self._ours(k)}:
            record["earlier_files"] = left
        self.write(RECORD, json.dumps(record, indent=2, default=str) + "\n")
        written = self._written()
        for name, digest in files.items():
            if _digest(self.path / name) not in (None, digest, written.get(name)):
                self._set_aside(name)
        if (self.path / RECORD).is_file() and "files" not in self._earlier:
            self._set_aside(RECORD)
        for name in (*files, RECORD):
            (self._staging / name).replace(self.path / name)
        if self.details.get("resumable"):
            shutil.rmtree(self.checkpoint, ignore_errors=True)
            for leftover in self.path.glob(".partial-*"):  # of a command that was killed
                shutil.rmtree(leftover, ignore_errors=True)

    def write(self, name: str, content: str | bytes) -> None:
        """Add a file."""
        (self._staging / name).write_bytes(content.encode() if isinstance(content, str) else content)

    def csv(self, name: str, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        """Add a table, which may come in pieces."""
        with (self._staging / name).open("w", encoding="utf-8", newline="") as file:
            for index, piece in enumerate([table] if isinstance(table, pd.DataFrame) else table):
                file.write(csv_text(piece, header=not index))

    def scenario(self, scenario: ode.Scenario, stem: str = "scenario") -> str:
        """Add a resolved scenario, and return its name. A file that the user wrote or edited is spared."""
        name = wanted = f"{stem}.toml"
        number = 1
        while (self.path / name).exists() and not self._ours(name):
            name = f"{stem}-{(number := number + 1)}.toml"
        if name != wanted:
            warn(
                f"{self.path / wanted} is not this command's own, so it was kept, and {name} written instead."
            )
        scenario.save(self._staging / name)
        return name

    def describe(self, result: Any) -> None:
        """Note how an ensemble was run."""
        self.details |= {name: getattr(result, name) for name in ("engine", "replicates", "seed", "step")}
