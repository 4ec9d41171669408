"""BLF and MF4 logs: their layouts, and their damage."""

import gzip
import struct
import sys
import tracemalloc
import zlib
from contextlib import suppress

import can
import pytest

from analyzer.core.errors import BustapError
from dissectors.kit.wire import Flag
from tests.formats.helpers import needs_asammdf, read, read_piped

START = 1_700_000_000_250_000_000
FILE_HEADER = struct.pack("<4sI32x8H", b"LOGG", 144, 2023, 11, 2, 14, 22, 13, 20, 250).ljust(
    144, b"\0"
)


def item(kind, body, ticks=5, unit=2, version=1, size=None):
    header = struct.pack("<I4xQ", unit, ticks) + bytes(8 * (version - 1))
    size = 16 + len(header) + len(body) if size is None else size
    return struct.pack("<4sHHII", b"LOBJ", 16 + len(header), version, size, kind) + header + body


def frame(can_id=0x123, data=b"LOBJ", flags=0, **header):
    return item(1, struct.pack("<HBBI8s", 2, flags, len(data), can_id, data), **header)


def container(content, method=2):
    body = zlib.compress(content) if method else content
    head = struct.pack("<4sHHIIH6xI4x", b"LOBJ", 16, 1, 32 + len(body), 10, method, len(content))
    return head + body + bytes(len(body) % 4)


@pytest.mark.parametrize("step", [1, 1 << 20])
@pytest.mark.parametrize("method", [0, 2, None])
def test_blf_objects_across_containers(method, step):
    content = (
        frame()
        + item(65, b"a comment")
        + bytes(1)
        + frame(0x80000012, b"", 0x80, ticks=3, unit=1, version=2)
        + frame(flags=2)
        + item(11, bytes(24))
        + item(100, struct.pack("<HBBIIBBB5x64s", 2, 0, 9, 7, 0, 0, 3, 12, bytes(range(64))))
        + item(101, struct.pack("<BBBxI4xI24x", 2, 9, 12, 8, 0x5000) + b"\1" * 8)
        + item(2, struct.pack("<HH", 2, 0))
        + item(91, bytes(8))
    )
    if method is not None:
        content = b"".join(container(content[at : at + 99], method) for at in range(0, 600, 99))
    result = read_piped(FILE_HEADER + content, step)
    assert [(row.time - START, row.can_id, row.flags, row.data) for row in result.rows] == [
        (5, 0x123, 0, b"LOBJ"),
        (30_000, 0x12, Flag.EXTENDED | Flag.REMOTE, b""),
        (5, 7, Flag.FD | Flag.BIT_RATE_SWITCH, bytes(range(12))),
        (5, 8, Flag.FD | Flag.ERROR_PASSIVE, b"\1" * 8 + bytes(4)),
        (5, 0, Flag.ERROR_FRAME, b""),
        (5, 0, Flag.LOSS, b"the logger lost frames"),
    ]
    assert {row.channel.bus for row in result.rows} == {"CAN2"}
    assert "transmit requests (1)" in result.warnings[0]
    assert "type 11 (1)" in result.warnings[0]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (container(frame(size=0)), "size of 0 bytes"),
        (container(frame(size=0xFFFFFFF0)), "size of 4,294,967,280 bytes"),
        (item(10, b"", size=0), "size of 0 bytes"),
        (item(10, b"", size=1 << 31), "size of 2,147,483,648 bytes"),
        (container(frame())[:-9] + bytes(20), "cannot be unpacked"),
        (container(frame(), method=7), "compression method 7"),
        (container(bytes(99)), "no object starts"),
        (bytes(99), "no object starts"),
    ],
    ids=range(8),
)
def test_blf_damage_keeps_what_came_before(damage, message):
    result = read_piped(FILE_HEADER + container(frame() * 3) + damage + container(frame()))
    assert len(result.rows) == 3
    assert message in result.warnings[0]
    with pytest.raises(BustapError, match=message):
        read_piped(FILE_HEADER + damage)


def test_a_blf_bomb_is_refused_in_bounded_memory():
    packer = zlib.compressobj(1)
    body = b"".join(packer.compress(bytes(1 << 20)) for _ in range(100)) + packer.flush()
    bomb = struct.pack("<4sHHIIH14x", b"LOBJ", 16, 1, 32 + len(body), 10, 2) + body
    tracemalloc.start()
    try:
        with pytest.raises(BustapError, match="more than 16 MB"):
            read_piped(FILE_HEADER + bomb)
        assert tracemalloc.get_traced_memory()[1] < 60 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "remote",
    [
        item(100, struct.pack("<HBBI76x", 2, 0x80, 4, 0x123)),
        item(101, struct.pack("<BBBxI4xI24x", 2, 4, 0, 0x123, 0x10)),
    ],
    ids=["CAN_FD_MESSAGE", "CAN_FD_MESSAGE_64"],
)
def test_a_remote_frame_in_a_blf_fd_object_asks_for_its_length_code(remote):
    (row,) = read_piped(FILE_HEADER + remote).rows
    assert (row.can_id, row.flags, len(row.data)) == (0x123, Flag.REMOTE, 4)


def test_malformed_blf_frames_are_losses():
    result = read_piped(
        FILE_HEADER + frame() + item(1, b"\2\0\0\x08") + frame(ticks=1 << 62, unit=1)
    )
    assert [row.flags for row in result.rows] == [0, Flag.LOSS, Flag.LOSS]
    assert "2 malformed" in result.warnings[0]


def written(path, count):
    with can.Logger(path) as writer:
        for n in range(count):
            data = (n * 0x9E3779B97F4A7C15 % (1 << 64)).to_bytes(8)
            time = 1_700_000_000 + n / 1000
            writer(can.Message(time, n, is_remote_frame=n % 7 == 3, data=data))
    return path.read_bytes()


def test_a_cut_blf_gives_what_is_intact(tmp_path):
    data = written(tmp_path / "a.blf", 6000)
    first_container = 144 + int.from_bytes(data[152:156], "little")
    for size, least in ((first_container, 2700), (len(data) * 3 // 4, 4000), (len(data) - 9, 5990)):
        result = read_piped(data[:size])
        assert len(result.rows) >= least
        assert [row.can_id for row in result.rows] == list(range(len(result.rows)))
        assert "cut short" in result.warnings[0]


def test_mf4_without_its_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(BustapError, match="pip install asammdf"):
        read_piped(b"MDF     4.11    \0\0")


@needs_asammdf
def test_mf4_groups_merge_by_time_under_any_name(tmp_path, monkeypatch):
    monkeypatch.setattr("analyzer.formats.canlogs.mf4._ROWS", 16)
    monkeypatch.setattr("analyzer.formats.canlogs.mf4._FEWEST_ROWS", 1)
    data = written(tmp_path / "a.mf4", 100)
    for name in ("log", "log.zip", "log.gz"):
        (tmp_path / name).write_bytes(data)
        assert [row.can_id for row in read(tmp_path / name).rows] == list(range(100))
    assert len(read_piped(gzip.compress(data)).rows) == 100


@needs_asammdf
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_mf4_damage_gets_a_plain_answer(tmp_path, capsys):
    data = written(tmp_path / "a.mf4", 20)
    group = data.index(b"##DG")

    def changed(at, value):
        return data[:at] + struct.pack("<Q", value) + data[at + 8 :]

    for damaged, message in (
        (data[: len(data) // 2], "cut short"),
        (changed(group + 24, group), "loop"),
        (changed(group + 8, 0), "size of 0 bytes"),
        (changed(group + 16, 1 << 40), "links"),
        (changed(data.index(b"##CG") + 96, 1 << 30), "a record claims"),
        (data.replace(b"4.1", b"3.3", 1), "MDF version '3.3"),
    ):
        with pytest.raises(BustapError, match=message):
            read_piped(damaged)
    for kind in (b"##HD", b"##CG", b"##CN", b"##MD"):
        with suppress(BustapError):
            read_piped(changed(data.index(kind) + 32, 64))
    assert capsys.readouterr() == ("", "")
