"""R's serialisation, parsed by rdata, which is taught to pass over what fitted models hold."""

import re
import warnings
from functools import partial
from typing import Any

import numpy as np

from missel.messages import InputError
from missel.readers.limits import MAX_CELLS, check_count

# The type codes of R's serialize.c.
_WEAK_REFERENCE, _RAW, _ATTRIBUTED_LIST, _ATTRIBUTED_CALL = 23, 24, 239, 240
_NAMESPACE, _GLOBAL_ENVIRONMENT = 249, 253
_STAND_INS = {
    247: _NAMESPACE,  # a persistent object
    248: _NAMESPACE,  # a package's environment
    250: _GLOBAL_ENVIRONMENT,  # the base namespace
    252: _GLOBAL_ENVIRONMENT,  # an unbound value
}
"""Types that rdata lacks, each with one that is laid out alike. None can be part of a table."""


def parse_r(content: bytes) -> Any:
    """The root of an unpacked rds or RData file."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    expanders = dict(DEFAULT_ALTREP_MAP)
    expanders[b"compact_intseq"] = partial(_sequence, expanders[b"compact_intseq"])
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                return parse_data(content, altrep_constructor_dict=expanders).object
            except InputError:
                raise
            except (ValueError, NotImplementedError):
                return _tolerant_parser(content, expanders).parse_all().object
    except NotImplementedError as error:
        raise InputError(
            f"It holds a kind of R object that cannot be read ({error}). "
            "Save the data frame alone, or as CSV."
        ) from None


def _sequence(expand: Any, state: Any) -> tuple[Any, Any]:
    """A vector such as `9:1`, of which rdata's own expansion loses the last two numbers."""
    length, start, step = map(int, state.value)
    check_count("cells", length, MAX_CELLS)
    return expand(state)[0], (start + step * np.arange(length)).astype(np.int32)


def _tolerant_parser(content: bytes, expanders: Any) -> Any:
    """rdata has no public way to add a type, so only a file that needs one relies on its inside."""
    from rdata.parser._ascii import ParserASCII
    from rdata.parser._parser import BYTECODE_SPECIAL_SET
    from rdata.parser._xdr import ParserXDR

    start = re.match(rb"(?:RD[XA][23]\r?\n)?([XA])\r?\n", content)
    if start is None:
        raise NotImplementedError("in R's native binary format")
    text, in_bytecode = start[1] == b"A", {kind.value for kind in BYTECODE_SPECIAL_SET}
    base: Any = ParserASCII if text else ParserXDR

    class Parser(base):
        waiting: int | None = None

        def parse_int(self) -> int:
            flags, self.waiting = self.waiting, None
            return int(super().parse_int()) if flags is None else flags

        def parse_R_object(
            self, references: Any = None, repeats: Any = None, info_int: int | None = None
        ) -> Any:
            references = [] if references is None else references
            if info_int == _ATTRIBUTED_LIST:
                info_int = _ATTRIBUTED_CALL
            if info_int in in_bytecode:
                return super().parse_R_object(references, repeats, info_int)
            flags = self.parse_int()
            kind = flags & 0xFF
            if kind == _RAW:
                length = self.parse_int()
                for _ in range(length if text else 1):
                    self.parse_string(2 if text else length)
            stand_in = _GLOBAL_ENVIRONMENT if kind in (_RAW, _WEAK_REFERENCE) else kind
            self.waiting = flags - kind + _STAND_INS.get(kind, stand_in)
            if kind == _WEAK_REFERENCE:
                references.append(None)
            return super().parse_R_object(references, repeats, info_int)

    body = memoryview(content)[start.end() :]
    return Parser(body, expand_altrep=True, altrep_constructor_dict=expanders)
