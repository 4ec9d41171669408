"""Real recordings and real stacks: known counts, tshark, can-j1939 and the nmea2000 package."""

import math
import subprocess
import time
from collections import Counter
from functools import cache

import pytest

import bustap
from tests.decoding import column
from tests.dissectors.j1939.frames import analyzed
from tests.support import PUBLIC_CAPTURES, needs_public_captures, needs_tshark

TRUCK = PUBLIC_CAPTURES.with_name("standard-buses") / "j1939.MF4"
BOAT = TRUCK.with_name("nmea2000.MF4")
BOATS = [BOAT, PUBLIC_CAPTURES / "can" / "candumpSample3.txt"]
SHARED_WITH_TSHARK = (
    *("can_id", "priority", "pgn", "ex_data_page", "data_page", "pdu_format", "pdu_specific"),
    *("src_addr", "dst_addr", "group_extension", "data"),
)
# Our name for each of the package's values, and what turns its unit into ours.
VALUES = {
    127250: {"heading": ("heading", math.degrees)},
    128259: {"speedWaterReferenced": ("water_speed", float)},
    128267: {"depth": ("depth", float)},
    129025: {"latitude": ("latitude", float), "longitude": ("longitude", float)},
    129026: {"cog": ("course", math.degrees), "sog": ("ground_speed", float)},
    129029: {"latitude": ("latitude", float), "longitude": ("longitude", float)},
    130306: {"windSpeed": ("wind_speed", float), "windAngle": ("wind_angle", math.degrees)},
}


@cache
def packets_of(path):
    if path.suffix == ".MF4":
        pytest.importorskip("asammdf", reason="the mf4 extra is not installed")
    return list(bustap.open(path))


def joined(packets, name):
    return Counter(each[name] for each in packets if "frame.reassembled" in each)


@needs_public_captures
def test_the_truck():
    packets = packets_of(TRUCK)
    assert Counter(column(packets, "frame.protocol")) == {"j1939": 1815}
    assert joined(packets, "j1939.tp.pgn") == {65251: 13, 65260: 3}
    (pause,) = bustap.open(TRUCK).diagnose()
    assert (pause.severity, pause.device) == ("note", "node 0")
    pytest.importorskip("cantools", reason="the dbc extra is not installed")
    described = bustap.open(TRUCK, dbc=TRUCK.with_suffix(".dbc")).filter("dbc && !frame.errors")
    assert Counter(described.field("dbc.EC1.EngineSpeedAtPoint5")) == {1566.5: 12, 1600: 1}


@needs_public_captures
def test_the_boat():
    packets = packets_of(BOAT)
    assert Counter(column(packets, "frame.protocol")) == {"nmea2000": 9600}
    assert [joined(packets, "j1939.pgn")[n] for n in (129029, 129540, 128275)] == [60, 60, 59]
    assert bustap.open(BOAT).diagnose() == []


@needs_public_captures
def test_a_robot_is_not_claimed():
    capture = bustap.open(PUBLIC_CAPTURES / "can" / "TalonSRX.pcapng")
    assert set(capture.field("frame.protocol")) == {"can"}


@needs_public_captures
@needs_tshark
@pytest.mark.parametrize("path", [TRUCK, BOAT])
def test_fields_agree_with_tshark(path, tmp_path):
    packets, names = packets_of(path), [f"j1939.{each}" for each in SHARED_WITH_TSHARK]
    bustap.open(path).export(tmp_path / "copy.pcapng")
    command = ["tshark", "-r", tmp_path / "copy.pcapng", "-d", "can.subdissector,j1939", "-Tfields"]
    command += [f"-e{each}" for each in names]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for packet, line in zip(packets, lines, strict=True):
        *numbers, data = line.split("\t")
        theirs = [*(int(each, 0) if each else None for each in numbers), bytes.fromhex(data)]
        assert [packet.get(each) for each in names] == theirs


@needs_public_captures
@pytest.mark.parametrize("path", BOATS)
def test_payloads_and_values_agree_with_the_nmea2000_package(path):
    backend = pytest.importorskip("nmea2000.backend")
    reassembler, compared = backend.canboat.Reassembler(), 0
    for each in packets_of(path):
        pgn, addresses = (
            each["j1939.pgn"],
            (each["j1939.src_addr"], each.get("j1939.dst_addr", 255)),
        )
        payload = reassembler.push(pgn, each["frame.raw"], *addresses)
        if "nmea2000.pgn" in each:
            assert each.get("nmea2000.data") == payload
        else:
            assert payload == each["frame.raw"]
        for field in backend.decode(pgn, payload).fields if payload and pgn in VALUES else ():
            if field.id in VALUES[pgn]:
                name, convert = VALUES[pgn][field.id]
                theirs = None if field.value is None else pytest.approx(convert(field.value))
                assert each.get(f"nmea2000.{name}") == theirs
                compared += 1
    assert compared > 500


def test_which_groups_are_fast_agrees_with_the_nmea2000_package():
    from dissectors.j1939.groups import IS_FAST, MARINE

    backend = pytest.importorskip("nmea2000.backend")
    known = {each.pgn for each in backend.DATABASE.pgns() if each.pgn < len(IS_FAST)}
    assert {n for n in known if IS_FAST[n]} == {n for n in known if backend.is_fast_pgn(n)}
    assert set(MARINE) <= known


@pytest.mark.parametrize(("destination", "size"), [(0xFF, 9), (0xFF, 70), (0x21, 14), (0x21, 1785)])
def test_transfers_between_two_can_j1939_stacks(destination, size):
    stack_module = pytest.importorskip("j1939.j1939_21")
    frames, on_the_wire, received = [], [], []

    def stack(address):
        return stack_module.J1939_21(
            lambda can_id, _extended, data: on_the_wire.append((address, can_id, bytes(data))),
            lambda: None,
            lambda *message: received.append(bytes(message[-1])) if address == 0x21 else None,
            max_cmdt_packets=16,
            minimum_tp_rts_cts_dt_interval=None,
            minimum_tp_bam_dt_interval=None,
            ecu_is_message_acceptable=lambda to: to == address,
        )

    stacks, payload = {each: stack(each) for each in (0x20, 0x21)}, (bytes(range(251)) * 8)[:size]
    stacks[0x20].send_pgn(0, 0xEF, destination, 6, 0x20, list(payload), 0, None)
    while on_the_wire:
        sender, can_id, data = on_the_wire.pop(0)
        frames.append(f"{can_id:08X}#{data.hex()}")
        stacks[sender ^ 1].notify(can_id, bytearray(data), 0)
        if not on_the_wire:
            stacks[0x20].async_job_thread(time.time() + 0.1)

    packets, audit = analyzed(frames)
    assert list(filter(None, column(packets, "frame.reassembled"))) == received == [payload]
    assert set(column(packets, "j1939.tp.pgn")) <= {0xEF00, 0xEFFF}
    assert audit.findings == []
