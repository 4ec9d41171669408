"""Large batches are cut on columns, which must give what the search gives packet by packet."""

from itertools import islice
from random import Random

import numpy as np
import pytest

from analyzer.pipeline import serial_search
from analyzer.pipeline.serial_bus import SerialBus
from analyzer.pipeline.serial_pieces import Pieces
from dissectors.kit import slip
from dissectors.kit.codecs import Bodies
from dissectors.modbus.functions import lengths, lengths_at
from dissectors.modbus.spans import Spans
from tests.decoding import (
    MS,
    S,
    cut,
    flip,
    gyro,
    records,
    rrg,
    run,
    serial_channel,
    skm,
    ssp,
    timed_rows,
)
from tests.dissectors.modbus.frames import frame
from tests.dissectors.test_nmea import sentence


def ssp_stream(random):
    for _ in range(1500):
        word = random.choice(["c0dbdcdd", random.randbytes(4).hex()])
        usual = [("64 02 04 0000", f"02 64 02 {word}"), ("65 02 04 0300", f"02 65 02 {word}")]
        odd = [
            ("64 02 04 0000", "02 64 03"),
            ("64 02 04 0000", f"02 66 02 {word}"),
            ("64 02 04 0000", "02 64 02"),
            ("64 02 04 2100", f"02 64 02 {word}"),
            ("64 02 08", "02 64 02 414243"),
            ("00 02 00",),
            (f"02 64 02 {word}",),
        ]
        yield from map(ssp, random.choice(usual if random.random() < 0.97 else odd))


def gyro_stream(random):
    variant = {"order": random.choice(["little", "big"]), "start": random.choice([0, 0xFFFF])}
    variant["cover_all"] = random.random() < 0.5
    for n in range(3000):
        yield gyro(random.randrange(-99_999, 99_999) * (n % 700 != 699), 2500, n, **variant)


def rrg_stream(random):
    while True:
        command = random.choices([1, 17, 99], [30, 30, 1])[0]
        yield from (rrg(command), rrg(command, random.randbytes(random.randrange(7)).hex()))


def skm_stream(random):
    while True:
        doors = random.choice(["1f2f00", "000000", "010000"])
        yield from (skm(f"02 01 24 02 {doors}"), skm("01 02 24"))


def nmea_stream(random):
    while True:
        yield sentence(f"GPHDT,{random.randrange(360)},T")
        if random.random() < 0.02:
            yield random.choice([b"$SDDPT,2.4,0.5\r\n", sentence("SDDPT,2.4,0.5")])


def modbus_stream(random):
    while True:
        unit = random.choices(["01", "06", random.randbytes(1).hex()], [200, 200, 1])[0]
        word = random.choice(["0000", random.randbytes(2).hex()])
        # With a zero after it, the first reply and the second request have two readings.
        exchanges = [
            ("03 0000 0001", f"03 02 {word}"),
            ("03 0400 0002", f"03 04 {word} 0001"),
            (f"10 0000 0001 02 {word}", "10 0000 0001"),
            ("03 f000 0001", "83 02"),
            (f"41 {word}", "41 010203"),
        ]
        yield from (frame(unit + n) for n in random.choices(exchanges, [99, 99, 30, 30, 1])[0])


STREAMS = [ssp_stream, gyro_stream, rrg_stream, skm_stream, nmea_stream, modbus_stream]


def sick_reads(stream, random, stray):
    spoilers = [
        lambda p: flip(p, 3),
        lambda p: p[1:],
        lambda p: p[:-2],
        lambda p: p[:4] + b"\xdb" + p[4:],
        lambda p: b"\xc0" + p,
        lambda p: p + random.randbytes(random.randrange(99)),
        lambda p: p + next(random.choice(STREAMS)(random)) * (random.random() < 0.1),
    ]
    for each in islice(stream(random), 1500):
        wire = (random.choice(spoilers)(each) if random.random() < 0.1 else each) + stray
        for read in cut(wire, [random.randrange(len(wire))] * (random.random() < 0.1)):
            yield random.choices([0, 9 * MS, 2 * S], [50, 50, 1])[0], read


@pytest.mark.parametrize("stray", [b"", b"\0"])
@pytest.mark.parametrize("stream", STREAMS)
def test_columns_give_what_the_search_gives(monkeypatch, stream, stray):
    rows = timed_rows(serial_channel("115200"), sick_reads(stream, Random(2), stray))

    def outcome():
        _, packets = run([records(rows)])
        protocols = [packets.kinds[each].protocol.name for each in packets.kind]
        return protocols, packets.length.tolist(), packets.damage.tolist(), packets.flags.tolist()

    planned, add = [], Pieces.add_columns
    monkeypatch.setattr(Pieces, "add_columns", lambda *n: planned.extend(n[1][1]) or add(*n))
    on_columns = outcome()
    assert len(planned) > len(on_columns[0]) / 4
    assert any(planned)

    monkeypatch.setattr(SerialBus, "_plan_for", lambda *_: None)
    monkeypatch.setattr(serial_search, "_FEWEST_FOR_COLUMNS", 1 << 30)
    assert outcome() == on_columns


def test_modbus_lengths_on_columns_equal_those_of_each_frame():
    data = bytes(
        Random(0).choices([0, 0, 1, 2, 3, 4, 7, 16, 125, 126, 208, 209, 250, 251, 252], k=30_000)
    )
    starts = np.arange(len(data) - 256)
    assert lengths_at(data, starts).T.tolist() == [list(lengths(data[n : n + 256])) for n in starts]


@pytest.mark.parametrize("length", [4, 8, 256])
@pytest.mark.parametrize("start", [0, 4095, 32_760, 70_000])
def test_a_modbus_crc_is_found_at_any_place_and_length(start, length):
    random = Random(0)
    spans = Spans(random.randbytes(start) + frame(random.randbytes(length - 2)))
    assert start in spans.starts()
    holds = spans.hold(np.array([start, start]), np.array([length, length - 2]))
    assert holds.tolist() == [True, False]
    assert len(spans.starts()) <= 3 + start / 100


def test_unescaping_columns_equals_unescaping_each():
    random = Random(0)
    insides = [
        bytes(random.choices(b"\xdb\xdc\xdd\x01", k=random.randrange(7))) for _ in range(2000)
    ]
    length = np.array([len(each) for each in insides])
    nothing = np.zeros(len(length), np.uint16)
    wire = Bodies(b"".join(insides), np.cumsum(length) - length, length, nothing, nothing)
    assert list(slip.bodies_of(wire)) == [slip.unescape(each) for each in insides]


def test_ssp_exchanges_that_are_passed_over_still_tell_which_requests_are_ignored(monkeypatch):
    rate, heat, reply = "64 02 04 0000", "64 02 04 0300", "02 64 02 0000803f"
    usual, texts = [heat, reply, rate, reply] * 40, []
    for register in range(5, 9):
        texts += [*usual, rate, heat, reply, f"64 02 04 {register:02}00", reply]
    rows = timed_rows(serial_channel(), [(MS, ssp(each)) for each in texts])

    def messages():
        packets = run([records(rows)])[1]
        return [packets.kinds[each].message for each in packets.kind.tolist()]

    quickly = messages()
    monkeypatch.setattr("dissectors.ssp.decoder._FEWEST_COMPARED", len(rows))
    assert [(n.name, n.shape) for n in quickly] == [(n.name, n.shape) for n in messages()]
