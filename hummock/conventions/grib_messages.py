"""The messages of a GRIB file, one field at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

# In GRIB 2: the sections that may follow each, where 8 is the end.
FOLLOWING = {0: {1}, 1: {2, 3}, 2: {3}, 3: {4}, 4: {5}, 5: {6}, 6: {7}, 7: {2, 3, 4, 8}}
BITMAP, DATA = 6, 7


class Place(NamedTuple):
    """Where a message is in its file, in bytes. `part` counts the fields within it."""

    offset: int
    size: int
    part: int


class Message:
    """ecCodes' handle, as a mapping of its keys."""

    def __init__(self, handle: int) -> None:
        import eccodes

        self._handle, self._codes = handle, eccodes

    def __contains__(self, key: str) -> bool:
        return bool(self._codes.codes_is_defined(self._handle, key))

    def __getitem__(self, key: str) -> Any:
        return self._codes.codes_get(self._handle, key)

    def __setitem__(self, key: str, value: Any) -> None:
        self._codes.codes_set(self._handle, key, value)

    def get(self, key: str, default: Any = None, kind: type | None = None) -> Any:
        return self._codes.codes_get(self._handle, key, kind) if key in self else default

    def array(self, key: str) -> np.ndarray:
        return self._codes.codes_get_double_array(self._handle, key)


def _parts(whole: bytes) -> Iterator[bytes]:
    """A message for each field, since NCEP puts u and v into one.

    ecCodes can do this, but it then takes a damaged message for the end of the file, or crashes.
    """
    if whole[7:8] != b"\x02":
        yield whole
        return
    sections: dict[int, bytes] = {}
    at, last, bitmap = 16, 0, b""
    while at < len(whole) - 4:
        size, number = int.from_bytes(whole[at : at + 4]), whole[at + 4]
        if number not in FOLLOWING[last] - {8} or not 5 <= size <= len(whole) - 4 - at:
            break
        sections[number], at, last = whole[at : at + size], at + size, number
        if number == BITMAP:
            # 0 says that a bitmap follows, and 254 that the last one applies again.
            bitmap = sections[number] if sections[number][5:6] == b"\x00" else bitmap
            sections[number] = bitmap if sections[number][5:6] == b"\xfe" else sections[number]
        if number == DATA:
            body = b"".join(sections[n] for n in sorted(sections))
            yield whole[:8] + (len(body) + 20).to_bytes(8) + body + b"7777"
    if last != DATA or whole[at:] != b"7777":
        raise ValueError("it is damaged: the sections of one of its messages do not fit together")


@cache
def _nowhere() -> TextIO:
    """It stays open, since ecCodes keeps a pointer to it."""
    return Path(os.devnull).open("w")


@contextmanager
def _eccodes() -> Iterator[Any]:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise ValueError("it is GRIB, which needs the extra: pip install 'hummock[grib]'") from None
    eccodes.codes_grib_multi_support_off()
    # Its own lines would repeat our message.
    eccodes.codes_context_set_logging(_nowhere())
    try:
        yield eccodes
    except eccodes.CodesInternalError as error:
        raise ValueError(f"it is damaged, or a kind of GRIB that cannot be read: {error}") from None
    finally:
        eccodes.codes_context_set_logging(sys.__stderr__ or _nowhere())


@contextmanager
def messages(path: Path, only: Place | None = None) -> Iterator[Iterator[tuple[Place, Message]]]:
    """All of a file's, or only one. Each is valid until the next is taken."""
    with _eccodes() as codes, path.open("rb") as file:

        def each() -> Iterator[tuple[Place, Message]]:
            found = (
                [only[:2]] if only else codes.codes_extract_offsets_sizes(str(path), codes.CODES_PRODUCT_GRIB)
            )
            for offset, size in found:
                file.seek(offset)
                for number, part in enumerate(_parts(file.read(size))):
                    if only in (None, place := Place(offset, size, number)):
                        handle = codes.codes_new_from_message(part)
                        try:
                            yield place, Message(handle)
                        finally:
                            codes.codes_release(handle)

        yield each()
