"""Data named by URL and hash: taken from `MISSEL_DATA_DIR`, or downloaded once into a cache."""

import gzip
import hashlib
import os
import shutil
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote, urlsplit

from missel.messages import InputError


def file_name(url: str) -> str:
    name = PurePosixPath(unquote(urlsplit(url).path).replace("\\", "/")).name
    return "table" if name in ("", "..") else name


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
        receive = partial(_receive, sha256)
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, cache, downloader=receive))
    except OSError as error:  # First, since a malformed URL is a ValueError too.
        raise InputError(
            f"Cannot download {url} ({error}). Try again, or put a copy named {name!r} in the "
            "folder that the environment variable MISSEL_DATA_DIR names."
        ) from None
    except ValueError:
        raise InputError(
            f"The file at {url} does not have the sha256 {sha256}. Check the URL and the hash."
        ) from None


def _receive(sha256: str, url: str, file: str, owner: Any) -> None:
    """Save the bytes as they were sent, or unpacked if those do not have the hash.

    Servers say `Content-Encoding: gzip` both of a stored `.gz` file and of one packed on the way.
    """
    import pooch

    encodings = []

    def keep_packed(response: Any, **_: Any) -> None:
        encodings.append(response.raw.headers.pop("Content-Encoding", ""))

    download = pooch.HTTPDownloader(
        headers={"Accept-Encoding": "gzip"}, hooks={"response": keep_packed}
    )
    download(url, file, owner)
    if "gzip" in encodings[-1].lower() and file_hash(Path(file)) != sha256:
        with (
            suppress(gzip.BadGzipFile, EOFError, zlib.error),  # Then the hash is what is wrong.
            TemporaryDirectory(dir=Path(file).parent) as folder,
        ):
            with gzip.open(file) as source, (unpacked := Path(folder, "file")).open("wb") as target:
                shutil.copyfileobj(source, target)
            unpacked.replace(file)
