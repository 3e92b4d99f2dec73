"""Finding a data file in the user's folder, or else downloading it to a cache."""

import os
from pathlib import Path

from experiments.data.catalogue import Source
from ode.errors import InputError, optional_module

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 15


class UnavailableError(InputError):
    """A data file is not here, and could not be downloaded."""


def address(source: Source) -> str:
    """Return where a file is downloaded from. EPITWIN_MIRROR replaces the host."""
    return f"{(os.environ.get('EPITWIN_MIRROR') or _HOST).rstrip('/')}/{source.path}"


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
        cache = pooch.os_cache("epitwin")
        where = f"{cache}, or in {where}"
        pooch.get_logger().setLevel("WARNING")
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        return Path(pooch.retrieve(address(source), None, source.name, cache, downloader=downloader))
    except (OSError, InputError) as error:
        cause = error if isinstance(error, InputError) else type(error).__name__
        raise UnavailableError(
            f"{source.name} could not be downloaded ({cause}). Get {address(source)} and put it in {where}."
        ) from None
