import csv
import subprocess

import pytest

from tests.cli.process import BUSTAP, failure, finished, objects, output
from tests.decoding import column, gyro, ssp, vectors, wires
from tests.support import ROOT

LOG = """\
(1700000000.000001) can0 09E#0202ED00FE033403
(1700000000.004001) can0 18E#02DA680023021E02
(1700000000.008001) can0 18E#02DB4B0006000000
(1700000000.500000) can0 123#AB
"""


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "rack.log"
    path.write_text(LOG)
    return path


def test_text(log):
    lines = [" ".join(each.split()) for each in output("decode", log).splitlines()]
    assert lines == [
        "1 0.000000 can0 bps poll supply 2, PWM U 1022 I 820",
        "2 0.004000 can0 bps telemetry supply 2, 54.7 V, 10.4 A, load 54.2 V",
        "3 0.008000 can0 bps status supply 2, 75 °C, overheated, temperature warning "
        "[warning: bps.overheated, bps.temperature_warning]",
        "4 0.499999 can0 can data id 123, ab",
    ]


def test_tree_and_hex(log):
    lines = [each.strip() for each in output("decode", log, "-V", "-x", "-c", 2).splitlines()]
    assert {"Identifier: 0x18e", "Voltage: 54.7 V", "Request: 1"} <= set(lines)
    assert lines[-2].startswith("0000  02 da 68 00 23 02 1e 02")


def test_json(log):
    packets = objects(output("decode", log, "-T", "json"))
    assert {
        "frame.number": 2,
        "frame.time": 1700000000.004001,
        "frame.time_relative": 0.004,
        "frame.time_delta": 0.004,
        "frame.bus": "can0",
        "frame.protocol": "bps",
        "frame.message": "telemetry",
        "frame.raw": "02da680023021e02",
        "frame.len": 8,
        "frame.request": 1,
        "frame.reply_delay": 0.002272,  # less 108 bits at 62.5 kbit/s
        "can.id": 0x18E,
        "bps.voltage": 54.7,
    }.items() <= packets[1].items()
    assert all(packets[3][f"can.{name}"] is False for name in ("extended", "remote", "fd", "error"))
    assert not {"frame.errors", "frame.warnings", "bps.temperature"} & packets[1].keys()


def test_json_of_a_dump_on_standard_input_holds_the_conformance_values():
    name = "ssp-vendor-examples"
    packets = objects(output("decode", "-", "-T", "json", stdin=b"".join(wires(name))))
    for packet, vector in zip(packets, vectors(name), strict=True):
        assert vector["fields"].items() <= packet.items()


def test_fields_form(log):
    names = ["frame.time", "can.id", "bps.voltage", "bps.overheated", "frame.warnings"]
    assert output("decode", log, "-T", "fields", *(f"-e{each}" for each in names)) == (
        "1700000000.000001000\t158\t\t\t\n"
        "1700000000.004001000\t398\t54.7\t\t\n"
        "1700000000.008001000\t398\t\t1\tbps.overheated,bps.temperature_warning\n"
        "1700000000.500000000\t291\t\t\t\n"
    )


def test_csv_and_a_duration_in_the_files_own_time(log):
    rows = list(csv.DictReader(output("decode", log, "-T", "csv", "--duration", 0.1).splitlines()))
    assert column(rows, "frame.message") == ["poll", "telemetry", "status"]
    assert rows[0]["frame.info"] == "supply 2, PWM U 1022 I 820"


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("csv", 'ssp.id\n""\n\'=1+1\\t\\x1b[2J\\n\n'),
        ("fields", "\n=1+1\\t\\x1b[2J\\n\n"),
        ("json", '{}\n{"ssp.id": "=1+1\\t\\u001b[2J\\n"}\n'),
    ],
)
def test_text_from_the_wire_stays_text(tmp_path, form, expected):
    path = tmp_path / "id.bin"
    path.write_bytes(ssp("64 02 08") + ssp("02 64 02" + b"=1+1\t\x1b[2J\n".hex()))
    assert output("decode", path, "-T", form, "-e", "ssp.id") == expected


def test_a_reader_that_leaves_early_is_no_error(tmp_path):
    path = tmp_path / "long.bin"
    path.write_bytes(gyro(1) * 20_000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*BUSTAP, "decode", path], cwd=ROOT, **pipes) as process:
        assert b"gyro" in process.stdout.readline()
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert process.returncode == 0


def test_a_choice_without_effect_is_reported(log):
    status, _, messages = finished("decode", log, "-d", "rrg")
    assert status == 0
    assert "-d rrg had no effect" in messages


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("-T fields", "needs at least one -e"),
        ("-T fields -e bps.voltge", "did you mean bps.voltage?"),
        ("-T json -V", "go with -T text"),
        ("-d bsp", "choose ssp, gyro"),
        ("-o gyro.devices=0", "from 1 to 16"),
    ],
)
def test_bad_usage(log, arguments, advice):
    assert advice in failure("decode", log, *arguments.split())


def test_the_field_list_names_all_that_decode_prints():
    fields = {each["name"]: each for each in objects(output("fields", "-T", "json"))}
    printed = objects(output("decode", ROOT / "captures" / "mixed.pcapng", "-T", "json"))
    assert len(set(column(printed, "frame.protocol"))) >= 6
    types = {"integer": int, "number": float, "boolean": bool, "text": str, "bytes": str}
    for name, value in (pair for packet in printed for pair in packet.items()):
        assert isinstance(value, list) == fields[name]["repeated"], name
        for each in value if fields[name]["repeated"] else [value]:
            assert type(each) is types[fields[name]["type"]], name
    assert fields["rrg.flow"]["unit"] == "%"
    assert fields["skm.door1"]["labels"] == {"1": "sealed", "0": "open"}


def test_fields_by_prefix():
    lines = [each.split() for each in output("fields", "RRG.ext", "bps.u_max").splitlines()]
    assert [" ".join(each) for each in lines] == [
        "rrg.external_valve integer External valve: 0 regulate, 1 open, 2 closed",
        "bps.u_max number V Highest voltage",
    ]
    assert "gyro.scale" in output("fields", "--options", "gyro")
    assert "try frame, can, data, ssp" in failure("fields", "nothing")


def test_chosen_fields_and_filters_see_violations(tmp_path):
    # The vendor asks for about three polls a second.
    path = tmp_path / "hasty.log"
    path.write_text(
        "".join(f"(1700000000.{n}00001) can0 09E#0202ED00FE033403\n" for n in (0, 3, 4, 7))
    )
    asked = ("-T", "fields", "-e", "frame.number")
    assert output("decode", path, *asked, "-Y", 'frame.violations == "bps.poll_period"') == "3\n"
    assert "3\tbps.poll_period\n" in output("decode", path, *asked, "-e", "frame.violations")
    assert "bps.poll_period" in output("export", path, "-T", "csv", "-w", "-")
    assert "bps.poll_period" in output(
        "export", path, "-T", "csv", "-w", "-", "-e", "frame.violations"
    )
