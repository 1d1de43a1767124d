"""A log's bytes as blocks of whole lines, whatever its packing, encoding and line ends."""

import bz2
import codecs
import contextlib
import functools
import gzip
import io
import lzma
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from cellguard.errors import CellguardError

MAX_LINE_BYTES = 1_000_000
BLOCK_BYTES = 6_000_000
TOP_BYTES = 2_000_000
TOP_LINES = 2000
# A logger may fill its file with NULs in advance. Packed, a few bytes stand for any number.
MAX_NULS = {"plain": 1_000_000_000, "packed": 10_000_000}
MAX_IDLE_LINES = 1_100_000  # a spreadsheet may export all its 1,048,576 rows, though empty
MAX_IDLE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 1_000_000_000  # of a binary file, which must be unpacked to disk first
UNPACKING_ERRORS = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, RuntimeError, UnicodeDecodeError),  # a password, a method, a name
)
POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_BLOCK_LINES = 500_000
_SAMPLING = 251  # bytes for each one that is looked at, to estimate the lines
_PROBE_BYTES = 8192

_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_KINDS = {
    b"PK\x03\x04": "an archive in an archive",
    b"\xd3tagfmt": "a Joulescope capture in the old format 1",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF",
    b"SQLite format": "a database",
}
_CONTROL_BYTES = bytes(set(range(1, 32)) - set(b"\t\n\r\f\x1a\x1b"))


class _Spool(io.RawIOBase):
    """Makes a pipe seekable by keeping on disk what has come through it."""

    def __init__(self, pipe: IO[bytes], copy: IO[bytes]) -> None:
        self._pipe, self._copy = pipe, copy

    def read(self, size: int = -1) -> bytes:
        data = self._copy.read(size)
        if len(data) < size:
            more = self._pipe.read(size - len(data))
            self._copy.write(more)
            data += more
        return data

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._copy.seek(offset, whence)


class Source:
    """Can be read more than once, since the end of a log may change how its start is read."""

    def __init__(
        self, file: IO[bytes] | _Spool, size: int, path: Path | None = None, packed: bool = False
    ) -> None:
        self._file, self.size, self._path = file, size, path
        with reading():
            file.seek(0)
            magic = file.read(8)
        self._unpack = next(
            (way for mark, way in _PACKINGS.items() if magic.startswith(mark)), None
        )
        self._packed = packed or bool(self._unpack)

    def fraction_read(self) -> float:
        return self._file.tell() / self.size if self.size else 0.0

    def magic(self) -> bytes:
        with reading():
            return bytes(self._stream().read(32))

    @functools.cached_property
    def top(self) -> list[bytes]:
        """The first lines, in which a table must start."""
        top = b""
        for block in self.blocks(TOP_BYTES // 4):
            top += block
            if len(top) >= TOP_BYTES or top.count(b"\n") > TOP_LINES:
                break
        return top.split(b"\n", TOP_LINES)[:TOP_LINES]

    def as_file(self, stack: contextlib.ExitStack, copy: bool = False) -> Path:
        """For a library that seeks. A pipe or a packed file is copied, until `stack` closes."""
        if self._path and not (self._packed or copy):
            return self._path.absolute()
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "log"
        with reading(), path.open("wb") as file:
            stream = self._stream()
            while data := stream.read(BLOCK_BYTES):
                file.write(data)
                if self._packed and file.tell() > MAX_UNPACKED_BYTES:
                    raise CellguardError(
                        f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes: "
                        "unpack it first"
                    )
        return path

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Lines that end in LF or CRLF, with no NUL. Only the last block may lack its line end."""
        rest = b""
        spare_nuls = limit = MAX_NULS["packed" if self._packed else "plain"]
        with reading():
            for data in self._text(size or BLOCK_BYTES):
                if b"\0" in data:
                    length, data = len(data), data.translate(None, b"\0")
                    spare_nuls += 2 * len(data) - length  # a byte of text pays for one NUL
                    if spare_nuls < 0:
                        raise CellguardError(f"more than the limit of {limit:,} NUL bytes")
                if b"\n" not in data:
                    data = data.replace(b"\r", b"\n")
                end = data.rfind(b"\n") + 1
                if end:
                    block, rest = rest + data[:end], data[end:]
                    _check_lines(block)
                    yield from _in_parts(block)
                else:
                    rest += data
                _check_lines(rest)
        if rest := rest.rstrip(b"\x1a"):
            yield rest

    def _stream(self) -> Any:
        self._file.seek(0)
        return self._unpack(self._file) if self._unpack else self._file

    def _text(self, size: int) -> Iterator[bytes]:
        stream = self._stream()
        data = stream.read(_PROBE_BYTES)
        wide = _wide_encoding(data)
        _refuse_binary(data.decode(wide, "replace").encode() if wide else data)
        decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
        data = data.removeprefix(codecs.BOM_UTF8) + stream.read(size)
        while data:
            yield decoder.decode(data).encode() if decoder else data
            data = stream.read(self._to_line_end(size))

    def _to_line_end(self, size: int) -> int:
        """A block that ends with a line is never copied. Only a plain file is quick to search."""
        if self._packed or not self._path:
            return size
        start = self._file.seek(size, os.SEEK_CUR) - size
        size += self._file.read(_PROBE_BYTES).find(b"\n") + 1
        self._file.seek(start)
        return size


class Waste:
    """Stops a pass over text that goes on and on without rows."""

    def __init__(self) -> None:
        self._lines = self._bytes = 0

    def add(self, block: bytes, rows: int) -> None:
        if rows * 1000 > len(block):
            return
        self._lines += block.count(b"\n") - rows
        self._bytes += max(0, len(block) - rows * 100_000)
        if self._lines > MAX_IDLE_LINES or self._bytes > MAX_IDLE_BYTES:
            raise CellguardError(
                f"more than the limit of {MAX_IDLE_LINES:,} lines or {MAX_IDLE_BYTES:,} bytes are "
                "blank, or are no rows"
            )


@contextlib.contextmanager
def open_source(path: str | Path) -> Iterator[Source]:
    """A file, or standard input for `-`."""
    with contextlib.ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        except OSError as error:
            raise CellguardError(error.strerror) from error
        if path != "-" and file.seekable():
            yield Source(file, os.fstat(file.fileno()).st_size, Path(path))
        elif file.isatty():
            raise CellguardError("this is a terminal: pipe a log in, or name a file")
        else:
            yield Source(_Spool(file, stack.enter_context(tempfile.TemporaryFile())), 0)


def written(lines: Iterable[str], stack: contextlib.ExitStack) -> Source:
    """Text that was made from a log, on disk until `stack` closes."""
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    file.writelines(line.encode(errors="replace") + b"\n" for line in lines)
    return Source(file, file.tell())


@contextlib.contextmanager
def reading(
    message: str = "cannot be read to its end: {}",
    errors: tuple[type[BaseException], ...] = UNPACKING_ERRORS,
) -> Iterator[None]:
    """Puts what a library raises into the message."""
    try:
        yield
    except CellguardError:
        raise
    except errors as error:
        raise CellguardError(message.format(str(error).partition("\n")[0][:200])) from error


def lines_of(block: bytes) -> pl.Series:
    lines: pl.Series = pl.Series([block.decode(errors="replace")]).str.split("\n")[0]
    return lines.str.strip_chars_end("\r")


def _in_parts(block: bytes) -> Iterator[bytes]:
    """Memory goes by the line, so a block of very short ones is cut further."""
    lines = block[::_SAMPLING].count(b"\n") * _SAMPLING
    size = len(block) // (lines // _BLOCK_LINES + 1)
    start = 0
    while start < len(block):
        end = block.find(b"\n", start + size) + 1 or len(block)
        yield block[start:end]
        start = end


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(head: bytes) -> None:
    kind = next((kind for mark, kind in _BINARY_KINDS.items() if head.startswith(mark)), None)
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    if kind or controls > max(2, len(head) / 50) or (head and not head.strip(b"\0")):
        raise CellguardError(f"this is {kind or 'a binary file'}, not text: export it as CSV")


def _check_lines(block: bytes) -> None:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        start = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            raise CellguardError(f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
