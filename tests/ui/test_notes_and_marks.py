"""Marks are not lost unasked, and only what is wrong now is shown as a warning."""

import pytest

from analyzer.core.errors import said_of
from analyzer.sources.taps.auto.finder import search_status
from tests.support import needs_pty
from tests.ui.rig import ASK_FLOW, FLOW, using


@pytest.mark.parametrize(
    "keys", [["ctrl+c"], ["q"], ["ctrl+e"], ["L"], ["M"], ["2", "d", "down", "enter"]], ids=" ".join
)
async def test_marks_are_kept_unless_the_user_agrees(flow_file, keys):
    async with using(flow_file) as user:
        decoding = user.session.decoding
        await user.press("m", "down", "m", *keys)
        await user.sees("2 packets are marked")
        await user.press("enter")
        assert (user.session.marks, user.session.decoding) == ({1, 2}, decoding)
        assert user.app.is_running


async def test_agreeing_goes_on(flow_file):
    async with using(flow_file) as user:
        await user.press("m", "ctrl+e", "down", "enter")
        await user.until(lambda: not user.session.marks)
        await user.press("m", "ctrl+c", "down", "enter")
        await user.until(lambda: user.app.return_code == 0)


async def test_a_warning_goes_with_news_of_its_own_topic_only(flow_file):
    async with using(flow_file) as user:
        user.session.warn(said_of("left", search_status("nothing fits")))
        user.session.warn(said_of("right", search_status("found", is_routine=True)))
        await user.sees("△ left: nothing fits", "Log (1)")
        user.session.warn(said_of("left", search_status("found", is_routine=True)))
        await user.sees("left: found")
        assert "△ left" not in user.screen
        assert "Log (" not in user.screen
        await user.open_view("Log")
        await user.sees("· left: nothing fits")


@needs_pty
async def test_finding_the_line_settings_is_no_warning(wire):
    async with using(taps=[f"serial:{wire.path}@auto"], size=(160, 24)) as user:
        await user.open_view("Log")
        await user.sees("the line settings are unknown", "passes bytes at any baud")

        def locked():
            wire.send((ASK_FLOW + FLOW) * 5)
            return "unconfirmed" in user.screen

        await user.until(locked, 0.1)
        assert not any("△" in each for each in user.lines)
