"""We read what other tools write, and agree with them on other people's captures."""

import gzip
import random
import shutil
import subprocess

import can
import pytest

from analyzer.query.fields.values import packet_values
from dissectors.kit.wire import Flag
from tests.decoding import run
from tests.formats.helpers import needs_asammdf, pcap, read, read_piped
from tests.support import PUBLIC_CAPTURES, needs_public_captures

FLAGS = {
    "is_extended_id": Flag.EXTENDED,
    "is_remote_frame": Flag.REMOTE,
    "is_error_frame": Flag.ERROR_FRAME,
    "is_fd": Flag.FD,
    "bitrate_switch": Flag.BIT_RATE_SWITCH,
    "error_state_indicator": Flag.ERROR_PASSIVE,
}
COUNTS = {
    "GVRET_Log.csv": 12_974,
    "candump.log": 12_974,
    "can0-1.first15000.pcap": 15_000,
    "candumpSample2.txt": 402,
    "candumpSample3.txt": 2368,
    "TalonSRX.pcapng": 3687,
    "pcan2.trc": 6968,
    "gnss_00001089.MF4": 4024,
}
STANDARDS = {
    "gnss_00001089.MF4": {"can", "isotp", "uds"},
    "can0-1.first15000.pcap": {"nmea2000"},
    "candumpSample2.txt": {"nmea2000"},
    "candumpSample3.txt": {"nmea2000"},
    "pcan2.trc": {"can", "canopen"},
}
FIXTURES = [
    "issue_1256.asc",
    "logfile.asc",
    "logfile_errorframes.asc",
    "single_frame_us_locale.asc",
    "test_CanFdMessage64.asc",
    "test_CanMessage.asc.gz",
    "test_CanErrorFrameExt.blf",
    "test_CanFdMessage64.blf",
    "test_CanMessage_V1_1.trc",
    "test_CanMessage_V2_1.trc",
]


def cases(names):
    return [
        pytest.param(name, marks=[needs_asammdf] * name.lower().endswith("mf4")) for name in names
    ]


def assert_same(rows, messages):
    def comparable(can_id, flags, data):
        if flags & Flag.REMOTE:
            data = bytes(len(data))  # only its length counts
        # python-can calls error frames extended, and gives them the spoiled frame's identifier.
        if flags & Flag.ERROR_FRAME:
            can_id, flags = 0, flags & ~Flag.EXTENDED
        return can_id, flags, bytes(data)

    assert [comparable(row.can_id, row.flags, row.data) for row in rows] == [
        comparable(
            each.arbitration_id,
            sum(bit for name, bit in FLAGS.items() if getattr(each, name)),
            bytes(min(each.dlc, 8)) if each.is_remote_frame else each.data,
        )
        for each in messages
    ]
    assert [row.time / 1e9 for row in rows] == pytest.approx(
        [each.timestamp for each in messages], rel=0, abs=2e-6
    )


@needs_public_captures
@pytest.mark.parametrize("name", cases([*FIXTURES, "pcan2.trc", "gnss_00001089.MF4"]))
def test_public_logs_equal_python_cans(name):
    path = PUBLIC_CAPTURES / "can" / name
    if name.endswith(".gz"):
        reader = can.ASCReader(gzip.open(path, "rt"), relative_timestamp=False)  # noqa: SIM115
    else:
        reader = can.LogReader(path, relative_timestamp=False)
    with reader:
        messages = list(reader)
    if name == "logfile.asc":
        # Its flags column, which python-can does not read, says that this is a classic frame.
        next(each for each in messages if each.arbitration_id == 0x50005).is_fd = False
    result = read(path)
    assert_same(result.rows, messages)
    assert result.warnings == []


@needs_public_captures
@pytest.mark.parametrize("name", cases([*COUNTS, *FIXTURES]))
def test_public_can_captures_are_counted_and_show_their_own_protocols(name):
    result = read(PUBLIC_CAPTURES / "can" / name)
    _, packets = run(result.batches)
    assert len(packets) == COUNTS.get(name, len(result.rows))
    assert protocols(packets) == STANDARDS.get(name, {"can"})


@needs_public_captures
@pytest.mark.parametrize("name", ["pygpsdata-MIXED.log", "data.mavlink", "wizmodbus.bin"])
@pytest.mark.parametrize("as_hex", [False, True])
def test_public_serial_captures_show_their_own_protocols(name, as_hex):
    path = PUBLIC_CAPTURES / "serial" / name
    result = read_piped(path.read_bytes().hex(" ").encode()) if as_hex else read(path)
    _, packets = run(result.batches)
    if name == "wizmodbus.bin":
        pytest.importorskip("dissectors.modbus")
        assert (protocols(packets), len(packets)) == ({"modbus"}, 88)
    else:
        assert protocols(packets) == ({"data", "nmea"} if "gps" in name else {"data"})


def protocols(packets):
    return {each["frame.protocol"] for each in packet_values(packets)}


@needs_public_captures
def test_the_public_gvret_log_holds_the_same_trace_as_its_candump_log():
    table, log = (read(PUBLIC_CAPTURES / "can" / name).rows for name in list(COUNTS)[:2])
    assert [row[3:] for row in table] == [row[3:] for row in log]
    assert [row.time // 10**9 for row in table] == [row.time // 10**9 for row in log]
    assert table[0].time == 166_064_000_000


@needs_public_captures
@needs_asammdf
def test_a_loggers_unfinished_mf4_that_is_cut_gives_what_is_intact(tmp_path):
    whole = PUBLIC_CAPTURES / "can" / "gnss_00001089.MF4"
    (tmp_path / "cut").write_bytes(data := whole.read_bytes()[:-5])
    result = read(tmp_path / "cut")
    assert len(result.rows) == 4023
    assert set(result.rows) < set(read(whole).rows)
    assert "cut short" in result.warnings[0]
    assert (tmp_path / "cut").read_bytes() == data


def messages(suffix):
    """Each kind of frame that python-can can write in this format."""
    generator = random.Random(6)
    for n in range(300):
        kind = generator.choice(["data"] if suffix == "trc" else ["data", "fd", "remote", "error"])
        is_extended = kind != "error" and generator.random() < 0.5
        sizes = {"data": range(9), "fd": [12, 64] if suffix == "csv" else [0, 3, 8, 12, 64]}
        yield can.Message(
            timestamp=1_700_000_000.0625 - 0.0005 + n * 0.001237,
            arbitration_id=0
            if kind == "error"
            else generator.getrandbits(29 if is_extended else 11),
            is_extended_id=is_extended,
            is_remote_frame=kind == "remote",
            is_error_frame=kind == "error",
            is_fd=kind == "fd",
            bitrate_switch=kind == "fd" and suffix != "csv" and n % 2 == 0,
            error_state_indicator=kind == "fd" and suffix != "csv" and n % 3 == 0,
            data=generator.randbytes(generator.choice(sizes.get(kind, [0]))),
            channel=n % 3,
        )


@pytest.mark.parametrize("suffix", cases(["asc", "blf", "trc", "csv", "mf4"]))
def test_what_python_can_writes(suffix, tmp_path):
    path = tmp_path / f"log.{suffix}"
    with can.Logger(path) as writer:
        for message in messages(suffix):
            writer(message)
    for result in (read(path), read_piped(gzip.compress(path.read_bytes()), 999)):
        assert_same(result.rows, list(messages(suffix)))
        assert len({row.channel.bus for row in result.rows}) == (1 if suffix == "csv" else 3)
        assert result.warnings == []


@pytest.mark.parametrize("writer", ["wrpcap", "wrpcapng"])
def test_what_scapy_writes(writer, tmp_path):
    layers, utils = pytest.importorskip("scapy.layers.can"), pytest.importorskip("scapy.utils")
    packets = [
        layers.CAN(identifier=0x123, data=b"\1\2"),
        layers.CAN(identifier=0x1ABCDEF, flags="extended", data=bytes(8)),
        layers.CAN(identifier=5, flags="remote_transmission_request"),
    ]
    for n, packet in enumerate(packets):
        packet.time = 1_700_000_000 + n / 4
    getattr(utils, writer)(str(tmp_path / "a"), packets)
    assert [row[1:2] + row[3:] for row in read(tmp_path / "a").rows] == [
        (1_700_000_000_000_000_000, 0x123, 0, b"\1\2"),
        (1_700_000_000_250_000_000, 0x1ABCDEF, Flag.EXTENDED, bytes(8)),
        (1_700_000_000_500_000_000, 5, Flag.REMOTE, b""),
    ]


@pytest.mark.skipif(not shutil.which("editcap"), reason="Wireshark's tools are not installed")
@pytest.mark.parametrize(
    "command",
    [
        *(f"editcap -F {kind} in out" for kind in ("pcap", "nsecpcap", "modpcap", "pcapng")),
        "editcap -F pcapng -a 1:remark --capture-comment title in out",
        "mergecap -I none -w out in ethernet",
        "tshark -r in -w out",
    ],
)
def test_what_wiresharks_tools_write(command, tmp_path):
    frames = [(9, 1, b"\0\0\1\x23\2\0\0\0\xc0\x64"), (9, 7, b"\x80\0\0\5\1\0\0\0\7")]
    (tmp_path / "in").write_bytes(pcap(227, frames))
    (tmp_path / "ethernet").write_bytes(pcap(1, [(9, 3, bytes(60))]))
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    result = read(tmp_path / "out")
    assert [row[1:2] + row[3:] for row in result.rows] == [
        (9_000_001_000, 0x123, 0, b"\xc0\x64"),
        (9_000_007_000, 5, Flag.EXTENDED, b"\7"),
    ]
    assert ["Ethernet" in each for each in result.warnings] == [True] * ("ethernet" in command)


def test_base64_in_the_first_column_is_no_comment(tmp_path):
    path = tmp_path / "reordered.csv"
    path.write_text(
        "data,dlc,error,remote,extended,arbitration_id,timestamp\n"
        "AAE=,2,0,0,0,0x9e,1.0\n// a remark\n//8=,2,0,0,0,0x9e,1.5\n"
    )
    assert [row.data for row in read(path).rows] == [b"\x00\x01", b"\xff\xff"]
