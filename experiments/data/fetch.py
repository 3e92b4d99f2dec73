"""Finding a data file in the user's folder, or else downloading it to a cache."""

import io
import os
import re
from pathlib import Path

from experiments.data.catalogue import Source
from ode.errors import InputError, MachineError, optional_module
from ode.machine.progress import announcing
from ode.machine.writing import write_whole, writing

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 15


class UnavailableError(InputError):
    """A data file is not here, and could not be downloaded."""


def address(source: Source) -> str:
    """Return where a file is downloaded from. EPITWIN_MIRROR replaces the host."""
    return f"{(os.environ.get('EPITWIN_MIRROR') or _HOST).rstrip('/')}/{source.path}"


def _is_the_table(source: Source, content: bytes) -> bool:
    return bool(re.match(source.first_line, content[:1000].decode("utf-8-sig", "replace").replace('"', "")))


def fetch(source: Source, folder: Path | None) -> Path:
    """Return the file's path. With a folder, nothing is downloaded."""
    if folder is not None:
        copies = [folder / source.name, *sorted(folder.glob(source.pattern or source.name))]
        if found := next((path for path in copies if path.is_file()), None):
            return found
    if source.recipe:
        raise UnavailableError(
            f"{source.name} is missing. Make it by joining the files in {source.path.rpartition('/')[0]} on "
            f"GitHub: {source.recipe}. Put it in {folder or 'a folder that you give to --data'}."
        )
    if folder is not None:
        raise UnavailableError(f"{source.name} is missing. Get {address(source)} and put it in {folder}.")
    where = "a folder that you give to --data"
    try:
        pooch = optional_module("pooch", "data")
        path = Path(pooch.os_cache("epitwin")) / source.name
        where = f"{path.parent}, or in {where}"
        if not (path.is_file() and _is_the_table(source, path.read_bytes())):
            with announcing(f"Downloading {source.name}"):
                pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(address(source), reply := io.BytesIO(), None)
            if not _is_the_table(source, reply.getvalue()):
                raise InputError("the server sent something else, such as a page for signing in")
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_whole(path, reply.getvalue())
        return path
    except (OSError, InputError) as error:
        cause = error if isinstance(error, InputError | MachineError) else type(error).__name__
        raise UnavailableError(
            f"{source.name} could not be downloaded ({cause}). Get {address(source)} and put it in {where}."
        ) from None
