"""What a user does with a live bus: a real serial tap, on a pseudo-terminal."""

import asyncio

from analyzer.formats.reading import ReadOptions, read_files
from tests.support import needs_pty
from tests.ui.rig import ASK_FLOW, BAD_FLOW, FLOW, using

pytestmark = needs_pty
GOOD = ASK_FLOW + FLOW


def tapping(wire, **more):
    return using(taps=[f"serial:{wire.path}@19200"], **more)


def recorded(path):
    return b"".join(each.packed_data() for each in read_files([str(path)], ReadOptions(), print))


async def test_find_a_bad_checksum_on_a_live_bus(wire):
    async with tapping(wire) as user:
        await user.sees("● Live", "Waiting for packets")
        wire.send(GOOD * 5 + ASK_FLOW + BAD_FLOW + GOOD * 20)
        await user.sees("52 packets", "✗ 1", "following")
        assert "[checksum]" not in user.screen

        await user.enter("slash", "frame.errors")
        await user.sees("1 of 52 packets", "[checksum]")
        await user.press("e")
        await user.is_on(12)
        await user.sees("Damage: checksum", "paused")
        await user.press("tab", "end")
        await user.sees("rrg.checksum")
        await user.sees_lit(["01", "ae"])

        wire.send(ASK_FLOW + BAD_FLOW + GOOD * 2)
        await user.sees("2 of 58 packets", "paused, 1 new")
        assert wire.heard() == b""


async def test_the_screen_rests_behind_the_palette_and_misses_nothing(wire):
    async with tapping(wire) as user:
        wire.send(GOOD * 20)
        await user.is_on(40)
        await user.press("ctrl+p")
        wire.send(GOOD * 5)
        await user.until(lambda: len(user.session.store.snapshot) == 50)
        await asyncio.sleep(0.25)
        assert "40 packets" in user.screen
        await user.press("escape")
        await user.is_on(50)


async def test_scrolling_pauses_and_end_follows(wire):
    async with tapping(wire) as user:
        wire.send(GOOD * 20)
        await user.is_on(40)
        # The finding takes lines from the list when it comes.
        await user.sees("rrg.packet_gap fails")
        user.view.list.scroll_up(animate=False, immediate=True)
        await user.sees("paused")
        before = user.lines[3:13]
        wire.send(GOOD * 3)
        await user.sees("46 packets", "paused, 6 new")
        assert [each[:70] for each in user.lines[3:13]] == [each[:70] for each in before]
        await user.press("end")
        await user.is_on(46)
        await user.sees("following")


async def test_quitting_asks_first_and_saves_every_byte(wire, tmp_path, spool_folder):
    taken, path = tmp_path / "taken.pcapng", tmp_path / "new"
    taken.write_bytes(b"mine")
    async with tapping(wire) as user:
        wire.send(GOOD * 4)
        await user.sees("8 packets")
        await user.press("q")
        await user.sees("8 packets is not saved")
        await user.press("escape")
        await user.sees("● Live")

        await user.press("q")
        await user.sees("is not saved")
        await user.enter("enter", str(tmp_path / "absent" / "x.pcapng"))
        await user.sees("cannot save")
        await user.press("ctrl+u")
        await user.type(str(taken))
        await user.press("enter")
        await user.sees("taken.pcapng exists")
        await user.enter("enter", str(path))
        await user.until(lambda: user.app._exit)
    assert recorded(tmp_path / "new.pcapng") == GOOD * 4
    assert taken.read_bytes() == b"mine"
    assert not list(spool_folder.iterdir())


async def test_decode_as_keeps_what_came_before_and_after(wire, tmp_path):
    async with tapping(wire, decode_as=["data"]) as user:
        wire.send(GOOD * 4)
        await user.open_view("Buses")
        await user.sees("80 bytes")
        await user.press("d")
        await user.sees("Work it out")
        await user.press("enter")
        await user.sees("8 rrg")
        wire.send(GOOD * 2)
        await user.sees("12 rrg", "no loss")
        await user.enter("s", str(tmp_path / "all.pcapng"))
        await user.sees("Saved")
        assert not user.session.unsaved
    assert recorded(tmp_path / "all.pcapng") == GOOD * 6


async def test_starting_again_leaves_the_recording_alone(wire, tmp_path):
    path = tmp_path / "rack.pcapng"
    async with tapping(wire, recording=str(path)) as user:
        wire.send(GOOD * 4)
        await user.sees("● Recording  8 packets")
        await user.press("ctrl+e")
        await user.sees("■ Stopped  8 packets")
        await user.until(lambda: user.session.decoding.finished)
        await user.press("ctrl+e")
        await user.sees("● Live  0 packets")
        wire.send(GOOD * 3)
        await user.sees("● Live  6 packets")
    assert recorded(path) == GOOD * 4


async def test_a_silent_line_then_a_wrong_baud_then_an_unplugged_adapter(wire):
    async with tapping(wire) as user:
        await user.sees("The line is silent")
        wire.send(bytes.fromhex("00 80 f8 78 00 e0 fe 80 1e 00 f8") * 20)
        await user.sees("baud is likely too high")
        wire.close()
        await user.sees("1 loss")
        await user.open_view("Log")
        await user.sees("△")


async def test_a_count_stops_the_capture(wire):
    async with tapping(wire, count=5) as user:
        wire.send(GOOD * 10)
        await user.sees("■ Stopped  5 packets")
