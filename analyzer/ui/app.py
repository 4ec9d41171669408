"""The application: the tabs, the bars, and the clock that brings them up to date."""

import gc
import time
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, ClassVar

from textual import events, on
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container
from textual.filter import LineFilter
from textual.notifications import SeverityLevel
from textual.screen import Screen
from textual.theme import Theme
from textual.widgets import Input

from analyzer.sources.opening import SourceSpec
from analyzer.sources.simulator.spec import DEMO_TAPS
from analyzer.ui import themes
from analyzer.ui.capture.decoding import Decoding
from analyzer.ui.capture.replay import ReplayFeed
from analyzer.ui.control import Control
from analyzer.ui.help import Help
from analyzer.ui.keyboard import Keyboard
from analyzer.ui.palette import Command, Palette
from analyzer.ui.preferences import Remembered
from analyzer.ui.session import Session
from analyzer.ui.views import VIEWS
from analyzer.ui.views.base import View
from analyzer.ui.views.log import LogView
from analyzer.ui.views.packets import PacketsView
from analyzer.ui.widgets.bars import KeyBar, StatusBar, TabBar
from analyzer.ui.widgets.message_line import MessageLine
from analyzer.ui.widgets.packet_list import PacketList
from analyzer.ui.widgets.replay_bar import ReplayBar

_TICK_SECONDS = 0.1
_FILTERING_SECONDS = 0.01
# A flood of warnings would be too quick to read. The log has them all.
_SECONDS_BETWEEN_WARNINGS = 3
_DEMO_HINT = "A fault comes every few seconds. e goes to the latest; 8 says what is wrong."
_DEMO_HINT_SECONDS = 15
_LIGHT_THEME = "light theme"
_SETUP = "setup.option"

# For the command palette, in every view. The actions are the application's.
COMMANDS = (
    Command("Load a DBC file", "control('load', '--dbc')", "Name the signals of a CAN bus"),
    Command("Load a plugin", "control('load', '--plugin')", "Decode a protocol of your own"),
    Command("Load a profile", "control('load', '--profile')", "Judge by your own limits"),
    Command("Open a source", "control('open')", "A tap, a simulator or a file (o)"),
    Command("Learn a bus", "control('learn')", "Work out what no protocol claims (L)"),
    Command("Light or dark theme", "switch_theme", "The choice is remembered"),
)


class MainScreen(Screen[None]):
    """Its keys are out of reach while a dialog is open."""

    DEFAULT_CSS = """
    MainScreen { layers: base messages; overflow: hidden; }
    MainScreen.replaying MessageLine { offset-y: -3; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(str(n + 1), f"app.view({n})", show=False) for n in range(len(VIEWS))),
        Binding("ctrl+e", "app.control('start_or_stop')", "Start/stop"),
        Binding("question_mark,f1", "app.help", "Help"),
        Binding("ctrl+p", "app.command_palette", "More"),
        Binding("q", "app.quit", "Quit"),
        Binding("s,ctrl+s", "app.control('save')", "Save"),
        Binding("x", "app.control('export')", "Export"),
        Binding("L", "app.control('learn')", show=False),
        Binding("A", "app.apply_option", show=False),
        Binding("o,ctrl+o", "app.control('open')", show=False),
        # Ahead of the focused widget's own keys, but only during a replay.
        Binding("space", "replay('play_or_pause')", show=False, priority=True),
        Binding("full_stop", "replay('step')", show=False, priority=True),
        Binding("plus,equals_sign", "replay('faster')", show=False, priority=True),
        Binding("minus", "replay('slower')", show=False, priority=True),
        Binding("greater_than_sign", "replay('skip')", show=False, priority=True),
    ]

    def __init__(self, session: Session, views: list[View]) -> None:
        super().__init__()
        self._session = session
        self.views, self.tabs, self.status = views, TabBar(), StatusBar()
        self.replay, self.messages, self.keys = ReplayBar(), MessageLine(), KeyBar()
        for view in views[1:]:
            view.display = False

    def compose(self) -> ComposeResult:
        yield self.tabs
        yield Container(*self.views)
        yield self.replay
        yield self.status
        yield self.keys
        yield self.messages

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        replaying = isinstance(self._session.feed, ReplayFeed)
        return action != "replay" or (replaying and not isinstance(self.focused, Input))

    def action_replay(self, name: str) -> None:
        feed = self._session.feed
        assert isinstance(feed, ReplayFeed)
        getattr(feed.controls, name)()
        feed.nudge.set()
        if name == "step" and feed.running:
            self.query_one(PacketList).action_last()
        self.replay.show(self._session)


class BustapApp(App[None]):
    TITLE = "bustap"
    # Textual would bind its key in dialogs too, and offer commands of its own.
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+c", "quit", show=False, priority=True)]

    def __init__(self, session: Session, usual: SourceSpec | None = None) -> None:
        """Make it before the session shows a source, so that the views' tallies miss nothing."""
        super().__init__()
        self.session = session
        session.tally_makers = {each: each.make_tally for each in VIEWS}
        self.control = Control(self, session, usual or SourceSpec())
        self.keyboard = Keyboard(self, self._unfinished)
        # A signal handler sets this.
        self.must_leave = False
        self.animation_level = "none"
        self._choices = Remembered("choices", session.warn)
        self._use_theme(themes.LIGHT if _LIGHT_THEME in self._choices.texts else themes.DARK)
        self._current = 0
        self._decoding: Decoding | None = None
        self._quiet_until = 0.0
        self._setup_told: set[str] = set()

    def get_default_screen(self) -> MainScreen:
        self.main = MainScreen(self.session, [each(self.session) for each in VIEWS])
        return self.main

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*self._recolouring, *super().get_line_filters()]

    async def on_event(self, event: events.Event) -> None:
        if not self.keyboard.holds(event):
            await super().on_event(event)

    def on_ready(self) -> None:
        # A full collection would otherwise go through every module, and stall the taps' readers.
        gc.freeze()
        self.action_view(0)
        self.set_interval(_TICK_SECONDS, self._tick)
        if not self.session.feed:
            self.action_control("open")

    def notify(
        self,
        message: str,
        *,
        severity: SeverityLevel = "information",
        timeout: float | None = None,
        **_unused: Any,
    ) -> None:
        """Messages quote files and the wire, so they are never markup."""
        self.main.messages.show(message, severity, timeout)

    def _tick(self) -> None:
        if self.must_leave:
            self.exit()
        feed = self.session.feed
        if feed and feed.running and feed.paced and len(self.screen_stack) > 1:
            # What shows through a dialog is drawn several times over, and keys would wait for it.
            self._tell_notes()
        else:
            self.catch_up()

    def catch_up(self) -> None:
        if not self.is_running or not self.main.is_attached:
            return
        session, views = self.session, self.main.views
        if session.decoding is not self._decoding:
            self._decoding = session.decoding
            self._setup_told.clear()
            for view in views:
                view.reset()
            if session.feed and session.feed.spec.taps == DEMO_TAPS:
                self.notify(_DEMO_HINT, timeout=_DEMO_HINT_SECONDS)
        session.refresh(_FILTERING_SECONDS)
        self._warn_of_setup()
        self._tell_notes()
        self.main.messages.expire()
        views[self._current].catch_up()
        self.main.tabs.show([each.tab_title for each in views], self._current, session.title)
        self.main.replay.show(session)
        self.main.set_class(self.main.replay.display, "replaying")
        self.main.status.show(session, self.control.busy or self.control.exporting.status)
        self.main.keys.show()

    def action_view(self, index: int) -> None:
        if index != self._current:
            self.main.messages.make_way()
        self._current = index
        for number, view in enumerate(self.main.views):
            view.display = number == index
        self.main.views[index].take_focus()
        self.catch_up()

    def action_control(self, name: str, *arguments: object) -> None:
        if not any(each.group == "control" and not each.is_finished for each in self.workers):
            self.run_worker(partial(getattr(self.control, name), *arguments), group="control")

    def action_command_palette(self) -> None:
        view = self.main.views[self._current]
        self.push_screen(Palette([(view, view.COMMANDS), (self, COMMANDS)]))

    def action_switch_theme(self) -> None:
        to_light = self.current_theme.dark
        (self._choices.add if to_light else self._choices.remove)(_LIGHT_THEME)
        self._use_theme(themes.LIGHT if to_light else themes.DARK)
        for widget in self.main.query("*"):
            widget.refresh()

    def action_help(self) -> None:
        views = self.main.views
        self.push_screen(Help(views, views[self._current], replaying=self.main.replay.display))

    async def action_quit(self) -> None:
        session, control = self.session, self.control
        if not (session.unsaved or session.marks or control.busy or control.exporting.status):
            self.exit()
        else:
            self.action_control("quit")

    @on(View.ShowPacket)
    def _show_packet(self, message: View.ShowPacket) -> None:
        packets = self.main.query_one(PacketsView)
        if self.main.views[self._current] is not packets:
            self.action_view(self.main.views.index(packets))
        packets.show_packet(message.number)

    @on(View.DecodeAs)
    def _decode_as(self, message: View.DecodeAs) -> None:
        self.action_control("decode_as", message.bus, message.protocols)

    @on(View.ApplyOption)
    def action_apply_option(self, message: View.ApplyOption | None = None) -> None:
        findings = [message and message.finding, *self.session.findings]
        option = next((each.option for each in findings if each and each.option), None)
        if option:
            self.action_control("apply", *option)
        else:
            self.notify("No finding asks for an option.")

    def _use_theme(self, theme: Theme) -> None:
        self._recolouring = themes.filters_for(theme, self.console.color_system)
        self.register_theme(theme)
        self.theme = theme.name

    def _unfinished(self) -> set[Hashable]:
        session, view = self.session, self.main.views[self._current]
        decoding, feed = session.decoding, session.feed
        if isinstance(self.screen, Palette):
            return {"commands"} if self.screen.searching else set()
        if not decoding or not feed:
            return {"source"} if self.control.busy else set()
        loading = not decoding.finished and not feed.paced
        unseen = not feed.paced and session.held is not decoding.store.snapshot
        work = {
            "source": bool(self.control.busy),
            "packets": loading or unseen or decoding is not self._decoding,
            "filter": not session.selection.complete and not feed.running,
            view: not view.ready,
        }
        return {name for name, unfinished in work.items() if unfinished}

    def _warn_of_setup(self) -> None:
        """Such as a DBC file that fits hardly any frame, which a graver finding would hide."""
        session = self.session
        for finding in session.findings:
            is_hidden = finding.needs_attention and finding is not session.gravest
            if finding.id == _SETUP and is_hidden and finding.summary not in self._setup_told:
                self._setup_told.add(finding.summary)
                self._quiet_until = 0
                session.warn(f"{finding.summary} {finding.evidence}")

    def _tell_notes(self) -> None:
        while self.session.unread_notes:
            note = self.session.unread_notes.popleft()
            self.main.query_one(LogView).add(note)
            now, messages = time.monotonic(), self.main.messages
            outdates = note.topic and note.topic == messages.topic
            if note.severity == "information":
                if outdates or not messages.warns:
                    messages.show(note.text, note.severity, None, note.topic)
            elif outdates or note.severity == "error" or now >= self._quiet_until:
                self._quiet_until = now + _SECONDS_BETWEEN_WARNINGS
                messages.show(note.text, note.severity, None, note.topic)
