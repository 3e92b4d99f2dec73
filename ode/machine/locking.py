"""One owner for a folder at a time. The lock is the operating system's, so a kill releases it."""

import errno
import os
import platform
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from ode.errors import InputError, warn
from ode.machine.writing import writing

_LOCK, _OWNER = ".epitwin-lock", ".epitwin-owner"  # two files, as Windows lets nobody read a locked one
_MACHINE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EIO)
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)
_PATIENCE_SECONDS = 0.2  # in which a rival who has just won the lock also gives their name


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Be a folder's only user, or say at once who is. A folder made here is removed if it stays empty."""
    new = not os.path.lexists(folder)
    # A soft lock is a marker file, which would outlast a job that is killed on another host.
    lock = filelock.FileLock(folder / _LOCK, thread_local=False, fallback_to_soft=False)
    try:
        with writing(folder):
            _acquire(lock, folder)
            if lock.is_locked:
                (folder / _OWNER).write_text(_this_process(), encoding="utf-8", errors="replace")
        yield
    finally:
        if lock.is_locked:
            for name in (_OWNER, _LOCK):  # safe while it is held: filelock never takes a deleted file's lock
                with suppress(OSError):
                    (folder / name).unlink()
            lock.release()
        if new:
            with suppress(OSError):
                folder.rmdir()


def _acquire(lock: filelock.BaseFileLock, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):  # those who can only read need no lock
            lock.acquire(timeout=_PATIENCE_SECONDS)
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by {_owner(folder)}. Wait for that to end, or use another folder."
        ) from None
    except OSError as error:
        if error.errno in _MACHINE_FAULTS:
            raise
        if error.errno not in _NO_LOCKS:
            raise InputError(
                f"cannot write to {error.filename or folder} ({error.strerror}). Use another folder."
            ) from None
        with suppress(OSError):
            (folder / _LOCK).unlink()
        warn(
            "no-locks",
            f"the disk of {folder} has no locks, so take care that nothing else uses that folder meanwhile.",
        )


def _this_process() -> str:
    command = shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])[:300]
    return f"process {os.getpid()} on {platform.node()}, since {time.strftime('%Y-%m-%d %H:%M')} ({command})"


def _owner(folder: Path) -> str:
    text = ""
    with suppress(OSError):
        text = (folder / _OWNER).read_text(encoding="utf-8", errors="replace")
    return "".join(filter(str.isprintable, text[:500])) or "another process"
