import pytest

from analyzer.core.records import Channel
from dissectors.kit.wire import Medium
from tests.decoding import S, column
from tests.dissectors.canopen.frames import audited, beats, decoded, found, in_order

READ = "605#400010 585#43001000 "


def violations(text):
    return {n.id: n.tally.frames.tolist() for n in audited(text).rules if n.verdict == "fail"}


def test_a_reply_is_late_after_a_second_and_missing_at_the_next_request():
    text = f"{READ} 605#400010@1 585#43001000@2.1 605#400010 {READ} 605#400010"
    assert violations(text) == {"canopen.reply_delay": [4], "canopen.no_reply": [6]}


@pytest.mark.parametrize(
    ("text", "late"),
    [
        (beats(5, [0, 1, 2, 3.4, 4.4, 6, 7]), [6]),
        ("605#2B171000C800@0 585#601710 " + beats(5, [0.2, 0.6, 0.8]), [4]),
        ("605#401710@0 585#4B171000C800 " + beats(5, [0.2, 0.6, 0.8]), [4]),
        # A refused time does not count.
        ("605#2B171000C800@0 585#8017100002000106 " + beats(5, [1, 2, 3]), []),
        (beats(5, [0, 1, 2]) + "605#2B1710000000 585#601710 080#@9", []),
        (beats(5, [0, 1, 2]) + "605#2B1710008813 585#601710 " + beats(5, [7, 12]), []),
        # A reset may turn the heartbeat off, but does not excuse one that is overdue.
        (beats(5, [0, 1, 2]) + "000#8100 705#00@5 080#@9", []),
        (beats(5, [0, 1, 2]) + "000#8105@4 705#00@5", [5]),
        ("705#7F@0 705#05@0.01 705#04@0.02 " + beats(5, [1, 2, 3], "04"), []),
    ],
)
def test_heartbeat(text, late):
    assert violations(text).get("canopen.heartbeat", []) == late


def test_coarse_stamps_prove_nothing_of_a_quick_heartbeat():
    text = beats(5, [n // 3 for n in range(40)])
    results = audited(text, channel=Channel("can0", Medium.CAN, S))
    assert (results.verdict, results.findings) == ("inconclusive", [])


def test_a_heartbeat_that_stops():
    text = beats(5, [0, 1, 2]) + "185#00@5 000#8105@6 080#@9"
    assert found(text) == [("device.dead", "error", "Node 5 stopped sending its heartbeat at 2 s.")]


@pytest.mark.parametrize(
    ("text", "findings"),
    [
        ("705#05 000#8105 705#00", []),
        ("705#05 000#8200 000#8105 705#00 705#00 706#00", []),
        ("000#8105@0 705#00@0.1 705#00@0.101", []),
        ("705#00 705#7F", [("device.restart", "note", "Node 5 started.")]),
        ("705#05 705#00", [("device.restart", "warning", "Node 5 restarted.")]),
        ("185#05 000#8106 000#0105 705#00", [("device.restart", "warning", "Node 5 restarted.")]),
        ("000#8105 705#00 705#00@5", [("device.restart", "warning", "Node 5 restarted.")]),
    ],
)
def test_boot_ups(text, findings):
    assert found(text) == findings


def test_only_an_error_reset_clears_an_emergency():
    text = "085#1023030000000000 085#0042090000000000 "
    alarms = "an alarm: 0x2310 (output current) and 0x4200 (device temperature)."
    assert found(text) == [("device.alarm", "warning", f"Node 5 reports {alarms}")]
    assert audited(text).findings[0].evidence.count("not cleared") == 2
    assert found(text + "085#0000000000000000")[0][2] == f"Node 5 reported {alarms}"


def test_a_refusal_names_its_own_nodes_request():
    (finding,) = audited("605#2B4060 606#400010 585#8040600002000106 586#43001000").findings
    assert (finding.id, finding.device) == ("device.refuses", "node 5")
    assert "read-only object”, first for sdo_download" in finding.evidence


@pytest.mark.parametrize("asking", ["606#400010 ", "606#2B4060 ", "706#R "])
def test_a_node_that_never_answers(asking):
    text = (READ + asking) * 4 + "080#@9"
    assert found(text) == [("device.dead", "error", "Node 6 never answers: likely dead.")]
    assert "canopen.no_reply" in violations(text)


def test_a_node_that_beats_and_never_answers_is_not_called_dead():
    ((_, severity, summary),) = found("706#04 " + "606#400010 " * 4 + "080#@9")
    assert (severity, "likely dead" in summary) == ("error", False)


@pytest.mark.parametrize(("last", "present"), [(10, READ), (127, READ), (127, "")])
@pytest.mark.parametrize(("tries", "rounds"), [(1, 1), (3, 1), (1, 7)])
def test_a_scan_is_no_dead_bus(last, present, tries, rounds):
    asks = [present if n == 5 else f"6{n:02X}#400010 " * tries for n in range(1, last + 1)]
    text = "".join(asks) * rounds + "080#@99"
    assert (found(text), violations(text)) == ([], {})


def test_a_scan_does_not_hide_a_node_that_was_there():
    scan = "".join(f"6{node:02X}#400010 " for node in range(1, 20))
    assert [each[2][:24] for each in found(READ + scan * 4 + "080#@9")] == [
        "Node 5 stopped answering"
    ]


@pytest.mark.parametrize(
    "text",
    [
        (READ + "585#43001000 ") * 4,
        in_order(beats(5, range(8)) + beats(5, [n + 0.5 for n in range(8)], "7F")),
        in_order(beats(5, range(8)) + beats(5, [n + 0.2 for n in range(8)])),
    ],
)
def test_two_nodes_with_one_number(text):
    assert [each[:2] for each in found(text)] == [("device.duplicate", "error")]


def test_states_that_the_master_orders_in_turn_are_one_nodes():
    text = "000#0105 705#05 000#8005 705#7F " * 8
    assert (found(text), set(map(bool, column(decoded(text), "frame.warnings")))) == ([], {False})


def test_two_signs_of_one_number_are_one_finding():
    (finding,) = found((READ + "585#43001000 ") * 4 + "705#05 705#7F " * 8)
    assert finding[0] == "device.duplicate"


def test_looking_for_objects_is_a_note_and_insisting_on_one_is_not():
    def asked(*indexes, between=""):
        text = between.join(f"605#40{n:02X}20 585#80{n:02X}200000000206 " for n in indexes)
        return [each[:2] for each in found(text)]

    assert asked(*range(9)) == [("device.refuses", "note")]
    assert asked(*[1] * 9, between="000#8105 705#00 ") == [("device.refuses", "note")]
    assert asked(*[1] * 9) == [("device.refuses", "error")]


def test_a_node_that_stops_both_beating_and_answering_is_one_finding():
    text = (
        beats(5, [0, 1, 2]) + READ + "".join(f" 605#400010@{n}" for n in range(4, 9)) + " 080#@12"
    )
    (finding,) = audited(text).findings
    assert finding.summary == "Node 5 stopped sending its heartbeat at 2 s."
    assert "Node 5 stopped answering at 4 s." in finding.evidence
