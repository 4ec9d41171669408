"""Writes Parquet.

A file has one schema, and a protocol can first appear in the last packet. So each row group waits
in a nameless file, compressed and without its nulls, until the columns are known.
"""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from analyzer.core.history import History
from analyzer.core.packets import Packets
from analyzer.formats.writer import ExportSettings, Writer
from analyzer.query.fields.catalog import Catalog
from analyzer.writers.arrow.columns import Columns, Group
from analyzer.writers.arrow.row_groups import RowGroups

# It reuses what NumPy has freed, where Arrow's own pool would take more.
_POOL = pa.system_memory_pool()


class ParquetWriter(Writer):
    def __init__(
        self,
        catalog: Catalog,
        names: Sequence[str],
        file: IO[bytes],
        settings: ExportSettings,
        *,
        can_seek: bool,
    ) -> None:
        super().__init__(file, settings, can_seek=can_seek)
        self._columns, self._row_groups = Columns(catalog, names), RowGroups()
        # Beside the export, since the system's temporary folder may be in memory.
        folder = os.path.dirname(file.name) if can_seek else None
        self._waiting = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._waiting.close)
        self._group_count = 0

    def write(self, packets: Packets, *, whole: bool) -> None:
        self._put_aside(self._row_groups.add(packets))

    def finish(self, history: History | None, *, whole: bool) -> None:
        self._put_aside(self._row_groups.rest())
        self._waiting.seek(0)
        schema = self._columns.schema()
        with pq.ParquetWriter(
            self.file,
            schema,
            compression="zstd",
            # Times and packets' numbers never repeat, and their dictionaries are given up sooner.
            dictionary_pagesize_limit=1 << 16,
            # Spark refuses a whole file that has the newer kind of nanosecond timestamp.
            use_deprecated_int96_timestamps=True,
            memory_pool=_POOL,
        ) as writer:
            for _ in range(self._group_count):
                writer.write_batch(self._take_back().as_batch(schema))
        super().finish(history, whole=whole)

    def _put_aside(self, groups: Iterable[Packets]) -> None:
        for group in map(self._columns.read, groups):
            packed = {}
            for name, column in group.columns.items():
                data = pickle.dumps(column)
                packed[name] = pa.compress(data, "zstd", asbytes=True, memory_pool=_POOL), len(data)
            pickle.dump((group.rows, packed), self._waiting)
            self._group_count += 1

    def _take_back(self) -> Group:
        rows, packed = pickle.load(self._waiting)
        return Group(rows, {n: pickle.loads(pa.decompress(*p, "zstd")) for n, p in packed.items()})
