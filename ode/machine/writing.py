"""Writing files on a disk that can fill up, or lose power."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ode.errors import MachineError

_PARTIAL = ".epitwin-partial-"
_PAUSES = (0.1, 0.3, 0.6)  # in seconds


@contextmanager
def writing(
    place: object, remedy: str = "Check that the disk has room, and can be written."
) -> Iterator[None]:
    """Turn a failure to write into a `MachineError` that names the place."""
    try:
        yield
    except MachineError:
        raise
    except OSError as error:
        raise MachineError(f"cannot write {place} ({error.strerror or error}). {remedy}") from error


def flush_to_disk(path: Path) -> None:
    """Wait until a file's content would outlast a power cut."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def move(source: Path, target: Path) -> None:
    """Rename a file, over any other. Try for a second, as a virus scanner holds a new file for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


@contextmanager
def whole_file(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """Open a file that takes its name only once it is complete, so that a failure spares any old one."""
    if path.exists() and not (
        path.is_file() and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    ):
        with path.open("wb") as file:  # a device or a pipe, or a file that is not ours to replace
            yield file
        return
    target = path.resolve()
    partial = target.with_name(f"{_PARTIAL}{uuid.uuid4().hex[:12]}")
    try:
        with partial.open("wb") as file:
            yield file
        if durable:
            flush_to_disk(partial)
        with suppress(OSError):
            shutil.copymode(target, partial)
        move(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file whole, or not at all."""
    with whole_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def remove_partial_files(folder: Path) -> None:
    """Delete what `whole_file` left when its process was killed. The caller must own the folder."""
    for leftover in folder.glob(f"{_PARTIAL}*"):
        with suppress(OSError):
            leftover.unlink()
