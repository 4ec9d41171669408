"""The bytes of one input, be it a file, a pipe or either of them gzipped.

Nothing here seeks, and nothing waits to fill a buffer, so a slow pipe is passed on as it arrives.
"""

import io
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import cast

from analyzer.core.errors import BustapError, Warn

# Small, so that the first rows of a large file show at once.
FIRST_CHUNK = 64 * 1024
_GZIP_MAGIC = b"\x1f\x8b\x08"
# Only a few bytes that repeat without end pack this well. Up to some size, they do no harm.
_BOMB_RATIO, _HARMLESS_SIZE = 250, 8 << 20


class Stream:
    """An input whose first bytes can be looked at before a reader takes them."""

    def __init__(self, file: io.BufferedIOBase, name: str, size: int | None, warn: Warn) -> None:
        self.name = name
        self.head = b""
        self._file = file
        self._size = size
        self._warn = warn
        self._position = 0
        self._inflater: zlib._Decompress | None = None
        self._compressed = b""
        self._inflated = 0
        self._ended = False
        # A pipe cannot be read again for its SHA-256, which is here once it has ended.
        self._digest = None
        if size is None:
            import hashlib

            self._digest = hashlib.sha256()
        self.piped_digest: str | None = None

    @property
    def progress(self) -> float | None:
        if not self._size:
            return None
        return min(1.0, (self._position - len(self._compressed)) / self._size)

    @property
    def is_plain_file(self) -> bool:
        """Whether `name` is a file that holds these very bytes."""
        return self._size is not None and not self._inflater

    @property
    def suffix(self) -> str:
        return PurePath(self.name.lower().removesuffix(".gz")).suffix

    @property
    def stem(self) -> str:
        """A name for a bus that the file itself does not name."""
        return PurePath(self.name.removesuffix(".gz")).stem.replace("standard input", "stdin")

    def warn(self, problem: str) -> None:
        self._warn(f"{self.name}: {problem}")

    def error(self, problem: str) -> BustapError:
        return BustapError(f"{self.name}: {problem}")

    def extend_head(self) -> bool:
        """Add what comes next to `head`. False if the input has ended or the head is full."""
        more = self._read(FIRST_CHUNK - len(self.head)) if len(self.head) < FIRST_CHUNK else b""
        self.head += more
        return bool(more)

    def unzip_if_gzipped(self) -> None:
        while len(self.head) < len(_GZIP_MAGIC) and self.extend_head():
            pass
        if self.head.startswith(_GZIP_MAGIC):
            self._inflater = zlib.decompressobj(wbits=31)
            self._compressed, self.head = self.head, b""

    def chunks(self, size: int) -> Iterator[bytes]:
        """All the bytes, `head` first, at most `size` at a time after that."""
        if self.head:
            yield self.head
        while chunk := self._read(size):
            yield chunk

    def _read(self, size: int) -> bytes:
        if self._ended:
            return b""
        chunk = self._inflate(size) if self._inflater else self._read_file(size)
        self._ended = not chunk
        return chunk

    def _read_file(self, size: int) -> bytes:
        try:
            chunk = self._file.read1(size)
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror or error}") from error
        self._position += len(chunk)
        if self._digest:
            self._digest.update(chunk)
            self.piped_digest = None if chunk else self._digest.hexdigest()
        return chunk

    def _inflate(self, size: int) -> bytes:
        assert self._inflater
        while True:
            if self._inflater.eof:  # Another member may follow, or a tape's padding.
                self._compressed = self._compressed.lstrip(b"\0")
                if self._compressed:
                    self._inflater = zlib.decompressobj(wbits=31)
            if not self._inflater.eof:
                try:
                    chunk = self._inflater.decompress(self._compressed, size)
                except zlib.error:
                    return self._give_up("its gzip data is damaged")
                self._compressed = self._inflater.unconsumed_tail or self._inflater.unused_data
                if chunk:
                    self._count_inflated(len(chunk))
                    return chunk
            if not self._compressed:
                self._compressed = self._read_file(4 * FIRST_CHUNK)
                if not self._compressed:
                    return (
                        b"" if self._inflater.eof else self._give_up("its gzip data is cut short")
                    )

    def _count_inflated(self, count: int) -> None:
        self._inflated += count
        packed = self._position - len(self._compressed)
        if self._inflated > max(_HARMLESS_SIZE, _BOMB_RATIO * packed):
            raise self.error(
                f"unpacks to over {_BOMB_RATIO} times its size, like a compression bomb; "
                "if it is a capture, unpack it first with gunzip"
            )

    def _give_up(self, problem: str) -> bytes:
        if not self._inflated:
            raise self.error(f"{problem}; copy or compress the file again")
        self.warn(f"{problem}; reading stops there")
        return b""


def regular_size(path: str) -> int | None:
    """The size of a file, or None for a pipe. Refuses what is neither."""
    if path == "-":
        return None
    try:
        status = os.stat(path)
    except FileNotFoundError:
        raise BustapError(f"{path}: no such file; check the name, or tap a bus with -i") from None
    except (OSError, ValueError) as error:
        raise _cannot_open(path, error) from error
    if stat.S_ISDIR(status.st_mode):
        raise BustapError(f"{path}: is a folder; name a capture file in it")
    # Merely opening a serial port raises RTS, which can switch on an RS-485 transmitter.
    if stat.S_ISCHR(status.st_mode):
        raise BustapError(f"{path}: is a device, not a file; tap it with -i serial:{path}@BAUD")
    return status.st_size if stat.S_ISREG(status.st_mode) else None


@contextmanager
def open_stream(path: str, warn: Warn) -> Iterator[Stream]:
    size = regular_size(path)
    with ExitStack() as stack:
        if path == "-":
            if sys.stdin is None:
                raise BustapError("standard input is closed; pipe a capture in, or name a file")
            stream = Stream(cast(io.BufferedIOBase, sys.stdin.buffer), "standard input", None, warn)
        else:
            try:
                stream = Stream(stack.enter_context(open(path, "rb")), path, size, warn)
            except OSError as error:
                raise _cannot_open(path, error) from error
        stream.unzip_if_gzipped()
        yield stream


def _cannot_open(path: str, error: Exception) -> BustapError:
    cause = getattr(error, "strerror", None) or error
    return BustapError(f"{path}: cannot be opened ({cause}); check the path and its permissions")
