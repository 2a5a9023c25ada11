"""Writing files so that a crash leaves either the old contents or the new."""

import csv
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems cannot, above all for a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
    finally:
        os.close(descriptor)


def reserve(file: BinaryIO, size: int) -> None:
    """Lengthen a file from its present position, so that a lack of room shows as an OSError now."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(file.fileno(), file.tell(), size)
            return
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
    while size > 0:
        size -= file.write(bytes(min(size, 1 << 20)))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and put the file written there in the place of `path`."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        yield scratch
        sync(scratch)
        scratch.replace(path)
        sync(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


class Table:
    """A CSV file that grows a row at a time. Its column `steps` says how far the run had come."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, row: dict[str, float]) -> None:
        """Columns that the file lacks are added, with NaN so far. Those that the row lacks get NaN."""
        columns: list[str] = []
        if self.path.exists():
            with self.path.open(encoding="utf-8") as file:
                columns = next(csv.reader(file), [])
        if new := [name for name in row if name not in columns]:
            lines = [line + ",nan" * len(new) for line in self._whole_lines()[1:]]
            columns += new
            write_text(self.path, "".join(f"{line}\n" for line in (",".join(columns), *lines)))
        with self.path.open("a", encoding="utf-8") as file:
            file.write(",".join(str(row.get(name, "nan")) for name in columns) + "\n")

    def _whole_lines(self) -> list[str]:
        return self.path.read_text(encoding="utf-8").split("\n")[:-1] if self.path.exists() else []

    def rows(self) -> list[dict[str, float]]:
        header, *lines = self._whole_lines() or [""]
        return [dict(zip(header.split(","), map(float, line.split(",")), strict=True)) for line in lines]

    def cut(self, last_step: int) -> None:
        """Drop the rows after this step, and any half-written one."""
        kept = sum(row["steps"] <= last_step for row in self.rows())
        if self.path.exists():
            write_text(self.path, "".join(f"{line}\n" for line in self._whole_lines()[: kept + 1]))
