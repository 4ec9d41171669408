import json

import pytest

from tests.cli.process import failure, finished, objects, output

SICK = "captures/modbus-sick.pcapng"
TWO_TAPS = ("modbus,faults=requests_only", "modbus,faults=replies_only")
JOIN = ("--join", "sim-modbus,sim-modbus-2")


def test_the_json_is_the_audits_and_a_healthy_bus_exits_with_0():
    findings = json.loads(finished("diagnose", SICK, "-T", "json")[1])["findings"]
    assert findings == json.loads(finished("audit", SICK, "-T", "json")[1])["findings"]
    assert list(findings[0]) == [
        "id",
        "severity",
        "bus",
        "device",
        "summary",
        "evidence",
        "advice",
        "frames",
    ]
    assert [each["id"] for each in findings] == ["device.duplicate", "line.stray_bytes"]
    assert "No fault was found" in output("diagnose", "captures/modbus.pcapng")


def test_a_recording_and_an_export_remember_the_join(tmp_path):
    recording, export = tmp_path / "a.pcapng", tmp_path / "b.pcapng"
    taps = [word for each in TWO_TAPS for word in ("-i", f"sim:{each}")]
    output("capture", *taps, *JOIN, "--duration", "0.7", "-w", recording)
    output("export", recording, "-w", export)
    packets = objects(output("decode", export, "-T", "json"))
    assert [each.get("frame.request") for each in packets[:4]] == [None, 1, None, 3]
    assert {each["frame.bus"] for each in packets} == {"sim-modbus", "sim-modbus-2"}


@pytest.mark.parametrize(
    ("join", "words"),
    [
        ("a", "name two buses"),
        ("a,a", "name two buses"),
        ("sim-modbus,b", "no serial bus is called 'b'"),
    ],
)
def test_a_bad_join(join, words):
    assert words in failure("diagnose", SICK, "--join", join)
