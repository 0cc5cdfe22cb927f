"""Data named by URL and hash: taken from `MISSEL_DATA_DIR`, or downloaded once into a cache."""

import os
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from missel.messages import InputError
from missel.pipeline.store.files import file_hash


def file_name(url: str) -> str:
    name = PurePosixPath(unquote(urlsplit(url).path).replace("\\", "/")).name
    return "table" if name in ("", "..") else name


def fetch(url: str, sha256: str) -> Path:
    """The file with this hash. A download that fails or differs leaves nothing behind."""
    name = file_name(url)
    folder = Path(os.environ.get("MISSEL_DATA_DIR", ""))
    copies = []
    if os.environ.get("MISSEL_DATA_DIR") and folder.is_dir():
        # A prefix may tell apart two sources that gave their files the same name.
        copies = sorted(path for path in folder.iterdir() if path.name.endswith(name))
    for copy in copies:
        if copy.is_file() and file_hash(copy) == sha256:
            return copy
    if folder / name in copies:
        raise InputError(
            f"{folder / name} does not have the sha256 {sha256}. "
            "Replace or remove the file, or correct the hash."
        )
    return _download(url, sha256, name)


def _download(url: str, sha256: str, name: str) -> Path:
    import pooch

    pooch.get_logger().setLevel("ERROR")
    cache = Path(pooch.os_cache("missel")) / sha256[:16]
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=name, path=cache))
    except OSError as error:  # First, since a malformed URL is a ValueError too.
        raise InputError(
            f"Cannot download {url} ({error}). Try again, or put a copy named {name!r} in the "
            "folder that the environment variable MISSEL_DATA_DIR names."
        ) from None
    except ValueError:
        raise InputError(
            f"The file at {url} does not have the sha256 {sha256}. Check the URL and the hash."
        ) from None
