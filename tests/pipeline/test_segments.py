from analyzer.analysis.analyzer import Analyzer
from analyzer.configure import make_settings
from dissectors.kit.wire import Flag
from tests.decoding import CAN, EPOCH, MS, records


def test_losses_on_a_stacked_bus_leave_nothing_behind():
    pipeline = Analyzer(make_settings(["uds", "j1939"]))
    tester_present = {"can_id": 0x18DA00F1, "flags": Flag.EXTENDED}
    for time in range(EPOCH, EPOCH + 500 * MS, 10 * MS):
        rows = [
            (CAN, time, b"overrun", {"flags": Flag.LOSS}),
            (CAN, time + MS, bytes.fromhex("023e000000000000"), tester_present),
        ]
        packets = pipeline.feed(records(rows)).packets
        assert packets.kind_of(0).protocol.name == "uds"
        assert len(pipeline._segments._stacks) == 1
