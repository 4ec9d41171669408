"""What a user does with a file."""

import threading
from dataclasses import replace

from analyzer.sources.opening import SourceSpec
from analyzer.ui.capture.feeds import FileFeed
from analyzer.ui.control import Control
from analyzer.ui.views.base import View
from dissectors.kit.wire import Flag
from tests.decoding import CAN, EPOCH, MS, can_rows, serial_channel, ssp, timed_rows
from tests.ui.rig import ASK_FLOW, flow_rows, using, write_capture


async def test_filter_a_file(flow_file):
    async with using(flow_file) as user:
        await user.sees("60 packets", "✗ 2 damaged", "no loss", "flow.pca")
        await user.press("slash")
        await user.type("rrg.flo")
        await user.sees("▶ rrg.flow", "✗")
        await user.press("tab")
        await user.type(" >")
        await user.press("enter")
        await user.sees("^", "ends too soon")
        assert not user.session.filter_text
        await user.type(" 27.5")
        await user.press("enter")
        await user.sees("3 of 60 packets", "flow 28 %", "flow 29 %", "flow 30 %", "✓")
        await user.is_on(56)

        await user.press("c")
        await user.sees("File  60 packets")
        await user.is_on(56)
        await user.enter("slash", "can")
        await user.sees("No packet matches the filter")
        await user.press("slash", "up")
        await user.sees("Filter  rrg.flow > 27.5")
        await user.press("escape")
        await user.sees("Filter  can")


async def test_the_first_packets_show_at_once_and_still_get_a_late_violation(tmp_path):
    rows = flow_rows(10)
    rows.append((rows[0][0], rows[-1][1] + 50 * MS, ASK_FLOW))
    rows += [(CAN, EPOCH + n * 1000 * MS, b"\0", {"can_id": 1}) for n in range(2, 40)]
    may_go_on = threading.Event()

    class SlowFile(FileFeed):
        def records(self):
            for records in super().records():
                yield records.take(slice(40))
                may_go_on.wait()
                yield records.take(slice(40, None))

    async with using(write_capture(tmp_path / "slow.pcapng", rows), opener=SlowFile) as user:
        await user.sees("Loading", "flow 1 %")
        user.view.show_packet(21)
        await user.is_on(21)
        assert "no_reply" not in user.view.list.row_text(21)
        may_go_on.set()
        await user.sees("File  59 packets", "rrg.no_reply")
        assert "no_reply" in user.view.list.row_text(21)
        assert user.view.list.cursor == 21


async def test_moving_about(flow_file):
    async with using(flow_file) as user:
        await user.is_on(1)
        for key, number in [
            ("down", 2), ("r", 1), ("r", 2), ("end", 60), ("E", 40), ("E", 14), ("home", 1),
            ("pagedown", 11), ("m", 11), ("e", 14), ("m", 14), ("end", 60),
            ("right_square_bracket", 11), ("right_square_bracket", 14),
            ("left_square_bracket", 11),
        ]:  # fmt: skip
            await user.press(key)
            await user.is_on(number)
        await user.sees("2 marked", "▶●", "●✗", "answered by 12")
        await user.enter("g", "33")
        await user.is_on(33)
        await user.enter("g", "61")
        await user.sees("There is no packet 61")
        await user.enter("g", "x")
        await user.sees("Type a packet's number")


async def test_find_takes_bytes_filters_and_words(flow_file):
    async with using(flow_file) as user:
        for text, number in [("03 e8", 20), ("rrg.flow == 3", 6), ("FLOW 25 %", 50)]:
            await user.enter("ctrl+f", text)
            await user.is_on(number)
        await user.enter("ctrl+f", "checksum")
        await user.is_on(14)
        await user.press("n")
        await user.is_on(40)
        await user.press("N")
        await user.is_on(14)
        await user.enter("ctrl+f", "nowhere")
        await user.sees("No packet matches the text nowhere")


async def test_time_modes(flow_file):
    async with using(flow_file) as user:
        # From the first packet to the third: 80 ms of silence, and twenty bytes at 19200 baud.
        await user.sees("3  0.090417")
        await user.press("t")
        await user.sees("Time of day", ":20.055208")
        await user.press("t")
        await user.sees("Delta", "3  0.055208")


async def test_a_field_lights_its_escaped_bytes_and_becomes_a_filter(tmp_path):
    pings = [ssp("64 02 00"), ssp("02 64 02"), ssp("c0 02 00"), ssp("64 02 00"), ssp("02 64 02")]
    rows = timed_rows(serial_channel("115200,8N2"), [(5 * MS, each) for each in pings])
    async with using(write_capture(tmp_path / "ssp.pcapng", rows)) as user:
        await user.press("down", "down", "enter")
        await user.is_on(3)
        await user.until(lambda: user.view.details.has_focus)
        while not (node := user.view.details.node).name.startswith("ssp."):
            await user.press("down")
            await user.until(lambda node=node: user.view.details.node is not node)
        assert user.view.details.node.value == 0xC0
        await user.sees_lit(["db", "dc"])
        await user.press("F")
        await user.sees("4 of 5 packets")
        await user.is_on(4)
        await user.press("a")
        await user.sees("2 of 5 packets")


async def test_the_mouse(flow_file):
    async with using(flow_file) as user:
        await user.pilot.click(user.view.list, offset=(20, 4))
        await user.is_on(4)
        await user.pilot.click(user.view.hex, offset=(12, 0))
        await user.sees("rrg.flow")
        await user.sees_lit(["00", "c8"])
        await user.pilot.click(offset=(user.lines[0].index("Buses"), 0))
        await user.sees("Evidence")


async def test_another_view_can_go_to_a_packet_that_the_filter_hides(flow_file):
    async with using(flow_file) as user:
        await user.enter("slash", "frame.errors")
        await user.sees("2 of 60")
        await user.open_view("Buses")
        user.app.main.views[-1].post_message(View.ShowPacket(21))
        await user.is_on(21)
        await user.sees("The filter hid packet 21")


async def test_a_timing_violation_is_shown_and_counted(tmp_path):
    rows = flow_rows(6)
    channel, time, data = rows[8]
    rows[8] = (channel, time - 49 * MS, data)
    async with using(write_capture(tmp_path / "hasty.pcapng", rows)) as user:
        await user.press("e")
        await user.is_on(9)
        await user.sees("▶ !", "[rrg.packet_gap]", "! 1 violation", "Limit: ", "20 ms")


async def test_decode_as_and_back(flow_file):
    async with using(flow_file) as user:
        await user.open_view("Buses")
        await user.sees("Detected  rrg", "intact packets")
        await user.press("d")
        await user.sees("Decode line as")
        await user.press("end", "enter")
        await user.sees("60 data")
        assert "Likely" not in user.screen
        await user.press("d")
        await user.sees("Decode line as")
        await user.press("enter")
        await user.sees("60 rrg")


async def test_losses_are_in_sight(tmp_path):
    rows = can_rows([(0x123, "01")] * 3)
    rows.insert(2, (CAN, EPOCH + 15 * MS, b"overrun", {"flags": Flag.LOSS, "can_id": 7}))
    async with using(write_capture(tmp_path / "lossy.pcapng", rows)) as user:
        await user.sees("1 loss of 7", "Log (1)")
        await user.open_view("Buses")
        await user.sees("7 frames at", "1 loss of 7")


async def test_the_memory_cap_drops_the_oldest_and_says_so(tmp_path):
    path = write_capture(tmp_path / "long.pcapng", can_rows([(0x123, "0102")] * 60_000))
    async with using(path, memory_cap=1 << 20) as user:
        first = user.session.held.first
        assert first > 1
        await user.sees(f"dropped {first - 1:,}", "oldest")
        await user.is_on(first)
        await user.enter("g", "1")
        await user.sees("Packet 1 was dropped")


async def test_the_picker_reports_a_bad_choice_and_opens_a_good_one(flow_file, monkeypatch):
    monkeypatch.chdir(flow_file.rpartition("flow")[0])
    async with using() as user:
        await user.sees("sim:bps", "flow.pcapng")
        await user.type("flo")
        await user.press("enter")
        await user.sees("flo: no such file")
        await user.press("tab", "enter")
        await user.sees("60 packets")
        await user.press("question_mark")
        await user.sees("Next, previous problem")
        await user.press("escape", "o")
        await user.type("sim:bps")
        await user.press("enter")
        await user.sees("● Live", "telemetry")


async def test_a_picked_file_keeps_the_options_but_no_facts_about_another_file(flow_file, tmp_path):
    other = write_capture(tmp_path / "other.pcapng", flow_rows())
    async with using(flow_file) as user:
        registry = user.session.settings.registry
        usual = SourceSpec((flow_file,), time_error=1, duration=500 * MS, registry=registry)
        user.app.control = Control(user.app, user.session, usual)
        await user.enter("o", other)
        assert user.session.feed.spec == replace(usual, files=(other,), time_error=None)
        await user.enter("o", flow_file)
        assert user.session.feed.spec == usual


async def test_nothing_from_outside_is_markup_or_an_escape(tmp_path, monkeypatch):
    nasty = "[b]x[/i]\x1b[2J"
    channel = serial_channel(bus=nasty)
    rows = timed_rows(channel, [(50 * MS, b"[red]wire[/x] text \x1b[31m and more of it")] * 2)
    rows.append((channel, rows[-1][1] + MS, b"[/why]\x1b]0;", {"flags": Flag.LOSS}))
    monkeypatch.chdir(tmp_path)
    async with using(write_capture("[@click=quit]f[b].pcapng", rows), size=(160, 48)) as user:
        spelled = "[b]x[/i]\\x1b[2J"
        for keys, texts in [
            ((), ["[red]wire[/x]", spelled, "[@click=quit]f[b].pcapng", "[/why]\\x1b]0;"]),
            ((user.key_of("Buses"),), [f"Bus       {spelled}", "amount at"]),
            (("d",), [f"Decode {spelled} as"]),
            (("escape", user.key_of("Log")), [f"△ {spelled}: loss"]),
            (("o",), ["[@click=quit]f[b].pcapng  "]),
        ]:
            await user.press(*keys)
            await user.sees(*texts)
            assert "\x1b" not in user.screen
        await user.type("[/nope]")
        await user.press("enter")
        await user.sees("[/nope]: no such file")


async def test_a_narrow_terminal_keeps_the_fields_and_the_current_tab(flow_file):
    async with using(flow_file, size=(40, 12)) as user:
        await user.sees("Frame 1: 10 bytes on line")
        await user.press("tab", "z")
        await user.sees("11 00 00 00 00 00 00 01")
        await user.open_view("Stats")
        await user.sees(" 5 6 Stats 7 8")


async def test_a_tiny_terminal_does_no_harm(flow_file):
    async with using(flow_file) as user:
        for size in [(20, 6), (1, 1), (80, 24)]:
            await user.pilot.resize_terminal(*size)
            views = [user.key_of(each.TITLE) for each in reversed(user.app.main.views)]
            await user.press("down", *views, "z", "z")
        await user.is_on(4)
