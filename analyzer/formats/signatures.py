"""A format as a row of the catalogue, and the usual ways to recognise one."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from importlib import import_module

from analyzer.core.records import Records
from analyzer.formats.options import ReadOptions
from analyzer.formats.stream import Stream
from analyzer.formats.text import head_text, leading_text
from dissectors.kit.frozen import frozen

CONVERT = "convert it to pcapng or a candump log"


@frozen
class Head:
    """The first 64 kB of an input, or as much of that as a pipe has brought."""

    data: bytes

    @cached_property
    def text(self) -> bytes:
        """Decoded, up to where it stops being text."""
        return head_text(self.data)

    @cached_property
    def is_binary(self) -> bool:
        """Whether it has a byte that text would not hold."""
        return leading_text(self.data)[1]


@frozen
class Format:
    name: str
    matches: Callable[[Head], bool]
    module: str | None = None  # None: recognised only to be refused by name
    advice: str = CONVERT

    def read(self, stream: Stream, options: ReadOptions) -> Iterator[Records]:
        reader = import_module(f"analyzer.formats.{self.module}")
        batches: Iterator[Records] = reader.read(stream, options)
        return batches


def starts(*signatures: bytes) -> Callable[[Head], bool]:
    return lambda head: head.data.startswith(signatures)


def has_line(pattern: bytes) -> Callable[[Head], bool]:
    return lambda head: bool(re.search(rb"(?im)^[ \t]*+" + pattern, head.text))
