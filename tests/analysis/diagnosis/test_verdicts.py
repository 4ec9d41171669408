"""Verdicts on sick buses, and what the tap's own faults must not do to them. Bytes are literal."""

import pytest

from analyzer.analysis.analyzer import Analyzer
from analyzer.configure import make_settings
from analyzer.query.fields.values import packet_values
from analyzer.writers.reports.report import Report
from dissectors.kit.wire import Flag
from tests.decoding import (
    CAN,
    EPOCH,
    MS,
    S,
    can_rows,
    column,
    flip,
    gyro,
    records,
    rrg,
    serial_channel,
    ssp,
    timed_rows,
)
from tests.dissectors.modbus.frames import ANSWER, ASK, WRITE, frame

READ, FLOW = rrg(17), rrg(17, "00 1388 1388")
GET, GOT = ssp("64 02 04 0000"), ssp("02 64 02 0000803f")


class Heard:
    def __init__(self, rows, now=None, **settings):
        pipeline, self.packets = Analyzer(make_settings(**settings)), []
        for each in (records(rows, now), None):
            for batch in pipeline.step(each, hold_back=True):
                self.packets += packet_values(batch.packets) if batch.packets else []
        self.results = pipeline.audit()
        self.rules = {each.id: each for each in self.results.rules}
        self.failed = [each.id for each in self.results.rules if each.verdict == "fail"]
        self.findings = [(each.id, each.severity) for each in self.results.findings]
        self.status = Report(self.results, []).exit_status


def on_line(packets, line="19200", error=0, **more):
    """From (milliseconds of silence, bytes)."""
    channel = serial_channel(line, error * MS)
    return Heard(timed_rows(channel, [(round(gap * MS), each) for gap, each in packets]), **more)


@pytest.mark.parametrize(
    ("damaged", "exchanges", "verdict"), [(2, 5, "pass"), (3, 30, "pass"), (3, 29, "fail")]
)
def test_damage_fails_a_bus_from_three_packets_and_over_five_percent(damaged, exchanges, verdict):
    replies = [ANSWER] * (exchanges - damaged) + [flip(ANSWER, 4)] * damaged
    heard = on_line([each for reply in replies for each in ((50, ASK), (10, reply))])
    assert heard.rules["bus.damage"].verdict == heard.results.verdict == verdict


def test_a_profile_changes_the_limit_of_damage(tmp_path):
    (tmp_path / "p.toml").write_text('limits."bus.damage".at_most = "30%"')
    packets = [(50, ASK), (10, ANSWER), (50, ASK), (10, flip(ANSWER, 4))] * 5
    assert on_line(packets).failed == ["bus.damage"]
    assert on_line(packets, profile=str(tmp_path / "p.toml")).failed == []


@pytest.mark.parametrize(
    ("seconds", "verdict", "status"),
    [(0.1, "pass", 0), (3, "inconclusive", 0), (30, "inconclusive", 3)],
)
def test_a_run_that_was_not_heard_never_passes(seconds, verdict, status):
    rows = timed_rows(serial_channel(), [(500 * MS, ASK), (10 * MS, ANSWER)] * 20)
    channel, end, _ = rows[-1]
    heard = Heard(
        [*rows, (channel, end, b"unplugged", {"flags": Flag.LOSS})], end + round(seconds * S)
    )
    assert (heard.results.verdict, heard.status, heard.findings[0][0]) == (
        verdict,
        status,
        "capture.loss",
    )


@pytest.mark.parametrize(
    ("period", "failed"), [(2.5, ["ssp.poll_period"]), (3.2, ["ssp.poll_period"]), (3.34, [])]
)
def test_counting_proves_what_no_single_stamp_can(period, failed):
    channel, reads = serial_channel("115200,8N2", 16 * MS), {}
    for number in range(800):
        tick = -(-round(number * period * MS + 2 * MS) // (16 * MS)) * 16 * MS
        reads[tick] = reads.get(tick, b"") + GET + GOT
    heard = Heard([(channel, EPOCH + tick, data) for tick, data in reads.items()])
    assert heard.failed == failed
    assert heard.rules["ssp.poll_period"].verdict != "pass"


def test_counting_proves_a_period_too_long():
    channel = serial_channel("115200,8N2", 16 * MS)
    for period, failed in ((505, ["gyro.period"]), (499, [])):
        assert (
            Heard([(channel, EPOCH + n * period * MS, gyro(n + 1)) for n in range(20)]).failed
            == failed
        )


def test_a_dead_controller_polled_quickly_gives_no_reading():
    heard = on_line([(195, READ)] * 20, error=16)
    assert set(column(heard.packets, "rrg.flow")) == {None}
    assert heard.packets[5]["frame.warnings"] == ["it may be the request again, or its reply"]
    assert (heard.results.verdict, heard.findings) == ("inconclusive", [("device.dead", "error")])


def test_a_controller_that_ignores_other_requests_too_is_not_idle():
    discover = rrg(2)
    heard = on_line([(195, discover), *[(195, READ), (195, READ), (195, READ), (195, rrg(1))] * 6])
    (finding,) = heard.results.findings
    assert finding.summary.endswith("never answers: likely dead.")
    assert "idle" not in finding.evidence


def test_an_idle_controller_gives_its_zeros():
    heard = on_line([(140, READ), (50, READ)] * 10)
    assert column(heard.packets, "rrg.flow") == [None, 0] * 10
    assert (heard.results.verdict, heard.findings) == ("pass", [])


def test_a_controller_that_dies_surely_fails():
    heard = on_line([(140, READ), (50, FLOW)] * 5 + [(195, READ)] * 6)
    assert column(heard.packets, "rrg.flow")[10:] == [None] * 6
    assert (heard.failed, heard.findings) == (["rrg.no_reply"], [("device.dead", "error")])


def test_a_controller_polled_every_15_seconds_is_recognised():
    heard = on_line([(15_000, READ)] * 6)
    assert column(heard.packets, "frame.protocol") == ["data"] + ["rrg"] * 5


def test_modules_polled_every_15_seconds_are_recognised():
    heard = Heard(can_rows([(0x614, "e8")] * 20, step=15 * S))
    assert (heard.packets[-1]["frame.protocol"], heard.findings) == (
        "curvv",
        [("device.dead", "error")],
    )


@pytest.mark.parametrize(("request_", "reply"), [(ASK, ANSWER), (WRITE, WRITE), (READ, FLOW)])
def test_an_echo_is_left_out_of_the_audit(request_, reply):
    heard = on_line([(200, request_), (0, request_), (30, reply)] * 8)
    assert (heard.results.verdict, heard.findings) == ("pass", [("line.echo", "warning")])
    assert column(heard.packets, "frame.request")[3:6] == [None, None, 4]
    assert heard.packets[4]["frame.warnings"] == ["the adapter's echo of the request before"]


def test_a_late_reply_is_not_labelled_with_the_next_request():
    other, its_answer = frame("01 03 0064 0002"), frame("01 03 04 0064 0065")
    heard = on_line(
        [(50, ASK), (10, ANSWER), (50, ASK), (300, other), (10, ANSWER), (10, its_answer)]
    )
    assert column(heard.packets, "modbus.register")[4:] == [None, [100, 101]]
    assert "late reply" in heard.packets[4]["frame.warnings"][0]
    assert heard.findings == [("device.late", "error")]


def test_a_block_that_a_unit_always_ignores_soon_stops_casting_doubt():
    ignored = frame("01 03 0064 0002")
    heard = on_line([(50, ignored), (300, ASK), (10, ANSWER)] * 6)
    assert column(heard.packets, "modbus.register")[2::3] == [None, None] + [[40, 41]] * 4


def test_a_late_ssp_reply_is_not_labelled_with_the_next_request():
    heard = on_line(
        [(9, GET), (0, GOT), (9, GET), (50, ssp("64 02 04 0700")), (0, GOT), (0, GOT)], "115200,8N2"
    )
    assert [("ssp.rate" in each, "ssp.rate_raw" in each) for each in heard.packets[4:]] == [
        (False, False),
        (False, True),
    ]


def test_a_weak_sum_joins_no_bytes_across_a_silence():
    # The end of the damaged reply and the start of the next request add up.
    request, damaged = (
        rrg(17, "00 0000 0000", address=28),
        bytes.fromhex("11 00 1388 1388 00 1c 01 0a"),
    )
    assert sum((damaged + request)[8:16]) == int.from_bytes((damaged + request)[16:18])
    reply = rrg(17, "00 1388 1388", address=28)
    good = [(930, request), (60, reply)] * 3
    heard = on_line([*good, (930, request), (60, damaged), *good])
    assert column(heard.packets, "frame.len") == [10] * 14
    assert heard.failed == []


def test_a_counter_that_begins_again_is_one_restart_and_no_loss():
    counters = [*range(45_000, 45_020), *range(20)]
    heard = on_line([(50 + 300 * (n == 0), gyro(n + 1, 2500, n)) for n in counters], "115200,8N2")
    assert (heard.findings, heard.rules["gyro.counter"].tally.total) == (
        [("device.restart", "error")],
        0,
    )


def test_what_is_overdue_at_the_end_of_a_file_is_marked_on_its_packet():
    heard = on_line([(50, ASK), (10, ANSWER), (50, ASK)], now=EPOCH + 5 * S)
    assert heard.rules["modbus.no_reply"].tally.frames.tolist() == [3]
    assert column(heard.packets, "frame.violations") == [None, None, ["modbus.no_reply"]]


def two_taps(lead):
    """The replies' adapter hands its bytes over `lead` sooner than the master's."""
    asking, answering = (serial_channel("115200,8N2", 16 * MS, bus) for bus in "ab")
    rows = [(asking, EPOCH + n * 100 * MS, GET) for n in range(10)]
    rows += [(answering, EPOCH + n * 100 * MS - lead, GOT) for n in range(10)]
    return sorted(rows, key=lambda row: row[1])


@pytest.mark.parametrize("lead", [-3 * MS, 9 * MS])
def test_a_four_wire_link(lead):
    apart = Heard(two_taps(lead))
    assert (apart.failed, [each.option for each in apart.results.findings]) == (
        [],
        [("--join", "a,b")],
    )
    joined = Heard(two_taps(lead), joins=["a,b"])
    assert (joined.failed, joined.findings) == ([], [])
    assert column(joined.packets, "frame.request")[:4] == [None, 1, None, 3]
    assert column(joined.packets, "frame.bus") == ["a", "b"] * 10


def rack(supplies, answering, cycles=12, status="00"):
    """The public firmware's cycle, in 20 ms slots."""
    slots = ["2d2d000000000000", None, "f7f7ed0000000000", "ffff265000460003", "0e0ee10000000000"]
    slots += [
        "ffff265000460003",
        "ffff625802640000",
        "1d1d000000000000",
        None,
        None,
        "6969000002640000",
    ]
    slots += [f"{n:02x}{n:02x}ed00f401e803" for n in range(supplies + 1)]
    rows = []
    for number, data in enumerate(slots * cycles):
        frames = [(0x09E, data)] if data else []
        if data and data[4:6] == "ed" and int(data[:2], 16) in answering:
            frames += [
                (0x18E, f"{data[:2]}da5e0021021c02"),
                (0x18E, f"{data[:2]}db2300{status}000000"),
            ]
        for at, (can_id, text) in enumerate(frames):
            rows.append(
                (CAN, EPOCH + (20 * number + 3 * at) * MS, bytes.fromhex(text), {"can_id": can_id})
            )
    return rows


@pytest.mark.parametrize("supplies", [3, 20])
def test_a_rack_as_its_firmware_runs_it_is_accepted_by_the_lines_offered(supplies, tmp_path):
    rows = rack(supplies, range(supplies))
    heard = Heard(rows)
    assert heard.failed
    assert {severity for _, severity in heard.findings} == {"note"}
    (tmp_path / "p.toml").write_text("\n".join(each.accept for each in heard.results.rules))
    assert Heard(rows, profile=str(tmp_path / "p.toml")).results.verdict == "pass"


def test_a_silent_supply_is_no_spare_below_one_that_answers_or_beside_the_spare():
    below = Heard(rack(3, (0, 2)))
    assert below.findings == [("device.dead", "error"), ("device.dead", "note")]
    assert "supply 1" not in below.rules["bps.no_reply"].accept
    assert Heard(rack(3, (0, 1))).findings == [("device.dead", "warning"), ("device.dead", "note")]
    assert not Heard(rack(3, ())).rules["bps.no_reply"].accept


def test_an_alarm_explains_an_output_that_is_off():
    assert ("device.disobeys", "error") in Heard(rack(1, [0], status="20")).findings
    assert Heard(rack(1, [0], status="22")).findings[0] == ("device.alarm", "warning")


def test_resetting_alarms_takes_the_place_of_polls():
    rows = [
        (
            channel,
            time,
            bytes.fromhex("0000166300000000")
            if S < time - EPOCH < 2 * S and data[:3] == b"\0\0\xed"
            else data,
            more,
        )
        for channel, time, data, more in rack(1, [0])
    ]
    assert Heard(rows).failed == ["bps.no_reply"]


def test_a_read_back_is_compared_with_the_last_write():
    read, shows = (0x614, "e8"), lambda value: (0x714, f"e8{value}0000000000")
    frames = [
        read,
        shows("00"),
        (0x614, "e905"),
        read,
        shows("05"),
        read,
        (0x614, "e907"),
        shows("05"),
        read,
        shows("05"),
    ]
    warnings = column(Heard(can_rows(frames)).packets, "frame.warnings")
    assert warnings == [None] * 9 + [["curvv.power_out is not as it was last written"]]


@pytest.mark.parametrize(
    ("before", "after", "restarted"), [(5_000_000, 900, True), (2**32 - 9000, 900, False)]
)
def test_an_uptime_that_falls_without_wrapping(before, after, restarted):
    get = ssp("64 02 04 1800")
    replies = [ssp("02 64 02" + each.to_bytes(4, "little").hex()) for each in (before, after)]
    heard = on_line([(90, get), (0.05, replies[0]), (90, get), (0.05, replies[1])], "115200,8N2")
    assert heard.findings == [("device.restart", "warning")] * restarted


@pytest.mark.parametrize(("hertz", "warned"), [(1, True), (2, False), (4000, False), (5000, True)])
def test_a_stream_rate_that_the_gyro_cannot_keep(hertz, warned):
    put = ssp("64 02 05 2200" + round(29_491_200 / hertz).to_bytes(4, "little").hex())
    heard = on_line([(9, GET), (0.05, GOT), (9, put), (0.05, ssp("02 64 02"))], "115200,8N2")
    assert ("frame.warnings" in heard.packets[2]) == warned
