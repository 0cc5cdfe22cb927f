"""Where a file is, and how it is read."""

import codecs
import os
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from missel.options.base import Names, Settings

Sha256 = Annotated[str | None, BeforeValidator(lambda text: text and str(text).lower())]


def _as_path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class FileFormat(Settings):
    """How a file is read. Whatever is not given is found from the file."""

    sheet: str | None = None
    """The sheet of a workbook, by name or by number from 1. Needed if several hold a table."""
    object: str | None = None
    """The object in an R file, such as `trial` or `study$visits`. Needed if several are tables."""
    encoding: str | None = None
    """The encoding of the file's text, such as `utf-8` or `cp1250`."""
    separator: str | None = None
    """What stands between the cells of a text file: one character, `tab` or `whitespace`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    thousands: Literal[",", ".", " ", "'"] | None = None
    """The mark that groups digits."""
    header: bool | None = None
    """Whether a row names the columns. Without one they are `column_1`, `column_2` and so on."""
    column_names: Names | None = None
    """Names for the columns of a file without a header. With `header: true` they replace it."""
    skip_rows: Annotated[int | None, Field(ge=0, le=1_000_000)] = None
    """How many lines stand above the table."""
    pad_rows: bool = False
    """Read the cells that a short line lacks at its end as missing, in place of refusing it."""
    empty_rows: Literal["drop", "keep"] = "drop"
    """What becomes of a row of empty cells in a text file or a sheet."""
    value_labels: bool = True
    """Replace the codes of an SPSS, Stata or labelled R column by their labels."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from None
        return name and codecs.lookup(name).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " "}.get(text or "", text)
        if text is not None and (len(text) != 1 or text in '"\r\n'):
            raise ValueError(f"should be one character, 'tab' or 'whitespace', not {text!r}.")
        return text

    @model_validator(mode="after")
    def _distinct_marks(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("options 'decimal' and 'thousands' need different marks.")
        return self


class Join(FileFormat):
    """A second table, such as a sample sheet. It takes the options of reading a file too."""

    path: Annotated[str | None, BeforeValidator(_as_path)] = None
    """Its file. In a config, relative to the config's folder."""
    url: str | None = None
    """In a config: where the file is downloaded from, in place of `path`."""
    sha256: Sha256 = None
    """In a config: the file's SHA-256 hash. Required with `url`."""
    by: Names = ()
    """Its column that names the samples, or its columns that tell which row each belongs to. By
    default its row names."""
    to: Names = ()
    """The first table's own names for those columns, if they differ."""
    unmatched: Literal["missing", "blank"] = "missing"
    """The cells of a row without a match. `fill` and `below_limit` reach only `blank` ones."""

    @property
    def file(self) -> str:
        """As a message names it."""
        return re.split(r"[/\\]", self.path or self.url or "")[-1]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.path) == bool(self.url):
            raise ValueError("give exactly one of 'path' and 'url'.")
        check_source(self.path, self.url, self.sha256)
        if self.to and len(self.to) != (len(self.by) or 1):
            raise ValueError("'by' and 'to' need the same number of columns.")
        return self


def check_source(path: str | None, url: str | None, sha256: str | None) -> None:
    if "\0" in (path or ""):
        raise ValueError("a path cannot hold the null character.")
    if url and not url.startswith(("https://", "http://")):
        raise ValueError(f"the url {url!r} should begin with https:// or http://.")
    if url and sha256 is None:
        raise ValueError("a 'url' needs the file's 'sha256', which `sha256sum FILE` prints.")
    if sha256 is not None and not re.fullmatch(r"[0-9a-f]{64}", sha256):
        raise ValueError("'sha256' should be 64 hexadecimal digits.")
