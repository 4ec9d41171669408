"""What filters mean where tshark has no such field or no such syntax."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyzer.query.fields import frame
from tests.decoding import CAN, EPOCH, MS, UNTIMED_SERIAL, can_rows, flip, records, rrg, run
from tests.query.filtering import lab_packets, numbers


def cases(table):
    return pytest.mark.parametrize(("text", "expected"), table.items(), ids=list(table))


@cases(
    {
        "": [1, 2, 3, 4, 5],
        " \n": [1, 2, 3, 4, 5],
        "Lab.item": [2, 3, 4, 5],
        "!Lab.item": [1],
        "\ufeffnot\xa0Lab.item\r\n": [1],
        "Lab.item == 1": [2, 3, 4],
        "Lab.item != 1": [5],
        "not Lab.item == 1": [1, 5],
        "Lab.item === 1": [2, 3],
        "Lab.item !== 1": [4, 5],
        "any Lab.item != 1": [4, 5],
        "all Lab.item == 1": [2, 3],
        "any Lab.item === 1": [2, 3, 4],
        "Lab.item > 1": [4, 5],
        "all Lab.item > 1": [5],
        "all 1 < Lab.item": [5],
        "Lab.item in {2..3}": [4, 5],
        "Lab.item in {2..2}": [5],
        "1 < Lab.item < 3": [4, 5],
        "all Lab.item in {1, 3}": [2, 3, 4],
        "Lab.item not in {1, 9}": [1, 5],
        "any Lab.item not in {1, 9}": [4, 5],
        "Lab.item & 2": [4, 5],
        "Lab.item & 1 === 1": [2, 3, 4],
        "count(Lab.item) == 2": [4, 5],
        "count(Lab.item) < 2": [2],
        "Lab.item == frame.len": [2, 5],
        "frame.len != Lab.item": [3, 4],
        "Lab.item !== Lab.item": [4, 5],
        "Lab.item + Lab.item == 4": [4, 5],
        "frame.len in {Lab.item, 0}": [1, 2, 5],
        "Lab.rest != 01:01": [4, 5],
        "Lab.item == 1 xor Lab.item == 3": [2, 3, 5],
        "frame.len == 0 or frame.len < 2 ^^ frame.len < 3": [1, 4, 5],
        "frame.len == 1 xor frame.len > 0 and frame.len == 2": [2, 4, 5],
    }
)
def test_repeated_and_absent_fields(text, expected):
    assert numbers(text, lab_packets("", "01", "010101", "0103", "0203")) == expected


@cases(
    {
        'Lab.Unit_2.Mode == "off"': [1],
        "Lab.Unit_2.Mode == on": [2],
        '"fault" == Lab.Unit_2.Mode': [3, 4],
        'Lab.Unit_2.Mode != "fault"': [1, 2, 5],
        'Lab.Unit_2.Mode in {"off", "fault", 0xfd}': [1, 3, 4, 5],
        'Lab.Unit_2.Mode > "On"': [3, 4, 5],
        'Lab.Unit_2.Mode contains "au"': [3, 4],
        'Lab.Unit_2.Mode matches "^o"': [1, 2],
        'Lab.door == "open"': [1],
        "Lab.door == no": [1],
        "Lab.door": [1, 2, 3, 4, 5],
        "Lab.signed == -3": [5],
        "Lab.signed in {-5..0}": [1, 5],
        "abs(Lab.signed) == 3": [4, 5],
        "-Lab.signed > 0": [5],
        "Lab.signed / 2 == -1": [5],
        "Lab.signed % 2 == -1": [5],
        "6 / Lab.signed != 6": [3, 4, 5],
        "Lab.signed > 1.5": [3, 4],
        "Lab.signed == 1.5": [],
        "Lab.signed * 0.5 == 1.5": [4],
        "(Lab.signed + 1) * 2 == 8": [4],
        "Lab.signed-1 == 0": [2],
        "Lab.signed < 0xffffffffffffffff": [1, 2, 3, 4, 5],
        "Lab.signed * 0x4000000000000000 != 1": [1, 2],
        "Lab.signed & 0x8000000000000000": [5],
        "frame[0] + 1 == 3": [3],
        "frame[0] == frame.len": [2],
        "frame[0] in {01..02, fd}": [2, 3, 5],
        "0x02 == frame[0]": [3],
        "Lab.scaled == 0.3": [4],  # 3 * 0.1 is 0.30000000000000004
        "Lab.scaled > 0.3": [5],
        "Lab.scaled <= 3e-1": [1, 2, 3, 4],
        "Lab.scaled in {0.1..0.3}": [2, 3, 4],
        "Lab.scaled == 0.300000001": [],
        "Lab.scaled == 3 / 10": [4],
        "Lab.scaled < Lab.signed": [2, 3, 4],
        "Lab.uptime == 3ms": [4],
        "Lab.uptime * 2 >= 6000 µs": [4, 5],
        "Lab.wait > 0.002s": [4, 5],
    }
)
def test_labels_and_numbers(text, expected):
    assert numbers(text, lab_packets("00", "01", "02", "03", "fd")) == expected


@cases(
    {
        "Lab.single == 0.100000001": [1],
        "Lab.single == 0.10000000149011612": [1],
        "Lab.single == nan": [2],
        "Lab.single != nan": [1, 3],
        "Lab.single == -inf": [3],
        "Lab.single < 1e300": [1, 3],
    }
)
def test_floats_of_32_bits(text, expected):
    values = (0.1, float("nan"), float("-inf"))
    assert numbers(text, lab_packets(*(struct.pack("<f", v).hex() for v in values))) == expected


@cases(
    {
        'Lab.text == "Abc"': [1],
        'upper(Lab.text) == "ABC"': [1, 2],
        'lower(Lab.text) contains "bc"': [1, 2],
        'Lab.text contains "bc"': [1],
        'Lab.text matches "BC$"': [1, 2],
        'Lab.text > "Abc"': [2, 3],
        'Lab.text in {"Abc", "x"}': [1],
        r'Lab.text == "\xe9\0"': [3],
        'Lab.text matches "^É"': [3],
        'Lab.text[1:] == "bc"': [1],
        "len(Lab.rest) == 1": [3],
        "frame[1--1] == 62:63": [1],
        "Lab.text == upper(Lab.text)": [],
        "frame contains Lab.rest": [1, 2, 3],
        'Lab contains "bc"': [1],
        'bps contains "bc"': [],
        'frame.bus[0:3] == "can"': [1, 2, 3],
        "frame.protocol == Lab": [1, 2, 3],
        "bps != frame.protocol": [1, 2, 3],
    }
)
def test_text(text, expected):
    assert numbers(text, lab_packets(b"Abc".hex(), b"aBC".hex(), "e900")) == expected


@cases(
    {
        "frame.time_delta == 80us": [2],
        "frame.time_delta > 80us": [3],
        "frame.time_delta >= 80.001 us": [3],
        "frame.time_delta > 80000.5ns": [3],
        "frame.time_delta in {0.08ms..1min}": [2, 3],
        "frame.time_delta == 2 * 40us": [2],
        "frame.time_delta * 2 == 160us": [2],
        "frame.time_relative - frame.time_delta == 80us": [3],
        "frame.time_delta - 1ns == 80us": [3],
        "frame.time == 1700000000.000160001": [3],
        "frame.time == 1700000000.00016": [],
        "frame.time % 1ms == 160001ns": [3],
        'frame.time == "2023-11-14 22:13:20.000160001Z"': [3],
        'frame.time > "2023-11-15T01:13:20+03:00"': [2, 3],
        'frame.time <= "Nov 14, 2023 22:13:20.00008 UTC"': [1, 2],
        'frame.time > "2023-11-13"': [1, 2, 3],
        "frame.time < 1e300": [1, 2, 3],
    }
)
def test_times_are_exact(text, expected):
    rows = [(CAN, EPOCH + each, b"") for each in (0, 80_000, 160_001)]
    assert numbers(text, run([records(rows)])[1]) == expected


@cases(
    {
        "rrg": [1, 2, 3],
        "can or data": [],
        'frame.errors == "checksum"': [3],
        'frame.errors != "checksum"': [],
        'frame.device == "controller 1"': [1, 2],
        "frame.time or frame.reply_delay < 1h": [],
        'frame.message == "status" and not frame.errors': [1, 2],
    }
)
def test_a_serial_bus_without_times(text, expected):
    wire = rrg(1) + rrg(1, "010203040506") + flip(rrg(1), 9)
    _, packets = run([records([(UNTIMED_SERIAL, 0, wire)])], decode_as=["rrg"])
    assert numbers(text, packets) == expected


def test_only_a_reply_has_a_delay():
    frames = [(1, ""), (2, "")]
    _, packets = run([records(can_rows(frames))], decode_as=["can"])
    replies = packets.with_values(request=packets.number - 1, delay=packets.number * MS)
    assert numbers("frame.reply_delay == 2ms and frame.request == 1", replies) == [2]
    assert numbers("frame.reply_delay < 1h", replies) == [2]


@pytest.mark.parametrize(
    ("text", "expected", "summarised"),
    [
        ('frame.info contains "x" and frame.len == 1', [], [2]),
        ('frame.len > 0 or frame.info == ""', [1, 2, 3], [1]),
        ('frame.len == 9 and frame.info == ""', [], []),
    ],
)
def test_summaries_are_made_only_for_open_rows(monkeypatch, text, expected, summarised):
    asked = []
    real = frame.summaries
    monkeypatch.setattr(frame, "summaries", lambda p: asked.extend(p.number) or real(p))
    assert numbers(text, lab_packets("", "01", "0102")) == expected
    assert asked == summarised


def test_a_costly_condition_is_right_across_its_pieces():
    few = lab_packets("61", "62", "", "6261", "63")
    many = few.take(np.arange(40_000) % 5).with_values(number=np.arange(40_000))
    assert numbers('frame ~ "a"', many) == [n for n in range(40_000) if n % 5 in (0, 3)]
    assert numbers('not frame ~ "a" and frame[0]', many) == [
        n for n in range(40_000) if n % 5 in (1, 4)
    ]


few_bytes = st.lists(st.sampled_from(b"\0\1\xff"), max_size=3).map(bytes)
long_bytes = st.builds(lambda n, a, b: a + bytes(n) + b, st.integers(0, 50), few_bytes, few_bytes)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(long_bytes, min_size=1, max_size=6), long_bytes)
def test_byte_operations_agree_with_python(payloads, other):
    packets = lab_packets(*(each.hex() for each in payloads))
    constant = '"' + "".join(f"\\x{each:02x}" for each in other) + '"'
    for text, holds in {
        f"frame contains {constant}": lambda data: other in data,
        f"frame == {constant}": lambda data: data == other,
        f"frame < {constant}": lambda data: (len(data), data) < (len(other), other),
        f"frame & {constant}": lambda data: any(a & b for a, b in zip(data, other, strict=False)),
        "frame[-1,0:9] > frame[0:10]": lambda data: (
            len(data) == 9 or (len(data) > 9 and data[-1:] + data[:9] > data[:10])
        ),
    }.items():
        assert numbers(text, packets) == [n for n, each in enumerate(payloads, 1) if holds(each)]
