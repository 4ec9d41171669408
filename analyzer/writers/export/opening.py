"""Opens an export, and keeps track of whether any packet is missing from it."""

import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import IO, cast

from analyzer.core.errors import BustapError, Warn
from analyzer.core.files import whole_file
from analyzer.core.history import History
from analyzer.core.packets import Packets
from analyzer.formats.writer import ExportSettings, Writer
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.summaries import summaries
from analyzer.query.fields.texts import Texts, only, side_by_side
from analyzer.writers.export.formats import ExportFormat, format_of, is_gzipped
from analyzer.writers.export.transfers import PartialTransfers
from analyzer.writers.text.json_lines import JsonFormat
from analyzer.writers.text.lines import problem_tags
from analyzer.writers.text.tables import CsvFormat
from analyzer.writers.wireshark.values import stated
from dissectors.kit.text import printable

# Text for every row of a large table would take more memory than the table itself.
_ROWS_AT_ONCE = 1 << 15
_GZIP_LEVEL = 3


class _TableWriter(Writer):
    """CSV and JSON Lines, just as `decode` prints them."""

    def __init__(
        self,
        printer: CsvFormat | JsonFormat,
        file: IO[bytes],
        settings: ExportSettings,
        *,
        can_seek: bool,
    ) -> None:
        super().__init__(file, settings, can_seek=can_seek)
        self._printer = printer
        file.write(self._printer.header.encode())

    def write(self, packets: Packets, *, whole: bool) -> None:
        self.file.writelines(n.encode(errors="replace") for n in self._printer.format(packets))

    def finish(self, history: History | None, *, whole: bool) -> None:
        """A loss shows in the next packet's `frame.warnings`."""


class Export:
    def __init__(self, writer: Writer, form: ExportFormat, catalog: Catalog) -> None:
        self.format = form
        self._partial = PartialTransfers(catalog.protocols)
        self._writer = writer
        self._history: History | None = None
        self._given = self._last_number = 0

    @property
    def count(self) -> int:
        """How many packets are in the file."""
        return self._given - self._writer.left_out

    def follow(self, history: History) -> None:
        """Name the pipeline's history, so that an export without packets still has its buses."""
        if self._history not in (None, history):
            raise ValueError("the packets of one export must all come from one pipeline")
        self._history = history

    def write(self, packets: Packets) -> None:
        """Any of a pipeline's packets, in order. They bring the losses and sync edges along."""
        self.follow(packets.history)
        for part in packets.in_parts(_ROWS_AT_ONCE):
            if part.number[0] <= self._last_number or (part.number[1:] <= part.number[:-1]).any():
                raise ValueError("packets must be exported in order, each once")
            self._given, self._last_number = self._given + len(part), int(part.number[-1])
            self._writer.write(part, whole=self._given == self._last_number)
            # A table has each payload in the row of its last piece.
            if self._writer.settings.filtered and not self.format.takes_fields:
                self._partial.add(part)

    def flush(self) -> None:
        self._writer.file.flush()

    def _finish(self) -> None:
        history, settings = self._history, self._writer.settings
        whole = self._given == history.present.packets if history else not settings.filtered
        self._writer.finish(history, whole=whole)
        if not self._given:
            cause = "there are no packets" if whole else "no packet matches"
            settings.warn(f"{cause}, so the export holds none")
        if self._partial.warning:
            settings.warn(self._partial.warning)


@contextmanager
def open_export(
    path: str | os.PathLike[str],
    catalog: Catalog,
    *,
    overwrite: bool = False,
    inputs: Iterable[str] = (),
    filtered: bool = False,
    fields: Sequence[str] = (),
    warn: Warn,
    format: str | None = None,
) -> Iterator[Export]:
    """The file gets its name only if the block ends without an exception. `-` is standard output.

    `filtered` says that packets may be left out; the file is marked only if one really was.
    Without it, the packets must follow one another, though they may start late and stop early.
    """
    path = os.fspath(path)
    form = format_of(path, format)
    if fields and not form.takes_fields:
        raise BustapError(
            f"{form.title} holds whole packets; fields go with .csv and .jsonl, or .parquet"
        )
    chosen = [catalog[name].name for name in fields]
    settings = ExportSettings(catalog.protocols, filtered, warn, _comments, stated, catalog.given)
    module, _, name = form.writer.rpartition(".")
    kind = getattr(import_module(f"analyzer.{module}"), name)

    with ExitStack() as stack:
        file: IO[bytes]
        if path != "-":
            file = stack.enter_context(whole_file(path, overwrite=overwrite, inputs=inputs))
        elif sys.stdout.isatty() and not form.is_text:
            raise BustapError(f"{form.name} is binary; redirect it, or give -w a file name")
        else:
            file = sys.stdout.buffer
        if is_gzipped(path):
            zipped = gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
            file = cast(IO[bytes], stack.enter_context(zipped))
        can_seek, target = path != "-" and not is_gzipped(path), file
        # A pipe gets each packet at once, unless the format leaves no choice.
        if not can_seek and (form.seeks or (form.seeks_if_filtered and filtered and path != "-")):
            folder = None if path == "-" else os.path.dirname(os.path.realpath(path))
            file, can_seek = stack.enter_context(tempfile.TemporaryFile(dir=folder)), True

        make = partial(kind, catalog, chosen) if form.takes_fields else kind
        if form.takes_fields and form.is_text:
            make = partial(_TableWriter, make())
        export = Export(make(file, settings, can_seek=can_seek), form, catalog)
        yield export
        export._finish()
        if file is not target:
            file.seek(0)
            shutil.copyfileobj(file, target)
        target.flush()


def _comments(packets: Packets) -> list[str]:
    """`PROTOCOL MESSAGE: SUMMARY`, and then each kind of problem in brackets."""
    kinds = [printable(f"{each.protocol.name} {each.message.name}") for each in packets.kinds]
    infos, tags = summaries(packets), problem_tags(packets, " [{}: {}]".format)
    pieces = Texts(kinds, packets.kind), only(": ", infos.filled), infos, tags
    return side_by_side(pieces, len(packets)).tolist()
