"""The help knows every view, and every key of each."""

from typing import ClassVar

from textual.binding import Binding

from analyzer.configure import make_settings
from analyzer.ui.help import keys_of
from analyzer.ui.session import Session
from analyzer.ui.views import VIEWS
from analyzer.ui.views.base import View
from tests.ui.rig import using


async def test_every_view_is_listed_and_the_one_in_sight_comes_first(flow_file):
    async with using(flow_file, size=(80, 130)) as user:
        await user.open_view("Buses")
        await user.press("question_mark")
        await user.sees("Step one packet", "Export all")
        help_text = "\n".join(user.lines[1:])
        for number, view in enumerate(VIEWS, 1):
            assert f"{number} {view.TITLE}" in help_text or not view.KEYS
            assert all(keys in help_text for keys, _ in view.KEYS)
        first, second, third = map(help_text.index, [" Buses  ", "Everywhere", "1 Packets"])
        assert first < second < third


def test_a_binding_that_a_view_does_not_list_is_added():
    class Forgetful(View):
        KEYS = (("/  Enter", "Listed"),)
        BINDINGS: ClassVar = [
            Binding("slash", "a", "A"),
            Binding("enter", "b", "B"),
            Binding("ctrl+k,plus", "c", "Forgotten"),
        ]

    assert keys_of(Forgetful(Session(make_settings()))) == (
        ("/  Enter", "Listed"),
        ("Ctrl+K  +", "Forgotten"),
    )


async def test_the_bar_of_keys_shows_those_that_fit_whole_and_takes_clicks(flow_file):
    async with using(flow_file) as user:
        await user.until(lambda: user.lines[-1].rstrip().endswith("q Quit s Save"))
        await user.press("tab")
        await user.until(lambda: user.lines[-1].rstrip().endswith("Start/stop ? Help"))
        await user.pilot.click(offset=(user.lines[-1].index("Help"), 23))
        await user.sees("Esc closes")
