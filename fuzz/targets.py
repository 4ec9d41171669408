"""What is fuzzed. Each target takes bytes, and may raise nothing but BustapError."""

import io
import sys
import warnings
import zipfile
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from analyzer.analysis.analyzer import Analyzer
from analyzer.analysis.audit.profile_file import parse_profile
from analyzer.analysis.stats import Statistics
from analyzer.configure import make_settings
from analyzer.core.errors import BustapError
from analyzer.core.packets import Packets
from analyzer.core.records import Records
from analyzer.core.settings import Settings
from analyzer.formats.reading import ReadOptions, read_files
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.values import packet_values
from analyzer.query.filter import compile_filter, complete
from analyzer.writers.reports.forms import render
from analyzer.writers.reports.report import Report
from analyzer.writers.text.json_lines import JsonFormat
from analyzer.writers.text.lines import TextFormat
from tests.decoding import CAN, EPOCH, UNTIMED_SERIAL, records, serial_channel
from tests.support import ROOT

# The first byte of a serial input chooses among these.
CHOICES = ((), ("ssp",), ("gyro",), ("rrg",), ("skm",), ("modbus",))
_MOST_SHOWN = 12
_CAN_FLAGS = 0x3F
shapes_seen: set[Hashable] = set()


@cache
def _settings(decode_as: tuple[str, ...] = ()) -> Settings:
    return make_settings(decode_as, ())


@cache
def _catalog() -> Catalog:
    return Catalog(_settings().registry)


def _decoded(batches: Iterable[Records], settings: Settings) -> tuple[Analyzer, Packets | None]:
    pipeline = Analyzer(settings)
    tables = [batch.packets for batch in pipeline.run(batches) if batch.packets]
    return pipeline, Packets.join(tables) if tables else None


def _show_everything(pipeline: Analyzer, packets: Packets | None) -> None:
    """Every field, summary and tree of some packets, then the statistics and the audit."""
    statistics = Statistics()
    if packets:
        some = packets.take(slice(None, None, len(packets) // _MOST_SHOWN + 1))
        "".join(TextFormat(tree=True, hexdump=True, colour=False).format(some))
        "".join(JsonFormat(_catalog(), ()).format(packets))
        statistics.add(packets)
    statistics.tables(pipeline.buses)
    report = Report(pipeline.audit(), [], [], [], False)
    # The page takes longer than all the rest, so only some inputs get it.
    for form in ("text", "json", "html")[: 3 if packets and len(packets) % 8 == 7 else 2]:
        render(report, form)


def file(data: bytes) -> None:
    """Any capture file. Its content chooses the reader."""
    with patch.object(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(data))):
        batches = list(read_files(["-"], ReadOptions(), lambda _: None))
    # Decoding takes far longer than reading, and most mutations leave the records much the same.
    shape = tuple(_shape(each) for each in batches)
    if shape not in shapes_seen:
        shapes_seen.add(shape)
        _show_everything(*_decoded(batches, _settings()))


def _shape(batch: Records) -> Hashable:
    columns = (batch.time, batch.since, batch.length, batch.can_id)
    extremes = [int(end(each, initial=0)) for each in columns for end in (np.min, np.max)]
    return (
        tuple((each.medium, each.line, each.time_error, each.bitrate) for each in batch.channels),
        frozenset(batch.flags.tolist()),
        *(each.bit_length() for each in extremes),
    )


def sigrok(data: bytes) -> None:
    """Metadata, a zero, then samples. They are zipped here, since no mutation keeps a CRC."""
    metadata, _, samples = data.partition(b"\0")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in (("version", b"2"), ("metadata", metadata), ("logic-1-1", samples)):
            archive.writestr(name, content)
    file(packed.getvalue())


def serial(data: bytes) -> None:
    """A byte of settings, a byte for the size of a read, then what is on the wire."""
    if len(data) < 3:
        return
    choice, size, wire = data[0], data[1] + 4, data[2:]
    channel = serial_channel("19200", 1000) if choice & 0x80 else UNTIMED_SERIAL
    settings = _settings(CHOICES[(choice & 0x7F) % len(CHOICES)])
    rows, time = [], EPOCH
    for start in range(0, len(wire), size):
        time += wire[start] ** 4
        rows.append((channel, time * (choice >> 7), wire[start : start + size]))
    pipeline, packets = _decoded([records(rows)], settings)
    assert packets
    values = packet_values(packets)
    assert b"".join(each["frame.raw"] for each in values) == wire, "a byte was lost"
    _show_everything(pipeline, packets)

    step = len(rows) // 4 + 1
    _, again = _decoded((records(rows[n : n + step]) for n in range(0, len(rows), step)), settings)
    assert again
    assert repr(packet_values(again)) == repr(values), "the cuts between batches matter"


def can(data: bytes) -> None:
    """Frames of 16 bytes: two each of delay and flags, three of identifier, a length, data."""
    rows, time = [], EPOCH
    for start in range(0, len(data) - 15, 16):
        frame = data[start : start + 16]
        time += int.from_bytes(frame[:2]) ** 2
        details = {"can_id": int.from_bytes(frame[4:7]), "flags": frame[3] & _CAN_FLAGS}
        rows.append((CAN, time, frame[8 : 8 + frame[7] % 9], details))
    _show_everything(*_decoded([records(rows)], _settings()))


@cache
def _mixed_records() -> Sequence[Records]:
    path = str(ROOT / "captures" / "mixed.pcapng")
    return [next(read_files([path], ReadOptions(), lambda _: None))]


@cache
def _mixed_packets() -> Packets:
    _, packets = _decoded(_mixed_records(), _settings())
    assert packets
    return packets.take(np.unique(packets.kind, return_index=True)[1])


def display_filter(data: bytes) -> None:
    # As a command line brings bytes that are not UTF-8.
    text = data.decode(errors="surrogateescape")
    complete(text, len(text), _catalog())
    wanted, packets = compile_filter(text, _catalog()), _mixed_packets()
    try:
        assert wanted.matches(packets).shape == (len(packets),)
    except BustapError as error:
        raise AssertionError("a compiled filter cannot fail") from error


def profile(data: bytes) -> None:
    registry = _settings().registry
    parsed = parse_profile(data.decode(errors="replace"), "fuzz.toml", registry)
    pipeline, _ = _decoded(_mixed_records(), Settings(registry, profile=parsed))
    _show_everything(pipeline, None)


TARGETS: dict[str, Callable[[bytes], None]] = {
    "binary": file,
    "mf4": file,
    "text": file,
    "logic": file,
    "sigrok": sigrok,
    "serial": serial,
    "can": can,
    "filter": display_filter,
    "profile": profile,
}


def check(target: str, data: bytes) -> None:
    """Raises whatever is a finding, which includes NumPy's warnings."""
    with warnings.catch_warnings(), suppress(BustapError):
        warnings.simplefilter("error", RuntimeWarning)
        TARGETS[target](data)
