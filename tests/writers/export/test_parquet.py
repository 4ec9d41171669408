"""Parquet exports and Arrow tables, as pyarrow and DuckDB read them."""

import json
import re
import shlex
import signal
import sys
from pathlib import Path

import pytest

import bustap
from tests.cli.process import failure, finished, listening, objects, output
from tests.support import ROOT, needs_pty
from tests.writers.export.exporting import batches_of, exported

NEEDS = "needs pyarrow, which is the parquet extra"
pa = pytest.importorskip("pyarrow", reason=NEEDS)
pq = pytest.importorskip("pyarrow.parquet", reason=NEEDS)

CAPTURES = ROOT / "captures"
BPS, MIXED = CAPTURES / "bps.pcapng", CAPTURES / "mixed.pcapng"
DBC = """
BO_ 256 Odometer: 8 A
 SG_ Ticks : 0|64@1+ (1,0) [0|0] "" A
BO_ 257 Cabin: 2 A
 SG_ Heat : 0|8@1- (0.5,10) [0|0] "°C" A
 SG_ Door : 8|2@1+ (1,0) [0|0] "" A
BO_ 258 Unheard: 1 A
 SG_ Never : 0|8@1+ (1,0) [0|0] "" A
VAL_ 257 Door 0 "shut" 1 "open";
"""
LOG = """\
(1700000000.123456789) can0 100#FEFFFFFFFFFFFFFF
(1700000000.223456789) can0 101#FD01
(1700000000.323456789) can0 7AB#000100
"""


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr("analyzer.writers.arrow.row_groups._GROUP_WEIGHT", 2000)
    monkeypatch.setattr("analyzer.writers.arrow.row_groups._MOST_TABLES", 3)


def as_json(table):
    """The rows as `decode -T json` has them, without the time."""
    rows = table.drop_columns("frame.time").to_pylist()
    present = [{name: each for name, each in row.items() if each is not None} for row in rows]
    text = json.dumps(present, default=bytes.hex)
    return json.loads(text, parse_constant=lambda _: None)


def nanoseconds(table):
    return table["frame.time"].cast(pa.int64()).to_pylist()


def test_every_value_is_that_of_the_json(tmp_path):
    names = ["j1939", "modbus", "nmea", "uds"]
    files = [MIXED, *(CAPTURES / f"{each}-faults.pcapng" for each in names)]
    expected = objects(output("decode", *files, "-T", "json"))
    with pytest.warns(bustap.BustapWarning):  # The files end at different times.
        bustap.open(*files).export(tmp_path / "a.parquet")
    table = pq.read_table(tmp_path / "a.parquet")
    times = [each.pop("frame.time") for each in expected]
    assert [each / 1e9 for each in nanoseconds(table)] == pytest.approx(times, rel=0, abs=1e-6)
    for got, packet in zip(as_json(table), expected, strict=True):
        del packet["frame.info"]
        assert got == packet


def test_types_and_metadata_from_literal_bytes(tmp_path):
    pytest.importorskip("cantools", reason="needs the dbc extra")
    (tmp_path / "a.dbc").write_text(DBC, encoding="utf-8")
    (tmp_path / "a.log").write_text(LOG)
    output("export", tmp_path / "a.log", "--dbc", tmp_path / "a.dbc", "-w", tmp_path / "a.parquet")
    table = pq.read_table(tmp_path / "a.parquet")
    assert table["frame.time"].type.unit == "ns"
    assert nanoseconds(table) == [1700000000_023456789 + n * 10**8 for n in (1, 2, 3)]
    expected = {
        "frame.raw": (pa.binary(), [b"\xfe" + 7 * b"\xff", b"\xfd\1", b"\0\1\0"]),
        "frame.message": (pa.string(), ["Odometer", "Cabin", "data"]),
        "can.id": (pa.int64(), [0x100, 0x101, 0x7AB]),
        "can.extended": (pa.bool_(), [False] * 3),
        "dbc.Odometer.Ticks": (pa.uint64(), [2**64 - 2, None, None]),
        "dbc.Cabin.Heat": (pa.float64(), [None, 8.5, None]),
        "dbc.Cabin.Door": (pa.int64(), [None, 1, None]),
    }
    assert {name: (table[name].type, table[name].to_pylist()) for name in expected} == expected
    assert "dbc.Unheard.Never" not in table.column_names
    assert table.field("dbc.Cabin.Heat").metadata == {b"title": b"Heat", b"unit": "°C".encode()}
    facts = json.loads(pq.read_metadata(tmp_path / "a.parquet").metadata[b"bustap.fields"])
    assert facts["dbc.Cabin.Door"] == {"title": "Door", "labels": {"0": "shut", "1": "open"}}


def test_lists_and_a_capture_without_times(tmp_path):
    # A read of three holding registers, and its reply.
    (tmp_path / "a.bin").write_bytes(bytes.fromhex("1103006B00037687 110306AE415652434049AD"))
    capture = bustap.open(tmp_path / "a.bin", decode_as="modbus")
    capture.export(tmp_path / "a.parquet")
    for table in capture.to_arrow(), pq.read_table(tmp_path / "a.parquet"):
        assert nanoseconds(table) == table["frame.time_delta"].to_pylist() == [None, None]
        assert table["modbus.value"].to_pylist() == [None, [0xAE41, 0x5652, 0x4340]]


def test_named_fields_and_a_filter(tmp_path):
    names = ["frame.info", "bps.voltage", "frame.raw[1]", "frame.time_delta_displayed"]
    chosen = [BPS, "-Y", "bps.voltage", *(word for each in names for word in ("-e", each))]
    output("export", *chosen, "-e", "gyro.rate", "-e", "frame.time", "-w", tmp_path / "a.parquet")
    table = pq.read_table(tmp_path / "a.parquet")
    assert table.column_names == [*names, "gyro.rate", "frame.time"]
    assert as_json(table) == objects(output("decode", *chosen, "-T", "json"))


def test_a_late_protocol_and_tiny_batches(tmp_path, small_groups):
    whole = list(batches_of(MIXED))
    tiny = [each.take(slice(n, n + 16)) for each in whole for n in range(0, len(each), 16)]
    keep = "not bps or frame.number > 500"
    exported(whole, tmp_path / "whole.parquet", keep)
    kept = exported(tiny, tmp_path / "tiny.parquet", keep).kept
    assert (tmp_path / "tiny.parquet").read_bytes() == (tmp_path / "whole.parquet").read_bytes()
    file = pq.ParquetFile(tmp_path / "tiny.parquet")
    assert 2 < file.num_row_groups < 10
    assert not any(file.read_row_group(0)["bps.voltage"].to_pylist())
    volts = [each.get("bps.voltage") for each in kept]
    assert any(volts)
    assert file.read()["bps.voltage"].to_pylist() == volts


def test_the_arrow_table_is_the_export(tmp_path, small_groups):
    capture = bustap.open(MIXED).filter("frame.number > 7")
    capture.export(tmp_path / "a.parquet")
    table = capture.to_arrow()
    table.validate(full=True)
    assert table["frame.time"].type == pa.timestamp("ns", "UTC")
    assert table.num_rows == len(capture)
    assert table == pq.read_table(tmp_path / "a.parquet").cast(table.schema)
    nothing = capture.filter("frame.number == 0").to_arrow("bps.voltage")
    assert (nothing.shape, nothing.schema.types) == ((0, 1), [pa.float64()])


@needs_pty
def test_an_interrupt_ends_a_live_export_in_good_order(tmp_path):
    path = tmp_path / "a.parquet"
    with listening(tmp_path, "export", "-i", "sim:gyro", "-w", path) as running:
        assert not path.exists()
        running.process.send_signal(signal.SIGINT)
        assert running.status() == 0
    numbers = pq.read_table(path)["frame.number"].to_pylist()
    assert numbers == list(range(1, len(numbers) + 1))


def test_a_failure_leaves_no_file(tmp_path, small_groups):
    def failing():
        yield from batches_of(MIXED)
        raise bustap.BustapError("unplugged")

    with pytest.raises(bustap.BustapError, match="unplugged"):
        exported(failing(), tmp_path / "a.parquet")
    assert not list(tmp_path.iterdir())


def test_without_pyarrow(tmp_path):
    code = "import sys; sys.modules['pyarrow'] = None; import bustap.__main__"
    command = sys.executable, "-c", code
    assert "pip install pyarrow" in failure(
        "export", BPS, "-w", tmp_path / "a.parquet", command=command
    )
    assert not list(tmp_path.iterdir())


def test_an_empty_export_is_valid_and_none_is_read_back(tmp_path):
    path = tmp_path / "a.parquet"
    status, _, messages = finished("export", BPS, "-Y", "gyro", "-w", path)
    assert (status, "no packet matches" in messages) == (0, True)
    assert pq.read_table(path)["frame.number"].to_pylist() == []
    assert "Parquet; bustap writes it but does not read it" in failure("decode", path)


def test_the_example_in_the_docs(tmp_path, monkeypatch, capsys):
    pytest.importorskip("duckdb", reason="needs duckdb")
    page = (ROOT / "docs" / "export.md").read_text(encoding="utf-8").partition("## Parquet")[2]
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    monkeypatch.chdir(tmp_path)
    for words in map(shlex.split, blocks["sh"].splitlines()):
        if words[0] == "mkdir":
            (tmp_path / words[1]).mkdir()
        else:
            folders = {"captures": ROOT, "fleet": tmp_path}
            output(*(folders.get(each.partition("/")[0], Path()) / each for each in words[1:]))
    exec(blocks["python"], {})
    assert capsys.readouterr().out == blocks["text"]
