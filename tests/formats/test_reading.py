import gzip
import random
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest

from analyzer.core.errors import BustapError
from analyzer.formats import reading
from analyzer.formats.reading import ReadOptions, read_files
from dissectors.kit.wire import Flag, Line
from tests.decoding import can_rows, records
from tests.formats.helpers import interface, packet, pcap, read, read_piped, rows_of, section
from tests.support import FIRST_RELEASE, PUBLIC_CAPTURES, needs_public_captures

LOG = b"(1.000001) can0 123#11\n"
RECORDING = (FIRST_RELEASE / "recording-of-every-kind.pcapng").read_bytes()


def saved(path, data):
    path.write_bytes(data)
    return path


def joined(result):
    return b"".join(row.data for row in result.rows)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "no such file"),
        (b"", "is empty"),
        (gzip.compress(b""), "is empty"),
        (b"\n \n", "blank"),
        (b"12:00 boot\n12:01 ready\n", "no known capture format"),
        ("Журнал стенда за вторник\r\n".encode("cp1251"), "Журнал"),
        ("boot\nready\n".encode("utf-16"), "no known capture format"),
        (b"0000000 062300 000002\n0000004\n", "not in hex"),
        (b"BU_: ECU\nBO_ 100 Status: 8 ECU\n", "DBC"),
        (b"<SALEAE>\0\0", "Saleae binary"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_refused_at_the_call(tmp_path, data, message):
    path = tmp_path / "x.log" if data is None else saved(tmp_path / "x.log", data)
    with pytest.raises(BustapError, match=message):
        read_files([str(path)], ReadOptions(), print)


def test_any_bytes_named_bin_are_a_raw_dump(tmp_path):
    generator = random.Random(2)
    samples = [generator.randbytes(size) for size in [*range(1, 9)] * 20 + [700_000]]
    for data in [*samples, b"\n", b"\0", b"\x1f\x8b", b"\xff\xfeA\0", b"$GPGGA,1*00\r\n"]:
        result = read(saved(tmp_path / "x.bin", data), line=Line(9600), time_error=5)
        assert joined(result) == data
        assert {(r.time, r.channel.time_error, r.channel.line) for r in result.rows} == {
            (0, None, Line(9600))
        }
        assert max(len(batch.data) for batch in result.batches) <= 256 * 1024


@pytest.mark.parametrize(
    "data", [b"$GPGGA,1*00\r\n" * 9 + b"\xb5\x62\x01\x02", b"\xc0" * 99, bytes(9)]
)
def test_binary_with_or_without_text_is_raw_under_any_name(data):
    assert joined(read_piped(data, 5)) == data


@needs_public_captures
@pytest.mark.parametrize("name", ["pygpsdata-MIXED.log", "data.mavlink", "wizmodbus.bin"])
def test_public_dumps(name):
    path = PUBLIC_CAPTURES / "serial" / name
    assert joined(read(path)) == path.read_bytes()


@pytest.mark.parametrize("step", [1, 1 << 20])
def test_gzip_members_and_padding(step):
    result = read_piped(gzip.compress(LOG * 9000) + gzip.compress(LOG) + bytes(9), step)
    assert (len(result.rows), result.warnings) == (9001, [])


def test_cut_gzip_gives_what_is_intact():
    data = random.Random(3).randbytes(100_000)
    result = read_piped(gzip.compress(data)[:90_000])
    assert len(joined(result)) > 89_000
    assert data.startswith(joined(result))
    assert "cut short" in result.warnings[0]


@pytest.mark.parametrize(
    "data",
    [
        LOG,
        b"\xc0\x64\x02\x00",
        pcap(147, [(1, 1, b"x")]),
        section() + interface(147, b"a") + packet(0, 1, b"x"),
        RECORDING,
    ],
    ids=range(5),
)
def test_rows_from_a_pipe_come_without_waiting_for_more(data, monkeypatch):
    arrivals = [data]
    pipe = SimpleNamespace(read1=lambda size: arrivals.pop())  # A second read would raise.
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe))
    assert len(next(read_files(["-"], ReadOptions(), print)))


def test_files_merge_by_time_and_keep_their_own_order(tmp_path):
    def log(name, *frames):
        text = "".join(f"({time}.000001) can0 {can_id:03X}#\n" for time, can_id in frames)
        return saved(tmp_path / name, text.encode())

    dump = saved(tmp_path / "dump.bin", b"\1")
    result = read(dump, log("a", (1, 1), (4, 3), (2, 4)), log("b", (3, 2), (4, 5), (6, 6)))
    assert [(row.channel.bus, row.can_id, row.data) for row in result.rows] == [
        ("can0", 1, b""),
        ("can0@b", 2, b""),
        ("can0", 3, b""),
        ("can0", 0, b"the clock stepped back by 2 s"),
        ("can0", 4, b""),
        ("can0", 0, b"a ends here"),
        ("can0@b", 5, b""),
        ("can0@b", 6, b""),
        ("dump", 0, b"\1"),
    ]
    assert result.batches[-1].progress == 1


def test_long_files_merge_as_a_stable_sort_would(tmp_path):
    generator = random.Random(4)
    times = [sorted(generator.choices(range(5000), k=count)) for count in (9000, 4000, 1)]
    paths = [
        saved(tmp_path / str(number), pcap(147, [(1, time, b"x") for time in each]))
        for number, each in enumerate(times)
    ]
    rows = [row for row in read(*paths).rows if not row.flags & Flag.LOSS]
    assert [(row.time // 1000 - 10**6, int(row.channel.bus)) for row in rows] == sorted(
        (time, number) for number, each in enumerate(times) for time in each
    )


def test_large_reads_come_in_small_batches(tmp_path):
    data = section() + interface(147, b"a") + packet(0, 1, bytes(4096)) * 600
    sizes = [batch.length.sum() for batch in read(saved(tmp_path / "a", data)).batches]
    assert (max(sizes), sum(sizes)) == (256 * 1024, 4096 * 600)


def test_merged_recordings_keep_their_end(tmp_path):
    path = saved(tmp_path / "a", RECORDING)
    assert read(path, path).batches[-1].now == read(path).batches[-1].now is not None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "data",
    [
        RECORDING,
        pcap(252, [(1, 1, b"\0\x0c\0\x04can\0\0\0\0\0" + bytes(16))] * 3),
        pcap(276, [(1, 1, b"\0\x0c" + bytes(34))] * 3),
        LOG * 3 + b" (000.000001)  can0  123   [1]  11\n",
        gzip.compress(LOG * 3, mtime=0),
        b"date Sat Sep 30 15:06:13 2017\nbase hex\n1.0 CANFD 1 Rx 1 1 0 1 1 0A 0 0 1000\n",
        b";$FILEVERSION=2.1\n;$STARTTIME=44548.6\n1 1.0 FD 1 0001 Rx - 1 0A\n2 1.1 ER 1\n",
        b"[12:00:01.5] 0000000 64c0 0a02\n*\n0000010 0001\n0000011\n",
    ],
    ids=range(8),
)
def test_damaged_bytes_give_sound_rows_or_a_plain_error(data):
    generator = random.Random(5)
    for _ in range(150):
        damaged = bytearray(data)
        for _ in range(generator.randint(1, 4)):
            damaged[generator.randrange(len(data))] = generator.choice([0, 1, 6, 48, 128, 255])
        with suppress(BustapError):
            for batch in read_piped(bytes(damaged)).batches:
                assert [len(row.data) for row in rows_of([batch])] == batch.length.tolist()


def test_small_can_batches_are_joined_and_outlive_a_fault():
    def batches():
        for number in range(7):
            yield records(can_rows([(number, "00")]))
        raise BustapError("the disk failed")

    sizes = []
    with pytest.raises(BustapError, match="the disk failed"):
        sizes.extend(map(len, reading._gathered(batches())))
    assert sizes == [1, 1, 2, 1, 1, 1]
