import gzip
import json
import random
import re
from collections import Counter
from functools import reduce
from operator import xor

import pytest

from analyzer.analysis.learning.fields import find_layout
from analyzer.analysis.learning.grammar import Grammar
from analyzer.analysis.learning.sample import ByteSample
from analyzer.configure import make_settings
from analyzer.writers.learned.serial import as_data, render
from dissectors.kit.framings import AnyOf, FixedLength
from tests.analysis.learning.invented import crc, invent
from tests.analysis.learning.sweep import learn, share_decoded, with_plugin
from tests.decoding import MS, UNTIMED_SERIAL, gyro, rrg, serial_channel, skm, ssp, timed_rows
from tests.dissectors.dbc.frames import run
from tests.plugins.rig import bustap
from tests.support import ROOT

UNKNOWN = ROOT.parent / "shared" / "unknown-buses"


def modbus(body):
    return body + crc(body, 16, 0x8005, 0xFFFF, True, 0).to_bytes(2, "little")


def traffic(make, count=120):
    chance = random.Random(1)
    return [frame for number in range(count) for frame in make(chance, number)]


def decodes(frames):
    data = b"".join(frames)
    learned = learn(data)
    assert (Counter(with_plugin(learned, data).wire) & Counter(frames)).total() >= 0.98 * len(
        frames
    )
    return as_data(learned)


@pytest.mark.parametrize(
    ("seed", "framing"),
    [(1, "length"), (52, "length"), (3, "fixed"), (4, "by type"), (33, "stuffed"), (6, "cobs")],
)
def test_an_invented_protocol_is_decoded_by_its_plugin(seed, framing):
    assert share_decoded(invent(seed, 200, framing=framing)) >= 0.98


def test_a_crc_of_its_own_is_found_with_its_parameters():
    def frame(chance, _):
        body = bytes([size := chance.randint(2, 9)]) + chance.randbytes(size)
        return [b"\xa5\x5a" + body + crc(body, 16, 0x4E17, 0x1D2C, True, 0).to_bytes(2, "big")]

    found = decodes(traffic(frame))
    parameters = {"polynomial": 0x4E17, "initial": 0x1D2C, "reflected": True, "final_xor": 0}
    assert found["checksum"]["crc"] == {"width": 16, **parameters}
    assert (found["checksum"]["start"], found["checksum"]["order"]) == (2, "big")
    assert (found["framing"]["start"], found["framing"]["length_field"]["plus"]) == ("a55a", 5)


def _modbus(chance, number):
    unit, count = 1 + number % 3, chance.choice((1, 2, 5))
    reply = bytes([unit, 3, 2 * count]) + chance.randbytes(2 * count)
    return modbus(bytes([unit, 3, 0, 16, 0, count])), modbus(reply)


OURS = {
    "modbus": (_modbus, "several", "modbus"),
    "rrg": (lambda n, _: (rrg(17), rrg(17, n.randbytes(4).hex())), "fixed_length", "sum"),
    "ssp": (
        lambda n, _: (ssp("64020400000300"), ssp("026402" + n.randbytes(8).hex())),
        "end_marker",
        "crc-ccitt-false",
    ),
    "skm": (
        lambda n, _: [skm("0102" + n.randbytes(n.randint(2, 20)).hex())],
        "end_marker",
        "xmodem",
    ),
    "gyro": (
        lambda n, at: [gyro(n.randint(-9999, 9999), n.randrange(999), at)],
        "fixed_length",
        "crc-ccitt-false",
    ),
}


@pytest.mark.parametrize("name", OURS)
def test_it_finds_our_own_protocols_again(name):
    make, framing, algorithm = OURS[name]
    found = decodes(traffic(make))
    assert (found["framing"]["kind"], found["checksum"]["algorithm"]) == (framing, algorithm)


def test_a_checksum_in_hexadecimal_digits():
    def line(chance, _):
        body = b"T,%d,%d" % (chance.randrange(2000), chance.randrange(99))
        return [b"#%b*%02X\r\n" % (body, reduce(xor, body))]

    assert decodes(traffic(line))["checksum"]["in_hex"]


def test_a_checksum_in_the_header():
    def block(chance, _):
        rest = bytes([size := 4 * chance.randint(2, 9), 0]) + chance.randbytes(size - 6)
        return [b"$@" + crc(rest, 16, 0x1021, 0, False, 0).to_bytes(2, "little") + rest]

    checksum = decodes(traffic(block))["checksum"]
    assert (checksum["algorithm"], checksum["offset"], checksum["start"]) == ("xmodem", 2, 4)


def test_types_addresses_a_counter_and_answers():
    def exchange(chance, number):
        node, kind = chance.choice((5, 6, 9)), chance.choice((1, 2))
        for head, size in (((node, 0, kind), 0), ((0, node, kind | 0x80), 3 * kind)):
            body = bytes([0xAA, size, *head, number, 0x07]) + chance.randbytes(size)
            yield body + bytes([sum(body) % 256])

    found = decodes(traffic(exchange))
    fields = found["fields"]
    assert (fields["type"], fields["addresses"], fields["counter"]["offset"]) == (4, [2, 3], 5)
    assert fields["constants"] == {6: 0x07}
    answers = {each["type"]: each["answers"] for each in found["messages"]}
    assert answers == {1: None, 2: None, 0x81: 1, 0x82: 2}


def test_a_rare_form_is_a_message_too_and_each_has_its_changing_bytes():
    def frames(chance, number):
        usual = b"\x55\xaa" + bytes(98) + chance.randbytes(2) + bytes(8)
        return [usual] + [b"\xaa\x55\x90" + chance.randbytes(3)] * (number % 50 == 0)

    forms = AnyOf(FixedLength(110, start=b"\x55\xaa"), FixedLength(6, start=b"\xaa\x55"))
    found = find_layout(Grammar(forms, None), traffic(frames, 200)).types
    assert {each.value: each.changing for each in found} == {0x55: [100, 101], 0xAA: [3, 4, 5]}


def test_a_talker_whose_messages_come_in_turn_has_no_answers():
    def round_of_three(chance, _):
        bodies = (bytes([0xAA, kind]) + chance.randbytes(2 * kind) for kind in (1, 2, 3))
        return [body + bytes([sum(body) % 256]) for body in bodies]

    assert [each["answers"] for each in decodes(traffic(round_of_three))["messages"]] == [None] * 3


def test_silences_cut_frames_that_nothing_else_does():
    def frame(chance, _):
        body = chance.randbytes(chance.choice((37, 44, 51)))
        return [body + crc(body, 16, 0x4E17, 0, False, 0).to_bytes(2, "big")]

    frames = traffic(frame, 60)
    learned = learn(rows=timed_rows(serial_channel(), [(20 * MS, each) for each in frames]))
    assert learned.reading.bodies == frames


def test_framing_without_a_checksum_is_said_to_be_just_that():
    def frame(chance, _):
        return [b"\xeb\x90" + bytes([size := chance.randint(3, 12)]) + chance.randbytes(size)]

    frames = traffic(frame)
    assert decodes(frames)["checksum"] is None
    assert "None was found." in render(learn(b"".join(frames)))


def test_a_rule_that_holds_only_where_it_was_learned_is_not_claimed():
    frames = traffic(lambda chance, _: [modbus(b"\xaa\x55" + chance.randbytes(6))], 50)
    assert learn(b"".join(frames) + random.Random(2).randbytes(700)) is None


TEXT = (ROOT / "docs" / "plugins.md").read_bytes()[:2000]
NOTHING = {
    "random": random.Random(3).randbytes(3000),
    "text": TEXT,
    "compressed": gzip.compress(TEXT, mtime=0),
    "a wrong baud": bytes(random.Random(4).choices(b"\0\0\0\x80\x80\xf8\x78", k=800)),
    "idle": bytes(3000),
    "one poll": modbus(b"\1\3\0\0\0\1") * 200,
    "one byte": b"x",
}


@pytest.mark.parametrize("name", NOTHING)
def test_it_learns_nothing_from(name):
    assert learn(NOTHING[name]) is None


def test_a_long_capture_is_sampled_from_all_over():
    sample, size = ByteSample(), 1 << 17
    for number in range(24):
        _, packets = run(make_settings(["data"]), [(UNTIMED_SERIAL, 0, bytes([number]) * size)])
        sample.add(packets, packets.length > 0)
    data, _ = sample.joined()
    assert (sample.seen, set(data)) == (24 * size, set(range(24)))
    assert len(data) <= 1 << 20


@pytest.mark.skipif(not UNKNOWN.exists(), reason="../shared/unknown-buses is absent")
@pytest.mark.parametrize(
    ("name", "frames"), [("carrier-abcd", 296), ("daikin-altherma", 459), ("logo-td", 100)]
)
def test_real_recordings(name, frames):
    data = (UNKNOWN / f"{name}.bin").read_bytes()
    assert len(with_plugin(learn(data), data)) == frames


def test_the_command_writes_a_plugin_whatever_the_names(tmp_path):
    made, capture = invent(1, 100, framing="length"), '"""\nimport os #.bin'
    (tmp_path / capture).write_bytes(made.data)
    status, out, err = bustap(tmp_path, "learn", capture, "-w", 'can".py', "-T", "json")
    assert (status, json.loads(out)["frames"]) == (0, 100), err
    assert "import os" not in (tmp_path / 'can".py').read_text()
    decode = "decode", capture, "--plugin", 'can".py', "-Y", "can_2", "-T", "fields"
    assert len(bustap(tmp_path, *decode, "-e", "frame.len")[1].split()) == 100
    assert "already exists" in bustap(tmp_path, "learn", capture, "-w", 'can".py')[2]
    assert "FILE.py" in bustap(tmp_path, "learn", capture, "-w", "x.dbc")[2]


def test_from_noise_the_command_writes_no_file(tmp_path):
    (tmp_path / "noise.bin").write_bytes(NOTHING["random"][:600])
    status, out, err = bustap(tmp_path, "learn", "noise.bin", "-w", "x.py")
    assert (status, out, (tmp_path / "x.py").exists()) == (3, "", False)
    assert "nothing was learned" in err


def test_the_guide_leads_to_a_named_field(tmp_path):
    page = (ROOT / "docs" / "learning.md").read_text("utf-8")
    bustap(tmp_path, *re.search(r"`bustap (simulate .*?)`", page)[1].split())
    command, _, report = re.search(r"\$ bustap (.*?)```", page, re.DOTALL)[1].partition("\n")
    assert bustap(tmp_path, *command.split())[1] == report

    plugin, edit = tmp_path / "mystery.py", re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    plugin.write_text(re.sub(r"FRAME = .*\n", lambda _: edit, plugin.read_text()))
    show = "decode", "mystery.bin", "-T", "fields", "-e"
    learned = bustap(tmp_path, *show, "mystery.flow", "--plugin", "mystery.py")[1].splitlines()
    pairs = zip(learned, bustap(tmp_path, *show, "rrg.flow")[1].splitlines(), strict=True)
    flows = [(ours, theirs) for ours, theirs in pairs if theirs and float(theirs) > 0]
    assert len(flows) > 50
    assert all(ours == theirs for ours, theirs in flows)


def test_a_tap_at_the_wrong_baud_is_told_so_and_learns_nothing(tmp_path):
    sick = "modbus,faults=baud_too_high"
    assert bustap(tmp_path, "simulate", sick, "--duration", "4", "-w", "sick.pcapng")[0] == 0
    status, _, err = bustap(tmp_path, "learn", "sick.pcapng")
    assert status == 3
    assert "baud is likely too high" in err


@pytest.mark.skipif(not UNKNOWN.exists(), reason="../shared/unknown-buses is absent")
def test_a_real_protocol_without_a_checksum_gets_none():
    found = as_data(learn((UNKNOWN / "trimble-tsip.bin").read_bytes()[:3000]))
    assert (found["framing"]["end"], found["checksum"]) == ("1003", None)
