"""Where releases 1.0 and 1.1 had what is now in `missel.readers.download`."""

from missel.readers.download import fetch, file_name

__all__ = ["fetch", "file_name"]
